package command

import (
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/delay"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/core/routing/selector"
)

// Move takes one short step of moving a queue's ready messages to another queue,
// each atomically. It is answered by Replied, whose Progress goes into the next
// step until it is Done. Messages that arrive after the first step stay.
type Move struct {
	On
	From, To string
	// Replay ignores To. It returns each dead letter to the queue that it last
	// left, with the exchange and the key that it had there.
	Replay bool
	Filter selector.Spec
	// Limit caps Progress.Moved, unless it is 0.
	Limit    uint64
	Progress Progress
}

func (*Move) number() uint8 { return 47 }

func (c *Move) Walk(w *codec.Walker) {
	c.walkOn(w)
	w.String(&c.From)
	w.String(&c.To)
	w.Flags(&c.Replay)
	walkFilter(w, &c.Filter)
	for _, n := range [...]*uint64{&c.Limit, &c.Progress.Moved, &c.Progress.Skipped, &c.Progress.Stranded} {
		codec.Uint(w, n)
	}
	codec.Uint(w, &c.Progress.Next)
	codec.Int(w, &c.Progress.Began)
}

// Progress is how far a Move has come. The zero value is its start.
type Progress struct {
	Moved uint64
	// Skipped counts what the filter left, and Stranded what had no queue to return to.
	Skipped, Stranded uint64
	Done              bool
	Next              queue.Place
	Began             message.Millis
}

// CancelDelayed deletes messages that wait at a queue or an exchange. It is
// answered by Replied, with the number of those that were still there.
type CancelDelayed struct {
	On
	Name       string
	IsExchange bool
	Tickets    []delay.Ticket
}

func (*CancelDelayed) number() uint8 { return 48 }

func (c *CancelDelayed) Walk(w *codec.Walker) {
	c.walkOn(w)
	w.String(&c.Name)
	w.Flags(&c.IsExchange)
	codec.List(w, &c.Tickets, func(t *delay.Ticket) {
		codec.Int(w, &t.Due)
		codec.Uint(w, &t.Serial)
	})
}
