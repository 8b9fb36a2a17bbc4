package command

import (
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/level"
)

// The machine cuts a connection's batch when it has used up its budget, or when a
// command must wait for a task. It stores no commands, and hands them back instead:
//
//	origin                       machine
//	  [a b c d] ───────────────►  applies a and b
//	  [e f]     ───────────────►  applies nothing, as the connection is cut
//	            ◄───────────────  Cut{c d}, Cut{e f}
//	  [Resume]  ───────────────►  the connection is no longer cut
//	            ◄───────────────  Sliced{}, so nothing more is on its way back
//	  [Resume c d e] ──────────►  applies c
//	            ◄───────────────  Sliced{d e}
//
// The origin has one slice under way at a time, until nothing is left.

// Resume begins a slice. The batch is answered by Sliced.
type Resume struct{}

func (*Resume) number() uint8 { return 50 }

func (*Resume) Walk(*codec.Walker) {}

func (*Resume) needs() level.Feature { return level.CutBatches }

// Await is what the machine hands back in place of a command that has left tasks.
// It waits until those have ended, and then gives the command's answer.
type Await struct {
	// Job is the number that the tasks share.
	Job uint64
	// Answer is nil if the command has none.
	Answer *Answer
}

// An Answer is a Replied effect that has been put off.
type Answer struct {
	Channel             ChannelID
	Ref                 uint32
	Name                string
	Messages, Consumers uint64
	Created             bool
	// IfOpen drops the answer if its channel has closed meanwhile.
	IfOpen bool
}

func (*Await) number() uint8 { return 51 }

func (c *Await) Walk(w *codec.Walker) {
	codec.Uint(w, &c.Job)
	codec.Optional(w, &c.Answer, func(a *Answer) {
		codec.Uint(w, &a.Channel)
		codec.Uint(w, &a.Ref)
		w.String(&a.Name)
		codec.Uint(w, &a.Messages)
		codec.Uint(w, &a.Consumers)
		w.Flags(&a.Created, &a.IfOpen)
	})
}

func (*Await) needs() level.Feature { return level.CutBatches }
