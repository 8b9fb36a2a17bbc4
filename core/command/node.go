package command

import "github.com/tandemq/tandemq/core/codec"

// Tick lets the machine do what has fallen due. The log's owner adds one once
// the time given by Deadline has come.
type Tick struct{}

func (*Tick) number() uint8 { return 4 }

func (*Tick) Walk(*codec.Walker) {}

// NodeUp starts a node's next incarnation, and ends its previous one.
type NodeUp struct{ Node string }

func (*NodeUp) number() uint8 { return 5 }

func (c *NodeUp) Walk(w *codec.Walker) { w.String(&c.Node) }

// NodeDown ends an incarnation. Its connections close, and it can open no more.
type NodeDown struct{ Incarnation Incarnation }

func (*NodeDown) number() uint8 { return 6 }

func (c *NodeDown) Walk(w *codec.Walker) { codec.Uint(w, &c.Incarnation) }

// Alarm holds every publisher while a node is short of something. An empty
// Reason lifts the node's alarm, and so does the end of its incarnation.
type Alarm struct{ Node, Reason string }

func (*Alarm) number() uint8 { return 33 }

func (c *Alarm) Walk(w *codec.Walker) {
	w.String(&c.Node)
	w.String(&c.Reason)
}

// Restart is the first command of a standalone node. It accounts for the loss
// of everything transient, the record of what was in flight included.
type Restart struct{}

func (*Restart) number() uint8 { return 7 }

func (*Restart) Walk(*codec.Walker) {}

// Shutdown is the last command of a standalone node. It closes every connection
// and notes exactly what has been delivered, so that Restart flags nothing more.
type Shutdown struct{}

func (*Shutdown) number() uint8 { return 8 }

func (*Shutdown) Walk(*codec.Walker) {}
