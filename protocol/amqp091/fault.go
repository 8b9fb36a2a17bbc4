package amqp091

import (
	"fmt"

	"github.com/tandemq/tandemq/core/broker"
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

// refusal words a refusal by the core.
func refusal(err *broker.Error) *fault {
	code := codec091.PreconditionFailed
	switch err.Code {
	case broker.NotFound, broker.ResourceDeleted:
		code = codec091.NotFound
	case broker.AccessRefused:
		code = codec091.AccessRefused
	case broker.ResourceLocked:
		code = codec091.ResourceLocked
	case broker.NotAllowed:
		code = codec091.NotAllowed
	case broker.Forced:
		code = codec091.ConnectionForced
	case broker.LimitExceeded:
		code = codec091.ResourceError
	case broker.NotImplemented:
		code = codec091.NotImplemented
	}
	return faultf(code, "%s", err.Text)
}
