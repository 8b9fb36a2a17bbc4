package broker

import (
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/store"
)

func (m *Machine) attach(ch *channel, c *command.Attach) *command.Error {
	if ch.link != nil || ch.lastTag > 0 || len(ch.consumers) > 0 {
		return command.Refuse(command.PreconditionFailed, "link '%s' needs a new channel", c.Name)
	}
	conn := ch.conn
	l := m.newLink(conn, c)
	old := conn.vhost.links.Get(l.name())
	if old != nil && (old.settling != nil || m.mayBeDropped(old)) {
		return errWait
	}
	if err := m.roomForLink(ch, old, c); err != nil {
		return err
	}
	m.env.ChargeBytes(sizeOfNames(c))
	var state *command.LinkState
	if old != nil {
		state = m.takeOver(old, ch, l)
		if ch.gone {
			m.discardReceipts(l)
			return nil
		}
	}
	if l.extended && l.receipts.owner == 0 {
		l.receipts.owner = ch.id
	}
	store.Forget(m.env.Store, false, ch.key())
	ch.link, ch.lastTag = l, max(ch.lastTag, c.LastTag)
	m.trackPages(ch)
	ch.unsettled.changeAll()
	m.register(ch)
	m.touch(ch)
	if l.spec.Durable && !conn.durable {
		store.Forget(m.env.Store, false, conn.key())
		conn.durable = true
		m.changed(conn, true)
	}
	m.reply(ch, c.On, command.Reply{Link: state})
	return nil
}

func (m *Machine) newLink(conn *connection, c *command.Attach) *link {
	l := &link{spec: *c, vhost: conn.vhost.Name, user: conn.opened.User}
	l.spec.On, l.spec.Durable = command.On{}, c.Durable && c.Recoverable
	switch {
	case !c.Recoverable:
	case m.env.Rules.BoundsLinks:
		l.extended, l.ofToken = true, !conn.isOfStoredUser()
	default:
		l.node = firstLevelNode(c)
	}
	return l
}

// takeOver closes the channel that has l's name, and moves what it kept to ch and l.
func (m *Machine) takeOver(old, ch *channel, l *link) *command.LinkState {
	if !old.suspended() {
		err := command.Refuse(command.Stolen, "link '%s' has been attached again by container '%s'", l.spec.Name, l.spec.Container)
		m.tell(old, command.Effect{Kind: command.Failed, Reply: &command.Reply{Err: err}})
		if old.link.spec.Expiry == command.ExpireOnDetach {
			old.link.spec.Expiry = command.ExpireNever // the link is not left detached
		}
		m.suspend(old)
	}
	defer m.closeChannel(old)
	if old.gone || ch.gone || old.link.spec.Node != l.spec.Node {
		return nil
	}
	state := &command.LinkState{LastTag: old.lastTag, Publishes: m.inheritReceipts(l, old.link)}
	l.cursor, l.browsed = old.link.cursor, old.link.browsed
	if l.extended {
		l.node = old.link.node
	}
	for d := range old.unsettled.between(0, old.lastTag) {
		moved := *d
		moved.consumer = nil
		m.env.Charge(1)
		m.release(old, d)
		m.hold(ch, &moved)
		state.Deliveries = append(state.Deliveries, moved.tag)
	}
	ch.lastTag, ch.overdue = old.lastTag, old.overdue
	m.schedule(&ch.timer, ch)
	return state
}

func (m *Machine) findLink(ch *channel, c *command.FindLink) *command.Error {
	var r command.Reply
	if found := ch.conn.vhost.links.Get(linkName{ch.conn.opened.User, c.Container, c.Name, c.Publishes}); found != nil {
		if m.mayBeDropped(found) {
			return errWait
		}
		r.Name = found.link.spec.Terminus
	}
	m.reply(ch, c.On, r)
	return nil
}
