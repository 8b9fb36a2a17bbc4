package codec10

import (
	"fmt"
	"strings"
)

// The standard's error conditions.
const (
	InternalError         Symbol = "amqp:internal-error"
	NotFound              Symbol = "amqp:not-found"
	UnauthorizedAccess    Symbol = "amqp:unauthorized-access"
	DecodeError           Symbol = "amqp:decode-error"
	ResourceLimitExceeded Symbol = "amqp:resource-limit-exceeded"
	NotAllowed            Symbol = "amqp:not-allowed"
	InvalidField          Symbol = "amqp:invalid-field"
	NotImplemented        Symbol = "amqp:not-implemented"
	ResourceLocked        Symbol = "amqp:resource-locked"
	PreconditionFailed    Symbol = "amqp:precondition-failed"
	ResourceDeleted       Symbol = "amqp:resource-deleted"
	IllegalState          Symbol = "amqp:illegal-state"
	FrameSizeTooSmall     Symbol = "amqp:frame-size-too-small"

	ConnectionForced   Symbol = "amqp:connection:forced"
	FramingError       Symbol = "amqp:connection:framing-error"
	ConnectionRedirect Symbol = "amqp:connection:redirect"

	WindowViolation  Symbol = "amqp:session:window-violation"
	ErrantLink       Symbol = "amqp:session:errant-link"
	HandleInUse      Symbol = "amqp:session:handle-in-use"
	UnattachedHandle Symbol = "amqp:session:unattached-handle"

	DetachForced          Symbol = "amqp:link:detach-forced"
	TransferLimitExceeded Symbol = "amqp:link:transfer-limit-exceeded"
	MessageSizeExceeded   Symbol = "amqp:link:message-size-exceeded"
	LinkRedirect          Symbol = "amqp:link:redirect"
	LinkStolen            Symbol = "amqp:link:stolen"

	TransactionUnknownID Symbol = "amqp:transaction:unknown-id"
	TransactionRollback  Symbol = "amqp:transaction:rollback"
	TransactionTimeout   Symbol = "amqp:transaction:timeout"
)

// An Error says why a link, session or connection ended, or a message was rejected.
type Error struct {
	Condition   Symbol
	Description string
	Info        Map
}

// Errorf returns an Error whose description is valid UTF-8, whatever it quotes.
func Errorf(condition Symbol, format string, args ...any) *Error {
	return &Error{Condition: condition, Description: strings.ToValidUTF8(fmt.Sprintf(format, args...), "\uFFFD")}
}

func (e *Error) Error() string { return string(e.Condition) + ": " + e.Description }

func (e *Error) walk(w *walker) {
	outer := w.begin(DescError)
	w.require("condition").symbol(&e.Condition, "")
	w.string(&e.Description)
	w.entries(&e.Info)
	w.end(outer)
}
