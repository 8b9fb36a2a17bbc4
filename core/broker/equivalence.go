package broker

import (
	"fmt"

	"github.com/tandemq/tandemq/core/argument"
	"github.com/tandemq/tandemq/core/message"
)

// A comparison finds the first way in which a declaration differs from what exists.
type comparison struct {
	of  fmt.Stringer
	err *Error
}

func (c *comparison) differs(name, received, current string) {
	if c.err == nil {
		c.err = refuse(PreconditionFailed, "inequivalent arg '%s' for %s: received %s but current is %s",
			name, c.of, received, current)
	}
}

func (c *comparison) field(name string, received, current any) {
	if received != current {
		c.differs(name, fmt.Sprintf("'%v'", received), fmt.Sprintf("'%v'", current))
	}
}

func (c *comparison) args(known []string, received, current message.Table) {
	show := func(v message.Value, present bool) string {
		if !present {
			return "none"
		}
		return argument.Describe(v)
	}
	for _, name := range known {
		a, inReceived := received.Get(name)
		b, inCurrent := current.Get(name)
		if inReceived != inCurrent || !message.Equal(a, b) {
			c.differs(name, show(a, inReceived), show(b, inCurrent))
		}
	}
}

func invalidArgument(err *argument.Error, of string) *Error {
	return refuse(PreconditionFailed, "invalid arg '%s' for %s: %s", err.Name, of, err.Problem)
}
