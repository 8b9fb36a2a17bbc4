package broker

import (
	"fmt"

	"github.com/tandemq/tandemq/core/argument"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
)

// A comparison finds the first way in which a declaration differs from what exists.
type comparison struct {
	of  fmt.Stringer
	err *command.Error
}

func (c *comparison) differs(name, received, current string) {
	if c.err == nil {
		c.err = command.Refuse(command.PreconditionFailed, "inequivalent arg '%s' for %s: received %s but current is %s",
			name, c.of, received, current)
		c.err.Cause = command.Inequivalent
	}
}

func (c *comparison) field(name string, received, current any) {
	if received != current {
		c.differs(name, quote(received), quote(current))
	}
}

func (c *comparison) args(known []string, received, current message.Table) {
	show := func(v message.Value, present bool) string {
		if !present {
			return "none"
		}
		return fmt.Sprintf("the value %s of type '%s'", quote(v), typeName(v))
	}
	for _, name := range known {
		a, inReceived := received.Get(name)
		b, inCurrent := current.Get(name)
		if inReceived != inCurrent {
			c.differs(name, show(a, inReceived), show(b, inCurrent))
		} else if !message.Equal(a, b) {
			c.differs(name, quote(a), quote(b))
		}
	}
}

func quote(v message.Value) string {
	text, ok := message.Text(v)
	if !ok {
		text = fmt.Sprint(v)
	}
	return fmt.Sprintf("'%.255s'", text)
}

// typeName is RabbitMQ's, for the types that a valid argument can have.
func typeName(v message.Value) string {
	switch v.(type) {
	case bool:
		return "bool"
	case int8:
		return "byte"
	case uint8:
		return "unsignedbyte"
	case int16:
		return "short"
	case uint16:
		return "unsignedshort"
	case int32:
		return "signedint"
	case uint32:
		return "unsignedint"
	case int64, uint64:
		return "long"
	case []byte:
		return "binary"
	}
	return "longstr"
}

func invalidArgument(err *argument.Error, of string) *command.Error {
	return command.Refuse(command.PreconditionFailed, "invalid arg '%s' for %s: %s", err.Name, of, err.Problem)
}
