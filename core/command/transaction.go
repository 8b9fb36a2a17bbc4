package command

import (
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/level"
)

// Commit applies a transaction's held outcomes and its publishes, whose On, Tag
// and Insert are not used, in one step. It is answered by Replied, after any Returned.
// If one publish is refused or one of its queues is full, none of it happens:
// the transaction is rolled back and the command is refused.
type Commit struct {
	On
	Txn       uint32
	Publishes []*Publish
	// Outcomes refuses the commit if fewer are held, as when one's channel has closed.
	Outcomes uint32
	// NeedsQueues refuses it if a publish to the default exchange finds no queue.
	NeedsQueues bool
	// MaxEnqueues, unless it is 0, stands for MaxCommitEnqueues where the virtual host has none.
	MaxEnqueues uint32 `level:"2"`
}

func (*Commit) number() uint8 { return 25 }

func (c *Commit) Walk(w *codec.Walker) {
	c.walkOn(w)
	codec.Uint(w, &c.Txn)
	codec.Uint(w, &c.Outcomes)
	w.Flags(&c.NeedsQueues)
	codec.List(w, &c.Publishes, func(p **Publish) {
		if w.Reading() {
			*p = new(Publish)
		}
		w.Record(func() { (*p).Walk(w) })
	})
	w.Extension(c.MaxEnqueues > 0, func() { codec.Uint(w, &c.MaxEnqueues) })
}

func (c *Commit) needs() level.Feature {
	if c.MaxEnqueues > 0 {
		return level.CommitLimit
	}
	return level.Feature{}
}

// Rollback forgets a transaction's held outcomes, which leaves those deliveries
// unsettled. It is answered by Replied.
type Rollback struct {
	On
	Txn uint32
}

func (*Rollback) number() uint8 { return 26 }

func (c *Rollback) Walk(w *codec.Walker) {
	c.walkOn(w)
	codec.Uint(w, &c.Txn)
}
