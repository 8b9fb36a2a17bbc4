package amqp10

import (
	"strings"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

const (
	// maxDescription bounds an error text, which may quote what the client sent.
	maxDescription = 1024
	// errorOverhead is room for all but the description in a frame with an error.
	errorOverhead = 128
)

// refusal returns a refusal by the core as it is sent to the client.
func refusal(err *command.Error) *codec10.Error {
	e := codec10.Errorf(condition(err.Code), "%s", err.Text)
	if err.Code == command.QueueFull {
		e.Info = codec10.Map{
			{Key: codec10.Symbol("queue"), Value: strings.ToValidUTF8(err.Queue, "\uFFFD")},
			{Key: codec10.Symbol("reason"), Value: codec10.Symbol("maxlen")},
		}
	}
	return e
}

func condition(code command.Code) codec10.Symbol {
	switch code {
	case command.NotFound:
		return codec10.NotFound
	case command.PreconditionFailed:
		return codec10.PreconditionFailed
	case command.AccessRefused:
		return codec10.UnauthorizedAccess
	case command.ResourceLocked:
		return codec10.ResourceLocked
	case command.NotAllowed:
		return codec10.NotAllowed
	case command.NotImplemented:
		return codec10.NotImplemented
	case command.ResourceDeleted:
		return codec10.ResourceDeleted
	case command.BadFilter:
		return codec10.InvalidField
	case command.QueueFull, command.LimitExceeded:
		return codec10.ResourceLimitExceeded
	case command.Forced:
		return codec10.ConnectionForced
	case command.Stolen:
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
	short.Description = strings.Clone(clip(err.Description, min(room, maxDescription)))
	return &short
}

// clip cuts s to at most n bytes, at the end of a character.
func clip(s string, n int) string { return strings.ToValidUTF8(s[:min(len(s), max(n, 0))], "") }

// noRoom words the failure to keep a client's input.
func noRoom(err error) *codec10.Error {
	return codec10.Errorf(codec10.ResourceLimitExceeded, "%v", err)
}
