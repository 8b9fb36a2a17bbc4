package amqp091

import (
	"fmt"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
)

// A fault closes a channel or, as its code says, the connection.
type fault struct {
	code  codec091.ReplyCode
	text  string
	cause codec091.MethodID
}

// faultf makes a fault. Applications match on reply texts, so wherever RabbitMQ
// has one, format begins with it.
func faultf(code codec091.ReplyCode, format string, args ...any) *fault {
	return &fault{code: code, text: code.String() + " - " + fmt.Sprintf(format, args...)}
}

// causedBy names the method at fault. It passes nil through.
func (f *fault) causedBy(id codec091.MethodID) *fault {
	if f != nil {
		f.cause = id
	}
	return f
}

// malformed turns a codec's error into a fault. It passes nil through.
func malformed(err error) *fault {
	if err == nil {
		return nil
	}
	return faultf(codec091.FrameError, "%v", err)
}

// noRoom words the failure to keep a client's input. It passes nil through.
func noRoom(err error) *fault {
	if err == nil {
		return nil
	}
	return faultf(codec091.PreconditionFailed, "%v", err)
}

// refusal words a refusal by the core.
func refusal(err *command.Error) *fault {
	code := codec091.PreconditionFailed
	switch err.Code {
	case command.NotFound, command.ResourceDeleted:
		code = codec091.NotFound
	case command.AccessRefused:
		code = codec091.AccessRefused
	case command.ResourceLocked:
		code = codec091.ResourceLocked
	case command.NotAllowed:
		code = codec091.NotAllowed
	case command.Forced:
		code = codec091.ConnectionForced
	case command.LimitExceeded:
		code = codec091.ResourceError
	case command.NotImplemented:
		code = codec091.NotImplemented
	}
	return faultf(code, "%s", err.Text)
}
