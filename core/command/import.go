package command

import (
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/level"
)

// Import carries out all of its steps or none. It is answered by Replied, with a
// Problem for each step that would be refused; if there is one, nothing has changed.
type Import struct {
	Steps  []ImportStep
	DryRun bool
}

func (*Import) number() uint8 { return 45 }
func (*Import) admin()        {}

func (c *Import) needs() (highest level.Feature) {
	for _, step := range c.Steps {
		if f := Needs(step.Command); f.Since > highest.Since {
			highest = f
		}
	}
	return highest
}

func (c *Import) Walk(w *codec.Walker) {
	w.Flags(&c.DryRun)
	codec.List(w, &c.Steps, func(s *ImportStep) {
		w.String(&s.VHost)
		if !walkNumber(w, &s.Command) {
			return
		}
		if _, nested := s.Command.(*Import); nested && w.Reading() {
			w.Fail()
			return
		}
		w.Record(func() { s.Command.Walk(w) })
	})
}

// An ImportStep is a Put or Set command that removes nothing, or a
// DeclareExchange, DeclareQueue or Bind in VHost.
type ImportStep struct {
	VHost   string
	Command Command
}

// A Problem says why a step of an Import is refused.
type Problem struct {
	Step int
	Text string
}
