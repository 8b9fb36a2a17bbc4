package broker

import (
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
)

// suspend keeps a channel if it is a recoverable link, and else closes it.
func (m *Machine) suspend(ch *channel) {
	for _, q := range m.park(ch) {
		m.deleteIfAbandoned(q)
	}
}

// park returns the queues that the channel has left.
func (m *Machine) park(ch *channel) (left []*queueState) {
	l := ch.link
	if l == nil || !l.spec.Recoverable || ch.gone {
		m.closeChannel(ch)
		return nil
	}
	if m.env.Rules.BoundsLinks && ch.isOrphan() {
		m.dropLink(ch)
		return nil
	}
	m.unregister(ch)
	m.leaveConnection(ch)
	m.whole(func() { left, _ = m.leaveQueues(ch) }) // a link has one consumer
	if ch.conn.lost {
		m.env.Charge(ch.unsettled.count / 16)
		for d := range ch.unsettled.between(0, ch.lastTag) {
			if outcome := d.outcomeIf(true); outcome != d.abandon {
				d.abandon = outcome
				ch.unsettled.touch(d)
			}
		}
	}
	if l.spec.Expiry == command.ExpireWithSession || l.spec.Expiry == command.ExpireWithConnection {
		l.awaits = ch.conn.id
	}
	if m.env.Rules.BoundsLinks {
		l.extended, l.since, l.ofToken = true, m.env.Now, !ch.conn.isOfStoredUser()
	}
	ch.unsettled.pack(&m.sparePages)
	ch.conn, ch.resend, l.until = ch.conn.vhost.nobody, nil, message.Never
	m.refreeze(ch)
	m.register(ch)
	m.touch(ch)
	if l.spec.Expiry == command.ExpireOnDetach {
		m.startExpiry(ch)
	}
	return left
}

func (m *Machine) startExpiry(ch *channel) {
	l := ch.link
	m.unregister(ch)
	l.awaits, l.until = 0, m.env.Now.Add(max(l.spec.Timeout, 0))
	m.register(ch)
	m.touch(ch)
	m.schedule(&ch.timer, ch)
	if l.until <= m.env.Now {
		m.closeChannel(ch)
	}
}

func (m *Machine) endSession(id command.ConnID, c *command.EndSession) {
	if conn := m.connection(id); conn != nil {
		m.env.Charge(conn.suspended.Len() / 8)
		for ch := range conn.suspended.All() {
			if spec := &ch.link.spec; spec.Expiry == command.ExpireWithSession && spec.Session == c.Session {
				m.startExpiry(ch)
			}
		}
	}
}
