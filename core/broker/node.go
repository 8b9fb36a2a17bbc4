package broker

import (
	"slices"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/core/store"
)

// A Node is the latest start of one node. A standalone node has no name.
type Node struct {
	Name        string
	Incarnation command.Incarnation
	Up          bool
	// Alarm says what the node is short of.
	Alarm string
}

func (n *Node) walk(w *codec.Walker) {
	w.String(&n.Name)
	codec.Uint(w, &n.Incarnation)
	w.Flags(&n.Up)
	w.String(&n.Alarm)
}

// Nodes returns every node that has ever started, the latest start last.
func (m *Machine) Nodes() []Node { return slices.Clone(m.nodes) }

// Incarnation returns a node's incarnation, or 0 if it is down.
func (m *Machine) Incarnation(node string) command.Incarnation {
	if i := slices.IndexFunc(m.nodes, func(n Node) bool { return n.Up && n.Name == node }); i >= 0 {
		return m.nodes[i].Incarnation
	}
	return 0
}

func (m *Machine) findUp(incarnation command.Incarnation) int {
	return slices.IndexFunc(m.nodes, func(n Node) bool { return n.Up && n.Incarnation == incarnation })
}

func (m *Machine) nodeUp(c *command.NodeUp) {
	next := command.Incarnation(1)
	if n := len(m.nodes); n > 0 {
		next += m.nodes[n-1].Incarnation
	} else {
		m.addVHost(command.VHost{Name: DefaultVHost, Description: "Default virtual host"})
		m.addDefaultUser()
	}
	m.endIncarnation(m.Incarnation(c.Node))
	m.nodes = slices.DeleteFunc(m.nodes, func(n Node) bool { return n.Name == c.Node })
	m.nodes = append(m.nodes, Node{Name: c.Node, Incarnation: next, Up: true})
	store.Keep(m.env.Store, true, store.Machine.Key(), m.walk)
}

func (m *Machine) nodeDown(c *command.NodeDown) { m.endIncarnation(c.Incarnation) }

func (m *Machine) endIncarnation(incarnation command.Incarnation) {
	i := m.findUp(incarnation)
	if i < 0 {
		return
	}
	m.nodes[i].Up = false
	store.Keep(m.env.Store, true, store.Machine.Key(), m.walk)
	for _, conn := range inOrder(m.conns) {
		if conn.id.Incarnation() == incarnation {
			conn.keepUnseen()
			m.closeConnection(conn)
		}
	}
	m.setAlarm(i, "")
}

// keepUnseen drops the default outcomes that remove a message: nobody can say
// any more which deliveries reached the client.
func (c *connection) keepUnseen() {
	for _, ch := range c.channels {
		for d := range ch.unsettled.between(0, ch.lastTag) {
			if d.abandon == command.Accept || d.abandon == command.Reject {
				d.abandon = command.Fail
			}
		}
	}
}

// Alarm returns why publishers are held, or "".
func (m *Machine) Alarm() string {
	for _, n := range m.nodes {
		if n.Alarm != "" {
			return n.Alarm
		}
	}
	return ""
}

func (m *Machine) raiseAlarm(c *command.Alarm) {
	if i := m.findUp(m.Incarnation(c.Node)); i >= 0 {
		m.setAlarm(i, c.Reason)
	}
}

func (m *Machine) setAlarm(node int, reason string) {
	before := m.Alarm()
	if m.nodes[node].Alarm = reason; (before == "") == (m.Alarm() == "") {
		return
	}
	for _, conn := range inOrder(m.conns) {
		m.effects = append(m.effects, command.Effect{Conn: conn.id, Kind: command.Blocked, Reply: &command.Reply{Name: m.Alarm()}})
	}
}

func (m *Machine) eachQueue(visit func(*queueState)) {
	for _, v := range inOrder(m.vhosts) {
		for _, q := range inOrder(v.queues) {
			visit(q)
		}
	}
}

func (m *Machine) restart() {
	m.closeWatches(m.env.Now)
	kept := map[*queueState][]queue.Held{} // by durable links
	for _, v := range inOrder(m.vhosts) {
		for _, ch := range inOrder(v.links) {
			for d := range ch.unsettled.between(0, ch.lastTag) {
				kept[d.queue] = append(kept[d.queue], d.held)
			}
		}
	}
	m.eachQueue(func(q *queueState) {
		q.Restart(kept[q])
		m.use(q)
		m.schedule(&q.timer, q)
	})
	for _, n := range m.nodes { // those of a cluster, if this is its backup
		m.endIncarnation(n.Incarnation)
	}
	if last := len(m.nodes) - 1; last >= 0 {
		m.nodes = []Node{{Incarnation: m.nodes[last].Incarnation}}
	}
}

func (m *Machine) shutdown() {
	m.endIncarnation(m.Incarnation(""))
	m.eachQueue(func(q *queueState) { q.Rest() })
	m.closeWatches(0)
}
