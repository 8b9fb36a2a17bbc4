package amqp10

import (
	"strings"

	"github.com/tandemq/tandemq/core/broker"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

const (
	// maxDescription bounds an error text, which may quote what the client sent.
	maxDescription = 1024
	// errorOverhead is room for all but the description in a frame with an error.
	errorOverhead = 128
)

// refusal returns a refusal by the core as it is sent to the client.
func refusal(err *broker.Error) *codec10.Error {
	e := codec10.Errorf(condition(err.Code), "%s", err.Text)
	if err.Code == broker.QueueFull {
		e.Info = codec10.Map{
			{Key: codec10.Symbol("queue"), Value: strings.ToValidUTF8(err.Queue, "\uFFFD")},
			{Key: codec10.Symbol("reason"), Value: codec10.Symbol("maxlen")},
		}
	}
	return e
}

func condition(code broker.Code) codec10.Symbol {
	switch code {
	case broker.NotFound:
		return codec10.NotFound
	case broker.PreconditionFailed:
		return codec10.PreconditionFailed
	case broker.AccessRefused:
		return codec10.UnauthorizedAccess
	case broker.ResourceLocked:
		return codec10.ResourceLocked
	case broker.NotAllowed:
		return codec10.NotAllowed
	case broker.NotImplemented:
		return codec10.NotImplemented
	case broker.ResourceDeleted:
		return codec10.ResourceDeleted
	case broker.BadFilter:
		return codec10.InvalidField
	case broker.QueueFull, broker.LimitExceeded:
		return codec10.ResourceLimitExceeded
	case broker.Forced:
		return codec10.ConnectionForced
	case broker.Stolen:
		return codec10.LinkStolen
	}
	return codec10.InternalError
}

// shortened returns err, which may be nil, cut to fit the client's frames.
func (c *connection) shortened(err *codec10.Error) *codec10.Error {
	if err == nil {
		return nil
	}
	short := *err
	room := c.frameSize - errorOverhead - len(codec10.AppendValue(nil, err.Info))
	short.Description = clip(err.Description, min(room, maxDescription))
	return &short
}

// clip cuts s to at most n bytes, at the end of a character.
func clip(s string, n int) string { return strings.ToValidUTF8(s[:min(len(s), max(n, 0))], "") }
