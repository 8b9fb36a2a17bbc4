package broker

import (
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/queue"
)

// A link is the part of a channel that can outlast its connection. While it is
// suspended, the channel has no consumer and belongs to its virtual host's nobody.
// Users know such a link as a kept link.
type link struct {
	spec        command.Attach
	vhost, user string
	receipts    receipts
	// The cursor of a consumer that browsed, and the id of its queue.
	cursor  *queue.Cursor
	browsed uint64
	// A suspended link waits for the end of a connection or of one of its
	// sessions, or else lasts until a time.
	awaits command.ConnID
	until  message.Millis

	// extended says that its record has the fields below, which the first level's lacks.
	extended bool
	node     linkNode
	since    message.Millis // when it was suspended
	ofToken  bool           // its client's rights were not those of a stored user

	// account is nil unless the link is recoverable and registered.
	account *linkAccount
}

// A linkName has the user in it, so that nobody can take another's link.
type linkName struct {
	user, container, name string
	publishes             bool
}

func (l *link) name() linkName {
	return linkName{l.user, l.spec.Container, l.spec.Name, l.spec.Publishes}
}

func (l *link) walk(w *codec.Walker) {
	w.Record(func() {
		w.Record(func() { l.spec.Walk(w) })
		w.String(&l.vhost)
		w.String(&l.user)
		l.receipts.walk(w)
		codec.Optional(w, &l.cursor, func(c *queue.Cursor) { c.Walk(w) })
		codec.Uint(w, &l.browsed)
		codec.Uint(w, &l.awaits)
		codec.Int(w, &l.until)
		w.Extension(l.extended, func() {
			w.Flags(&l.extended, &l.ofToken, &l.node.isExchange)
			w.String(&l.node.name)
			codec.Int(w, &l.since)
			codec.Uint(w, &l.receipts.owner)
		})
	})
	if w.Reading() && !l.extended {
		l.node = firstLevelNode(&l.spec)
	}
}

func (ch *channel) suspended() bool { return ch.conn.id == 0 }

// isOfStoredUser reports whether the catalog's permissions give the client its rights.
func (c *connection) isOfStoredUser() bool { return c.opened.Token == nil && !c.opened.Trusted }

// register lists a link wherever it is looked for, and counts it against its user.
// Its connection, and what it awaits, must not change until unregister.
func (m *Machine) register(ch *channel) {
	l, v := ch.link, ch.conn.vhost
	v.links.Put(l.name(), ch)
	v.linksByID.Put(ch.byID(), ch)
	if conn := m.conns[l.awaits]; conn != nil {
		conn.suspended.Put(ch.byID(), ch)
	}
	if l.spec.Recoverable {
		m.index.linksByUser.Add(ch)
		m.countLink(ch)
	}
	if ch.suspended() {
		m.index.linksByNode.Add(ch)
	}
	if ch.suspended() && !l.extended {
		m.firstLevelLinks.Put(ch.byID(), ch)
	}
}

func (m *Machine) unregister(ch *channel) {
	l, v := ch.link, ch.conn.vhost
	v.links.Delete(l.name())
	v.linksByID.Delete(ch.byID())
	if conn := m.conns[l.awaits]; conn != nil {
		conn.suspended.Delete(ch.byID())
	}
	if l.spec.Recoverable {
		m.index.linksByUser.Remove(ch)
		m.uncountLink(ch)
	}
	if ch.suspended() {
		m.index.linksByNode.Remove(ch)
		m.firstLevelLinks.Delete(ch.byID())
	}
}

// endLink follows the closing of a link's channel.
func (m *Machine) endLink(ch *channel) {
	m.unregister(ch)
	m.discardReceipts(ch.link)
}
