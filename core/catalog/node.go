package catalog

import (
	"slices"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
)

// A Node is the latest start of one node. A standalone node has no name.
type Node struct {
	Name        string
	Incarnation command.Incarnation
	Up          bool
	// Alarm says what the node is short of.
	Alarm string
}

// WalkNodes encodes or decodes the nodes. They are part of the machine's own
// record, which the machine saves when they change.
func (c *Catalog) WalkNodes(w *codec.Walker) {
	codec.List(w, &c.nodes, func(n *Node) {
		w.Record(func() {
			w.String(&n.Name)
			codec.Uint(w, &n.Incarnation)
			w.Flags(&n.Up)
			w.String(&n.Alarm)
		})
	})
}

// Nodes returns every node that has ever started, the latest start last.
func (c *Catalog) Nodes() []Node { return slices.Clone(c.nodes) }

// IsNew reports whether no node has ever started.
func (c *Catalog) IsNew() bool { return len(c.nodes) == 0 }

func (c *Catalog) node(incarnation command.Incarnation) *Node {
	for i := range c.nodes {
		if c.nodes[i].Incarnation == incarnation {
			return &c.nodes[i]
		}
	}
	return nil
}

// IsUp reports whether an incarnation has started and not ended.
func (c *Catalog) IsUp(incarnation command.Incarnation) bool {
	n := c.node(incarnation)
	return n != nil && n.Up
}

// NodeName names the node of an incarnation that is up.
func (c *Catalog) NodeName(incarnation command.Incarnation) string { return c.node(incarnation).Name }

// Incarnation returns a node's incarnation, or 0 if it is down.
func (c *Catalog) Incarnation(node string) command.Incarnation {
	if i := slices.IndexFunc(c.nodes, func(n Node) bool { return n.Up && n.Name == node }); i >= 0 {
		return c.nodes[i].Incarnation
	}
	return 0
}

// StartNode begins a node's next incarnation. End its previous one first.
func (c *Catalog) StartNode(name string) {
	next := command.Incarnation(1)
	if n := len(c.nodes); n > 0 {
		next += c.nodes[n-1].Incarnation
	}
	c.nodes = slices.DeleteFunc(c.nodes, func(n Node) bool { return n.Name == name })
	c.nodes = append(c.nodes, Node{Name: name, Incarnation: next, Up: true})
}

// EndIncarnation reports whether it was up. If so, its clients must be closed and its alarm lifted.
func (c *Catalog) EndIncarnation(incarnation command.Incarnation) (wasUp bool) {
	if !c.IsUp(incarnation) {
		return false
	}
	c.node(incarnation).Up = false
	return true
}

// ForgetNodes keeps only the number of the last incarnation, so that none is used twice.
func (c *Catalog) ForgetNodes() {
	if last := len(c.nodes) - 1; last >= 0 {
		c.nodes = []Node{{Incarnation: c.nodes[last].Incarnation}}
	}
}

// Alarm returns why publishers are held, or "".
func (c *Catalog) Alarm() string {
	for _, n := range c.nodes {
		if n.Alarm != "" {
			return n.Alarm
		}
	}
	return ""
}

// SetAlarm raises a known incarnation's alarm, or lifts it if reason is empty. It
// reports whether clients must be told: that the first has begun, or the last has ended.
func (c *Catalog) SetAlarm(incarnation command.Incarnation, reason string) (tell bool) {
	wasHeld := c.Alarm() != ""
	c.node(incarnation).Alarm = reason
	return wasHeld != (c.Alarm() != "")
}
