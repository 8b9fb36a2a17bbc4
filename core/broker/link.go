package broker

import (
	"maps"
	"slices"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/queue"
)

// maxLinks bounds the links that clients can leave behind in one virtual host.
const maxLinks = 1_000_000

// A link is the part of a channel that can outlast its connection. While it is
// suspended, the channel has no consumer and belongs to its virtual host's nobody.
type link struct {
	spec        command.Attach
	vhost, user string
	receipts    map[string]command.Verdict
	// The cursor of a consumer that browsed, and the id of its queue.
	cursor  *queue.Cursor
	browsed uint64
	// A suspended link waits for the end of a connection or of one of its
	// sessions, or else lasts until a time.
	awaits command.ConnID
	until  message.Millis
}

// A linkName has the user in it, so that nobody can take another's link.
type linkName struct {
	user, container, name string
	publishes             bool
}

func (l *link) name() linkName {
	return linkName{l.user, l.spec.Container, l.spec.Name, l.spec.Publishes}
}

func (l *link) sortedReceipts() (list []command.Receipt) {
	for _, key := range slices.Sorted(maps.Keys(l.receipts)) {
		list = append(list, command.Receipt{Key: key, Verdict: l.receipts[key]})
	}
	return list
}

func (l *link) walk(w *codec.Walker) {
	w.Record(func() {
		w.Record(func() { l.spec.Walk(w) })
		w.String(&l.vhost)
		w.String(&l.user)
		receipts := l.sortedReceipts()
		codec.List(w, &receipts, func(r *command.Receipt) {
			w.String(&r.Key)
			codec.Uint(w, &r.Verdict)
			if w.Reading() {
				l.setReceipt(r.Key, r.Verdict)
			}
		})
		codec.Optional(w, &l.cursor, func(c *queue.Cursor) { c.Walk(w) })
		codec.Uint(w, &l.browsed)
		codec.Uint(w, &l.awaits)
		codec.Int(w, &l.until)
	})
}

func (l *link) setReceipt(key string, v command.Verdict) {
	if l.receipts == nil {
		l.receipts = map[string]command.Verdict{}
	}
	l.receipts[key] = v
}

func (ch *channel) suspended() bool { return ch.conn.id == 0 }

func (m *Machine) register(ch *channel) {
	ch.conn.vhost.links[ch.link.name()] = ch
	ch.conn.vhost.linksByID.Put(ch.byID(), ch)
	if conn := m.conns[ch.link.awaits]; conn != nil {
		conn.suspended.Put(ch.byID(), ch)
	}
}

func (m *Machine) unregister(ch *channel) {
	delete(ch.conn.vhost.links, ch.link.name())
	ch.conn.vhost.linksByID.Delete(ch.byID())
	if conn := m.conns[ch.link.awaits]; conn != nil {
		conn.suspended.Delete(ch.byID())
	}
}
