package command

import (
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/level"
	"github.com/tandemq/tandemq/core/message"
)

// DeclareExchange is answered by Replied.
type DeclareExchange struct {
	On
	Name, Type                             string
	Passive, Durable, AutoDelete, Internal bool
	Args                                   message.Table
}

func (*DeclareExchange) number() uint8 { return 13 }

func (c *DeclareExchange) needs() level.Feature { return level.OfArguments(c.Args) }

func (c *DeclareExchange) Walk(w *codec.Walker) {
	c.walkOn(w)
	w.String(&c.Name)
	w.String(&c.Type)
	w.Flags(&c.Passive, &c.Durable, &c.AutoDelete, &c.Internal)
	w.Table(&c.Args)
}

// DeleteExchange is answered by Replied.
type DeleteExchange struct {
	On
	Name     string
	IfUnused bool
}

func (*DeleteExchange) number() uint8 { return 14 }

func (c *DeleteExchange) Walk(w *codec.Walker) {
	c.walkOn(w)
	w.String(&c.Name)
	w.Flags(&c.IfUnused)
}

// DeclareQueue is answered by Replied, with the queue's name and counts.
type DeclareQueue struct {
	On
	Name                                    string
	Passive, Durable, Exclusive, AutoDelete bool
	// Generated says that the broker chose the name, which may then be reserved.
	Generated bool
	// IfMissing accepts an existing queue, whatever its settings.
	IfMissing bool
	// Temporary deletes the queue once the channel has closed and, if these are
	// set, no consumer or Target is left, and no message is.
	Temporary, WhileLinked, WhileFilled bool
	Args                                message.Table
}

func (*DeclareQueue) number() uint8 { return 15 }

func (c *DeclareQueue) needs() level.Feature { return level.OfArguments(c.Args) }

func (c *DeclareQueue) Walk(w *codec.Walker) {
	c.walkOn(w)
	w.String(&c.Name)
	w.Flags(&c.Passive, &c.Durable, &c.Exclusive, &c.AutoDelete, &c.Generated, &c.IfMissing, &c.Temporary,
		&c.WhileLinked, &c.WhileFilled)
	w.Table(&c.Args)
}

// ReplyQueuePrefix begins the name of a direct reply-to address. Declare one as
// Generated, Temporary and AutoDelete, and consume from it on the same channel.
// Other channels can only publish to it and declare it.
const ReplyQueuePrefix = "amq.rabbitmq.reply-to."

// DeleteQueue is answered by Replied, with the number of messages deleted.
type DeleteQueue struct {
	On
	Name              string
	IfUnused, IfEmpty bool
}

func (*DeleteQueue) number() uint8 { return 16 }

func (c *DeleteQueue) Walk(w *codec.Walker) {
	c.walkOn(w)
	w.String(&c.Name)
	w.Flags(&c.IfUnused, &c.IfEmpty)
}

// PurgeQueue is answered by Replied, with the number of messages deleted.
type PurgeQueue struct {
	On
	Name string
}

func (*PurgeQueue) number() uint8 { return 17 }

func (c *PurgeQueue) Walk(w *codec.Walker) {
	c.walkOn(w)
	w.String(&c.Name)
}

// Bind adds a binding, or removes it. It is answered by Replied.
type Bind struct {
	On
	Source, Destination, Key string
	ToExchange               bool
	Remove                   bool
	// Only removes the destination's other bindings. A new binding is refused
	// while other channels consume what the old ones bring.
	Only bool
	Args message.Table
}

func (*Bind) number() uint8 { return 18 }

func (c *Bind) Walk(w *codec.Walker) {
	c.walkOn(w)
	w.String(&c.Source)
	w.String(&c.Destination)
	w.String(&c.Key)
	w.Flags(&c.ToExchange, &c.Remove, &c.Only)
	w.Table(&c.Args)
}

// Describe is answered by Replied, with a queue's counts and its description.
// With Bindings it lists only the bindings from Source that have Key, and the
// destination may be an exchange.
type Describe struct {
	On
	Name                 string
	Bindings, IsExchange bool
	Source, Key          string
}

func (*Describe) number() uint8 { return 32 }

func (c *Describe) Walk(w *codec.Walker) {
	c.walkOn(w)
	w.String(&c.Name)
	w.Flags(&c.Bindings, &c.IsExchange)
	w.String(&c.Source)
	w.String(&c.Key)
}

// A QueueDescription answers Describe.
type QueueDescription struct {
	Type                           string
	Durable, Exclusive, AutoDelete bool
	Args                           message.Table
	// Bindings has the arguments of each binding that was asked for.
	Bindings []message.Table
}
