package protocol

import (
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/protocol/spool"
)

// A Backlog holds, in order, the deliveries that a handler may not write yet. Like
// an inbox, it takes memory only while the node has room. Its zero value is empty.
type Backlog struct{ effects spool.Queue }

// Postpone adds a copy of the effect that is being performed.
func (c *Conn) Postpone(b *Backlog, e *command.Effect) {
	if c.atHand.parcel != nil {
		b.effects.PushBody(e, c.atHand.parcel)
	} else {
		b.effects.Push(c.spool(), []command.Effect{*e})
	}
	c.countPostponed(1)
}

// Resume takes the first effect of a backlog that is not empty, and calls perform with
// it. If that has to wait, it reports false, and the handler's Continue is called later.
func (c *Conn) Resume(b *Backlog, perform func(*command.Effect)) bool {
	n, left := c.perform(&b.effects, 1, perform)
	if n == 0 {
		c.continueLater()
		return false
	}
	if left == 0 {
		b.effects.Trim()
	}
	c.countPostponed(-1)
	return true
}

// DropBacklog ends a backlog.
func (c *Conn) DropBacklog(b *Backlog) {
	c.countPostponed(-b.effects.Len())
	b.effects.Close()
}

func (c *Conn) continueLater() {
	c.unfinished = true
	c.inbox.wakeWriter()
}

// countPostponed starts the client's stall with the first, and anew whenever one is taken.
func (c *Conn) countPostponed(delta int) {
	c.postponed += delta
	switch {
	case c.postponed == 0:
		c.stall.window.Store(0)
	case delta < 0 || c.postponed == delta:
		c.progress(&c.stall.window)
	}
}

// A Remainder is the end of a message whose first frames have been written.
type Remainder struct{ span }

// Len is the number of bytes that remain.
func (r *Remainder) Len() int { return r.to - r.from }

// Keep returns a remainder of bytes that never change.
func (c *Conn) Keep(data []byte) *Remainder {
	part, found := c.atHand.find(data)
	if found {
		part.parcel.Retain()
	} else {
		part = span{c.spool().Keep(data), 0, len(data)}
	}
	c.countPostponed(1)
	return &Remainder{part}
}

// Advance shows write the first bytes of a remainder, up to limit, and drops as many
// as that has used. It reports false as Resume does.
func (c *Conn) Advance(r *Remainder, limit int, write func(data []byte) (used int)) bool {
	if !c.hasRoom() {
		c.continueLater()
		return false
	}
	data, err := r.parcel.View(r.from, r.from+min(limit, r.Len()))
	if err != nil {
		c.lose(err)
		return false
	}
	c.atHand = atHand{r.parcel, r.from, data}
	r.from += write(data)
	c.atHand = atHand{}
	c.progress(&c.stall.window)
	return true
}

// DropRemainder ends a remainder, whether or not it has been written.
func (c *Conn) DropRemainder(r *Remainder) {
	r.parcel.Release()
	c.countPostponed(-1)
}
