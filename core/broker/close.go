package broker

import (
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/store"
)

// The end of channels and connections. Each stops counting at once, and a task undoes the rest.

func (m *Machine) closeChannelOf(id command.ConnID, c *command.CloseChannel) {
	switch ch := m.channel(id, c.Channel); {
	case ch == nil:
	case c.Suspend:
		m.suspend(ch)
	default:
		m.closeChannel(ch)
	}
	m.answer(id, c.Channel, command.Reply{Ref: c.Ref})
}

func (m *Machine) closeChannel(ch *channel) {
	if ch.gone {
		return
	}
	ch.gone, ch.lost = true, ch.lost || ch.conn.lost
	ch.conn.closing++
	m.schedule(&ch.timer, ch)
	m.leaveConnection(ch)
	if ch.link != nil {
		m.endLink(ch)
	}
	m.run(ch)
}

func (m *Machine) leaveConnection(ch *channel) {
	if ch.settling != nil && ch.settling.Txn != 0 {
		ch.settling = nil
	}
	if ch.staged > 0 {
		m.unstage(ch.conn, func(s *stagedOutcome) bool { return s.channel == ch.number })
	}
	m.env.Charge(stepsPerObject)
	delete(ch.conn.channels, ch.number)
	m.index.channels.Remove(ch)
	m.count(ch.conn, 0, -1)
	m.seeChannel(ch)
}

func (m *Machine) finishClosing(ch *channel) (done bool) {
	left, done := m.leaveQueues(ch)
	done = done && m.abandonDeliveries(ch)
	if done {
		ch.conn.closing--
		ch.unsettled.save(m.env.Store, ch.durable(), ch.id)
		store.Forget(m.env.Store, ch.durable(), ch.key())
	} else {
		m.refreeze(ch)
	}
	for _, q := range left {
		m.deleteIfAbandoned(q)
	}
	return done
}

// leaveQueues ends a channel's consumers and its other ties to queues, while steps
// last, and returns those queues. It leaves the unsettled deliveries.
func (m *Machine) leaveQueues(ch *channel) (left []*queueState, done bool) {
	for c := m.firstConsumer(ch); c != nil; c = m.firstConsumer(ch) {
		if m.env.Spent() {
			return left, false
		}
		m.endConsumer(c)
		left = append(left, c.queue)
	}
	if q := ch.target; q != nil {
		ch.setTarget(nil)
		if q.orphaned {
			left = append(left, q)
		}
	}
	for q := range ch.temporary.All() {
		if m.env.Spent() {
			return left, false
		}
		m.env.Charge(stepsPerObject)
		ch.temporary.Delete(q.byID())
		q.orphaned, q.owner = true, nil
		m.changed(q, false)
		left = append(left, q)
	}
	return left, true
}

func (m *Machine) abandonDeliveries(ch *channel) (done bool) {
	for d := range ch.unsettled.between(0, ch.lastTag) {
		if m.env.Spent() {
			return false
		}
		m.settle(ch, d, d.outcomeIf(ch.lost), nil)
	}
	return true
}

// outcomeIf is the delivery's default outcome. If the client may never have got
// the message, that must not remove it.
func (d *delivery) outcomeIf(lost bool) command.Outcome {
	if lost && (d.abandon == command.Accept || d.abandon == command.Reject) {
		return command.Fail
	}
	return d.abandon
}

func (m *Machine) evictClient(c *command.Evict) (command.Reply, *command.Error) {
	conn := m.connection(c.Conn)
	if conn == nil {
		return command.Reply{}, command.Refuse(command.NotFound, "no such connection")
	}
	m.evict(conn, command.Refuse(command.Forced, "%s", c.Reason))
	return command.Reply{}, nil
}

func (m *Machine) evict(c *connection, reason *command.Error) {
	if !c.gone {
		m.closeConnection(c, true)
		m.answer(c.id, 0, command.Reply{Err: reason})
	}
}

func (m *Machine) closeConnectionOf(id command.ConnID) {
	if conn := m.connection(id); conn != nil {
		m.closeConnection(conn, false)
		m.answer(id, 0, command.Reply{})
	}
}

// closeConnection takes whether the client is lost, and so has not closed it itself.
func (m *Machine) closeConnection(c *connection, lost bool) {
	if c.gone {
		return
	}
	c.gone, c.lost = true, lost
	m.count(c, -1, 0)
	m.schedule(&c.timer, c)
	m.run(c)
	if c.job != 0 {
		for _, ch := range c.channels {
			m.refreeze(ch)
		}
	}
}

func (c *connection) advance(m *Machine) (done bool) {
	for ch := m.firstChannel(c); ch != nil; ch = m.firstChannel(c) {
		if m.env.Spent() || ch.settling != nil {
			return false
		}
		m.suspend(ch)
	}
	done = forEach(m, &c.suspended, m.startExpiry) && c.closing == 0 && forEach(m, &c.owned, m.deleteQueue)
	if done {
		m.removeConnection(c)
	}
	return done
}

func (c *connection) walkTask(w *codec.Walker) { w.Flags(&c.lost) }

func (c *connection) outlivesRestart() bool { return c.durable }
