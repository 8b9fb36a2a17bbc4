package command

import (
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/routing/selector"
)

// Consume starts a consumer. Replied comes before its first delivery.
type Consume struct {
	On
	Queue string
	// Consumer names the consumer within its channel, and is not empty.
	Consumer string
	// NoAck removes each message as it is delivered.
	NoAck     bool
	Exclusive bool
	// Prefetch caps the consumer's unsettled deliveries, unless it is 0.
	Prefetch uint32
	// Credited limits deliveries to what Credit commands allow, at first none.
	Credited bool
	// Abandon is the outcome of what is unsettled when the channel closes.
	// The zero value means Fail.
	Abandon Outcome
	// Args are RabbitMQ's consumer arguments, such as x-priority.
	Args message.Table
	// Browse delivers copies, and leaves the messages in the queue.
	Browse bool
	// Filter selects the messages that the consumer gets.
	Filter selector.Spec
	// NotFrom, unless it is 0, filters out the messages with that Origin.
	NotFrom uint64
	// Discard deletes what is filtered out. It suits a subscription's own queue.
	Discard bool
}

func (*Consume) number() uint8 { return 20 }

func (c *Consume) Walk(w *codec.Walker) {
	c.walkOn(w)
	w.String(&c.Queue)
	w.String(&c.Consumer)
	w.Flags(&c.NoAck, &c.Exclusive, &c.Credited, &c.Browse, &c.Discard)
	codec.Uint(w, &c.Prefetch)
	codec.Uint(w, &c.Abandon)
	w.Table(&c.Args)
	walkFilter(w, &c.Filter)
	codec.Uint(w, &c.NotFrom)
}

func walkFilter(w *codec.Walker, f *selector.Spec) {
	w.String(&f.JMS)
	w.String(&f.SQL)
	w.Table(&f.Properties)
	w.Table(&f.Headers)
}

// Cancel ends a consumer and leaves its deliveries unsettled. It is answered by
// Replied, with the consumer's name.
type Cancel struct {
	On
	Consumer string
}

func (*Cancel) number() uint8 { return 21 }

func (c *Cancel) Walk(w *codec.Walker) {
	c.walkOn(w)
	w.String(&c.Consumer)
}

// Credit lets a Credited consumer's delivery count, which starts at 0, rise to Limit.
type Credit struct {
	On
	Consumer string
	Limit    uint64
	// Drain raises the count to Limit once nothing more can be delivered, and
	// then sends a Flowed effect.
	Drain bool
	// Echo asks for a Flowed effect at once.
	Echo bool
}

func (*Credit) number() uint8 { return 3 }

func (c *Credit) Walk(w *codec.Walker) {
	c.walkOn(w)
	w.String(&c.Consumer)
	codec.Uint(w, &c.Limit)
	w.Flags(&c.Drain, &c.Echo)
}

// Grant widens a channel's window. Each delivery narrows it by the effect's
// Cost, and consumers wait while it is shut. It starts at InitialWindow.
type Grant struct {
	Channel ChannelID
	Bytes   uint32
}

func (*Grant) number() uint8 { return 2 }

func (c *Grant) Walk(w *codec.Walker) {
	codec.Uint(w, &c.Channel)
	codec.Uint(w, &c.Bytes)
}

// InitialWindow is the bytes that a new channel may be sent before a Grant.
const InitialWindow = 64 << 10

// Prefetch caps the unsettled deliveries of all of a channel's consumers
// together; 0 lifts the cap. It is answered by Replied.
type Prefetch struct {
	On
	Count uint32
}

func (*Prefetch) number() uint8 { return 22 }

func (c *Prefetch) Walk(w *codec.Walker) {
	c.walkOn(w)
	codec.Uint(w, &c.Count)
}

// Pause stops or resumes a channel's consumers. It is answered by Replied.
type Pause struct {
	On
	Paused bool
}

func (*Pause) number() uint8 { return 23 }

func (c *Pause) Walk(w *codec.Walker) {
	c.walkOn(w)
	w.Flags(&c.Paused)
}

// Get takes one message. It is answered by a Delivered effect that has a Reply,
// or by Replied if the queue is empty.
type Get struct {
	On
	Queue string
	NoAck bool
}

func (*Get) number() uint8 { return 24 }

func (c *Get) Walk(w *codec.Walker) {
	c.walkOn(w)
	w.String(&c.Queue)
	w.Flags(&c.NoAck)
}

// An Outcome is what a consumer decided about a delivery.
type Outcome uint8

// The values are stored.
const (
	// Accept removes the message.
	Accept Outcome = iota + 1
	// Reject dead-letters it.
	Reject
	// Release requeues it, and counts no delivery.
	Release
	// Nack requeues it and counts a delivery, as basic.nack does.
	Nack
	// Fail requeues it and counts a failed delivery, as basic.reject does.
	Fail
)

// Settle decides the unsettled deliveries with tags from First to Last.
type Settle struct {
	On
	First, Last uint64
	Outcome     Outcome
	// Strict refuses the command unless Last is an unsettled tag.
	Strict bool
	// Answer asks for Replied, once the outcome is stored.
	Answer bool
	// Unsent says that the client never got the deliveries, so a browser gets them again.
	Unsent bool
	// Txn, unless it is 0, holds the outcome until that transaction commits.
	// The caller numbers the connection's transactions.
	Txn uint32
	// Annotations are merged into a message that is requeued or rejected.
	Annotations message.Table
}

func (*Settle) number() uint8 { return 1 }

func (c *Settle) Walk(w *codec.Walker) {
	c.walkOn(w)
	codec.Uint(w, &c.First)
	codec.Uint(w, &c.Last)
	codec.Uint(w, &c.Outcome)
	w.Flags(&c.Strict, &c.Answer, &c.Unsent)
	codec.Uint(w, &c.Txn)
	w.Table(&c.Annotations)
}
