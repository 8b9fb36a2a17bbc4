package command

import (
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/level"
	"github.com/tandemq/tandemq/core/message"
)

// Attach makes a new channel a link, which has a name that outlasts connections.
// A channel that has the name already fails as Stolen. If the link was kept, this
// channel takes over its unsettled state and numbers its deliveries on from there.
//
// It is answered by Replied, whose Link is nil unless a kept link was found.
// A link that is found should then get ResumeDeliveries or ResumePublishes.
type Attach struct {
	On
	// Container, Name and Publishes identify the link within the virtual host.
	Container, Name string
	Publishes       bool
	// Recoverable keeps the link when it is suspended or stolen or its connection
	// ends. Durable, which needs it, keeps it over a restart as well.
	Recoverable, Durable bool
	// A kept link is closed Timeout after the event that Expiry names.
	Expiry  Expiry
	Timeout message.Millis
	// Session is the caller's number for the link's session, as in EndSession.
	Session uint32
	// Node is what the link leads to, in any form. The state of a link that led
	// elsewhere is not taken over.
	Node string
	// Terminus is kept for FindLink, in any form.
	Terminus string
	// Deliveries are numbered above LastTag, which the client may still know of.
	LastTag uint64
}

func (*Attach) number() uint8 { return 27 }

func (c *Attach) Walk(w *codec.Walker) {
	c.walkOn(w)
	w.String(&c.Container)
	w.String(&c.Name)
	w.Flags(&c.Publishes, &c.Recoverable, &c.Durable)
	codec.Uint(w, &c.Expiry)
	codec.Int(w, &c.Timeout)
	codec.Uint(w, &c.Session)
	w.String(&c.Node)
	w.String(&c.Terminus)
	codec.Uint(w, &c.LastTag)
}

// An Expiry says when a kept link's time starts to run. The values are stored.
type Expiry uint8

// The expiry policies of AMQP 1.0.
const (
	ExpireOnDetach Expiry = iota
	ExpireWithSession
	ExpireWithConnection
	ExpireNever
)

// A LinkState is what a kept link has left unsettled.
type LinkState struct {
	// Deliveries are tags, rising. LastTag is the last that was given out.
	Deliveries []uint64
	LastTag    uint64
	// Publishes are in the order of their keys.
	Publishes []Receipt
}

// A Receipt is what became of a publish that its sender has not settled.
type Receipt struct {
	Key     string
	Verdict Verdict
}

// FindLink is answered by Replied, whose Name is the Terminus of the user's link,
// attached or kept, or else empty.
type FindLink struct {
	On
	Container, Name string
	Publishes       bool
}

func (*FindLink) number() uint8 { return 46 }

func (c *FindLink) Walk(w *codec.Walker) {
	c.walkOn(w)
	w.String(&c.Container)
	w.String(&c.Name)
	w.Flags(&c.Publishes)
}

// ResumeDeliveries follows a resumed link's Consume, and says which deliveries
// the client still knows of. The others are released, unless Partial is set. Each
// known one is then Delivered again as Resumed, within the credit and before any
// new one; as Settled if it had an outcome. It has no answer.
//
// A known one that the link lacks is ignored, unless the Consume was answered with
// Created. The queue is then newer than all of them, and each is Delivered as Settled.
type ResumeDeliveries struct {
	On
	Known []KnownDelivery
	// Partial says that the client knows of more than it could list.
	Partial bool
	// NoNew delivers nothing but those, until the link is attached again.
	NoNew bool
}

func (*ResumeDeliveries) number() uint8 { return 28 }

func (c *ResumeDeliveries) Walk(w *codec.Walker) {
	c.walkOn(w)
	w.Flags(&c.Partial, &c.NoNew)
	codec.List(w, &c.Known, func(d *KnownDelivery) {
		codec.Uint(w, &d.Tag)
		codec.Uint(w, &d.Outcome)
		w.Table(&d.Annotations)
	})
}

// A KnownDelivery has an Outcome unless that is 0.
type KnownDelivery struct {
	Tag         uint64
	Outcome     Outcome
	Annotations message.Table
}

// ResumePublishes forgets the receipts that are not in Known. It has no answer.
type ResumePublishes struct {
	On
	Known []string
}

func (*ResumePublishes) number() uint8 { return 29 }

func (c *ResumePublishes) Walk(w *codec.Walker) {
	c.walkOn(w)
	w.Strings(&c.Known)
}

// Forget drops the receipts of publishes that their sender has settled. It has no answer.
type Forget struct {
	On
	Keys []string
}

func (*Forget) number() uint8 { return 30 }

func (c *Forget) Walk(w *codec.Walker) {
	c.walkOn(w)
	w.Strings(&c.Keys)
}

// EndSession starts the time of the session's links that expire with it, once
// they are suspended. It has no answer.
type EndSession struct{ Session uint32 }

func (*EndSession) number() uint8 { return 31 }

func (c *EndSession) Walk(w *codec.Walker) { codec.Uint(w, &c.Session) }

// The limits on a user's recoverable links, attached or kept, and their defaults.
const (
	MaxKeptLinks     = "max-kept-links"
	MaxKeptLinkBytes = "max-kept-link-bytes"

	DefaultMaxKeptLinks     = 20_000
	DefaultMaxKeptLinkBytes = 64 << 20
)

// DeleteLinks closes kept links, and requeues their unsettled deliveries.
type DeleteLinks struct {
	// With an ID it closes that link of VHost, which must be User's unless that is empty.
	// Without one it closes all of User's, in VHost unless that is empty.
	VHost, User string
	ID          uint64
}

func (*DeleteLinks) number() uint8 { return 52 }
func (*DeleteLinks) admin()        {}

func (*DeleteLinks) needs() level.Feature { return level.LinkDeletion }

func (c *DeleteLinks) Walk(w *codec.Walker) {
	w.String(&c.VHost)
	w.String(&c.User)
	codec.Uint(w, &c.ID)
}
