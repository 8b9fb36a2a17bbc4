package command

import "github.com/tandemq/tandemq/core/level"

// A gated command can ask for something that the first level lacks.
type gated interface {
	needs() level.Feature
}

// Needs returns the feature of the highest level that the command uses.
func Needs(c Command) level.Feature {
	if g, ok := c.(gated); ok {
		return g.needs()
	}
	return level.Feature{}
}

// Check refuses a batch that must not be logged at that level, since some replica
// might not understand it. The level only rises, so what passes stays safe.
func (b *Batch) Check(at level.Level) *Error {
	if at == level.Highest {
		return nil
	}
	for _, c := range b.Commands {
		if err := at.Allow(Needs(c)); err != nil {
			return Refuse(PreconditionFailed, "%v", err)
		}
	}
	return nil
}
