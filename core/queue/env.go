package queue

import (
	"github.com/tandemq/tandemq/core/body"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/level"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

// stepsPerRecord is charged for writing or deleting a small record, such as a note.
const stepsPerRecord = 8

// Env is what all the queues of one machine share.
type Env struct {
	Store   store.Store
	Inspect message.Inspector
	Rules   level.Rules
	Bodies  body.Cache
	Now     message.Millis
	// Steps is what the current command may still spend. Scanning and dropping take
	// from it directly, at every level. All other work goes through Charge.
	Steps int
	// Whole is set while work must not stop half-way, as in a commit.
	Whole bool

	lastID uint64
	sweeps []*sweep
}

// Walk encodes or decodes the time and the last id.
func (e *Env) Walk(w *codec.Walker) {
	codec.Int(w, &e.Now)
	codec.Uint(w, &e.lastID)
}

// NewID returns a number that nothing else in the machine has had.
func (e *Env) NewID() uint64 {
	e.lastID++
	return e.lastID
}

// LastID is the number that NewID last returned.
func (e *Env) LastID() uint64 { return e.lastID }

// SpendOn takes one step for each 4 KiB that a scan reads.
func (e *Env) SpendOn(bytes int) {
	e.Steps -= bytes >> 12
	e.ChargeBytes(bytes - bytes>>2)
}

// Charge takes steps for work that the first level does not count. The amount must
// be the same on every replica, so it never depends on what is cached.
func (e *Env) Charge(steps int) {
	if e.Rules.ChargesAllWork {
		e.Steps -= steps
	}
}

// ChargeBytes charges one step for each KiB that is read or written.
func (e *Env) ChargeBytes(bytes int) { e.Charge(bytes >> 10) }

// Spent reports whether work that is charged must stop, and go on in a later step.
func (e *Env) Spent() bool { return e.Steps <= 0 && e.Rules.ChargesAllWork && !e.Whole }
