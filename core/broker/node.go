package broker

import (
	"slices"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/store"
)

// A Node is the latest start of one node. A standalone node has no name.
type Node struct {
	Name        string
	Incarnation Incarnation
	Up          bool
}

func (n *Node) walk(w *codec.Walker) {
	w.String(&n.Name)
	codec.Uint(w, &n.Incarnation)
	w.Flags(&n.Up)
}

// Nodes returns every node that has ever started, the latest start last.
func (m *Machine) Nodes() []Node { return slices.Clone(m.nodes) }

// Incarnation returns a node's incarnation, or 0 if it is down.
func (m *Machine) Incarnation(node string) Incarnation {
	if i := slices.IndexFunc(m.nodes, func(n Node) bool { return n.Up && n.Name == node }); i >= 0 {
		return m.nodes[i].Incarnation
	}
	return 0
}

func (m *Machine) findUp(incarnation Incarnation) int {
	return slices.IndexFunc(m.nodes, func(n Node) bool { return n.Up && n.Incarnation == incarnation })
}

func (c *NodeUp) applyFor(m *Machine, _ ConnID) {
	next := Incarnation(1)
	if n := len(m.nodes); n > 0 {
		next += m.nodes[n-1].Incarnation
	} else {
		m.addVHost(DefaultVHost)
	}
	m.endIncarnation(m.Incarnation(c.Node))
	m.nodes = slices.DeleteFunc(m.nodes, func(n Node) bool { return n.Name == c.Node })
	m.nodes = append(m.nodes, Node{c.Node, next, true})
	store.Keep(m.env.Store, true, store.Machine.Key(), m.walk)
}

func (c *NodeDown) applyFor(m *Machine, _ ConnID) { m.endIncarnation(c.Incarnation) }

func (m *Machine) endIncarnation(incarnation Incarnation) {
	i := m.findUp(incarnation)
	if i < 0 {
		return
	}
	m.nodes[i].Up = false
	store.Keep(m.env.Store, true, store.Machine.Key(), m.walk)
	for _, conn := range inOrder(m.conns) {
		if conn.id.Incarnation() == incarnation {
			m.closeConnection(conn)
		}
	}
}

func (m *Machine) eachQueue(visit func(*queueState)) {
	for _, v := range inOrder(m.vhosts) {
		for _, q := range inOrder(v.queues) {
			visit(q)
		}
	}
}

func (*Restart) applyFor(m *Machine, _ ConnID) {
	m.eachQueue(func(q *queueState) {
		q.Restart()
		m.use(q)
		m.schedule(&q.timer, q)
	})
}

func (*Shutdown) applyFor(m *Machine, _ ConnID) {
	m.endIncarnation(m.Incarnation(""))
	m.eachQueue(func(q *queueState) { q.Rest() })
}
