package broker

import (
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/core/store"
)

// Incarnation returns a node's incarnation, or 0 if it is down.
func (m *Machine) Incarnation(node string) command.Incarnation { return m.catalog.Incarnation(node) }

func (m *Machine) nodeUp(c *command.NodeUp) {
	if m.catalog.IsNew() {
		m.addVHost(m.catalog.AddDefaultVHost())
		m.catalog.AddDefaultUser()
	}
	m.endIncarnation(m.Incarnation(c.Node))
	m.catalog.StartNode(c.Node)
	store.Keep(m.env.Store, true, store.Machine.Key(), m.walk)
}

func (m *Machine) nodeDown(c *command.NodeDown) { m.endIncarnation(c.Incarnation) }

func (m *Machine) endIncarnation(incarnation command.Incarnation) {
	if !m.catalog.EndIncarnation(incarnation) {
		return
	}
	store.Keep(m.env.Store, true, store.Machine.Key(), m.walk)
	for _, conn := range inOrder(m.conns) {
		if conn.id.Incarnation() == incarnation {
			conn.keepUnseen()
			m.closeConnection(conn)
		}
	}
	m.setAlarm(incarnation, "")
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

func (m *Machine) raiseAlarm(c *command.Alarm) {
	if incarnation := m.Incarnation(c.Node); incarnation != 0 {
		m.setAlarm(incarnation, c.Reason)
	}
}

func (m *Machine) setAlarm(incarnation command.Incarnation, reason string) {
	if !m.catalog.SetAlarm(incarnation, reason) {
		return
	}
	for _, conn := range inOrder(m.conns) {
		m.effects = append(m.effects, command.Effect{Conn: conn.id, Kind: command.Blocked, Reply: &command.Reply{Name: m.catalog.Alarm()}})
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
	for _, n := range m.catalog.Nodes() { // those of a cluster, if this is its backup
		m.endIncarnation(n.Incarnation)
	}
	m.catalog.ForgetNodes()
}

func (m *Machine) shutdown() {
	m.endIncarnation(m.Incarnation(""))
	m.eachQueue(func(q *queueState) { q.ClearMarks() })
	m.closeWatches(0)
}
