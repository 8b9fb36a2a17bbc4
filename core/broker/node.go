package broker

import (
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/core/report"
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
	for _, conn := range m.allConnections() {
		if conn.id.Incarnation() == incarnation {
			m.closeConnection(conn, true)
		}
	}
	for id := range m.cut {
		if id.Incarnation() == incarnation {
			m.setCut(id, false)
		}
	}
	m.setAlarm(incarnation, "")
}

// allConnections returns those that are open, oldest first.
func (m *Machine) allConnections() (open []*connection) {
	for _, conn := range m.index.connections.From(report.Cursor{}) {
		if !conn.gone {
			open = append(open, conn)
		}
	}
	return open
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
	reply := &command.Reply{Name: m.catalog.Alarm()}
	for _, conn := range m.allConnections() {
		m.effects = append(m.effects, command.Effect{Conn: conn.id, Kind: command.Blocked, Reply: reply})
	}
}

func (m *Machine) eachQueue(visit func(*queueState)) {
	for _, v := range inOrder(m.vhosts) {
		for q := range v.queuesByID.All() {
			visit(q)
		}
	}
}

func (m *Machine) restart() {
	m.closeWatches(m.env.Now)
	kept := map[*queueState][]queue.Held{} // by durable links
	keep := func(ch *channel) {
		for d := range ch.unsettled.between(0, ch.lastTag) {
			kept[d.queue] = append(kept[d.queue], d.held)
		}
	}
	for _, v := range inOrder(m.vhosts) {
		for ch := range v.linksByID.All() {
			keep(ch)
		}
	}
	for t := range m.tasks.All() {
		if ch, ok := t.(*channel); ok && ch.gone {
			keep(ch)
		}
	}
	m.eachQueue(func(q *queueState) {
		q.Restart(kept[q])
		if q.Purging() { // or it would delete what is published after the restart
			m.whole(func() { m.run(q) })
		}
		m.use(q)
		m.schedule(&q.timer, q)
	})
	for _, n := range m.catalog.Nodes() { // those of a cluster, if this is its backup
		m.endIncarnation(n.Incarnation)
	}
	m.catalog.ForgetNodes()
	for _, v := range inOrder(m.vhosts) {
		m.dropOrphans(v)
	}
}

func (m *Machine) shutdown() {
	m.endIncarnation(m.Incarnation(""))
	m.finishTasks()
	m.eachQueue(func(q *queueState) { q.ClearMarks() })
	m.closeWatches(0)
}
