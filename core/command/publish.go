package command

import (
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/message"
)

// Publish routes a message by its Exchange and RoutingKey.
type Publish struct {
	On
	// Tag, unless it is 0, asks for a Confirmed effect. A Soft publish that is
	// refused is then confirmed as Refused, and has no Failed effect.
	Tag uint64
	// Mandatory asks for a Returned effect if no queue takes the message.
	Mandatory bool
	// Insert puts the message in the channel's Target queue without routing it.
	// The caller has checked that the user may name any exchange.
	Insert bool
	// Link is nil for most publishes.
	Link    *LinkPublish
	Message message.Message
}

func (*Publish) number() uint8 { return 0 }

func (c *Publish) Walk(w *codec.Walker) {
	c.walkOn(w)
	codec.Uint(w, &c.Tag)
	w.Flags(&c.Mandatory, &c.Insert)
	w.Message(&c.Message)
	codec.Optional(w, &c.Link, func(l *LinkPublish) { l.walk(w) })
}

// A LinkPublish is what only AMQP 1.0 can ask of a publish.
type LinkPublish struct {
	// Remember keeps a Receipt under Key, if the link is recoverable. A Commit's
	// publishes cannot ask for that.
	Remember bool
	Key      string
	// Resumed stores nothing, and confirms what the receipt says, or else Unrouted.
	Resumed bool
	// The message reaches consumers no sooner than either of these.
	DeliverAt, DeliverAfter message.Millis
}

func (l *LinkPublish) walk(w *codec.Walker) {
	w.Flags(&l.Remember, &l.Resumed)
	w.String(&l.Key)
	codec.Int(w, &l.DeliverAt)
	codec.Int(w, &l.DeliverAfter)
}

// Target checks that a queue or an exchange can be published to, and is answered
// by Replied. If the queue is deleted later, the channel fails with ResourceDeleted.
type Target struct {
	On
	Name       string
	IsExchange bool
}

func (*Target) number() uint8 { return 19 }

func (c *Target) Walk(w *codec.Walker) {
	c.walkOn(w)
	w.String(&c.Name)
	w.Flags(&c.IsExchange)
}
