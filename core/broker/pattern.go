package broker

import (
	"errors"

	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/frozen"
)

// checkPattern refuses a policy whose pattern is too costly, and charges for compiling it.
// The catalogue finds all its other faults.
func (m *Machine) checkPattern(c *command.SetPolicy) *command.Error {
	if c.Remove || !m.env.Rules.BoundsPatterns {
		return nil
	}
	const stepsPerByte = 16
	m.env.Charge(stepsPerByte * len(c.Pattern))
	if _, err := access.CompileModest(c.Pattern); errors.Is(err, frozen.ErrTooLarge) {
		return command.Refuse(command.PreconditionFailed, "%v", err)
	}
	return nil
}
