package command

import "fmt"

// A Code classifies a refusal. Each protocol has its own word for it.
type Code uint8

// The codes.
const (
	NotFound Code = iota + 1
	PreconditionFailed
	AccessRefused
	ResourceLocked
	// NotAllowed and NotImplemented are connection errors in AMQP 0-9-1.
	NotAllowed
	NotImplemented
	ResourceDeleted
	// Forced closes a connection that has done no wrong.
	Forced
	// Stolen closes a link that has been attached elsewhere.
	Stolen
	// LimitExceeded refuses what would pass one of the broker's limits.
	LimitExceeded
	// BadFilter refuses a consumer's Filter.
	BadFilter
	// QueueFull refuses a publish, or a commit that holds it.
	QueueFull
)

// A Cause narrows a Code, for callers that answer its cases differently. Most refusals have none.
type Cause uint8

// The causes of PreconditionFailed.
const (
	// Inequivalent refuses a declaration that differs from what exists.
	Inequivalent Cause = iota + 1
	// InvalidProperty refuses a flag that the queue's type rules out.
	InvalidProperty
)

// An Error is a refusal. Its Text begins as RabbitMQ's does after the code,
// because applications match on it.
type Error struct {
	Code Code
	// Cause tells apart some refusals that share a Code.
	Cause Cause
	Text  string
	// Queue names the queue that was full.
	Queue string
}

func (e *Error) Error() string { return e.Text }

// Refuse returns a refusal whose text is formatted.
func Refuse(code Code, format string, args ...any) *Error {
	return &Error{Code: code, Text: fmt.Sprintf(format, args...)}
}
