package broker

import (
	"cmp"
	"slices"
	"strings"

	"github.com/tandemq/tandemq/core/ordered"
	"github.com/tandemq/tandemq/core/report"
)

// An index has the objects in the orders of their listings, so that a page can
// start at a cursor. A task goes through an owner's objects in the same order,
// which makes the orders of channels, consumers and bindings by source part of the format.
type index struct {
	queues      *ordered.Index[report.Cursor, queueState] // without direct reply-to addresses
	exchanges   *ordered.Index[report.Cursor, exchangeState]
	bindings    *ordered.Index[report.Cursor, binding] // by source
	sources     *ordered.Index[report.Cursor, binding] // by destination, and then source
	connections *ordered.Index[report.Cursor, connection]
	channels    *ordered.Index[report.Cursor, channel] // without suspended links
	consumers   *ordered.Index[report.Cursor, consumer]
	linksByUser *ordered.Index[report.Cursor, channel] // the recoverable ones
	linksByNode *ordered.Index[report.Cursor, channel] // the suspended ones
	// revision rises as queues, exchanges and bindings come and go, unless they are one client's own.
	revision uint64
}

func newIndex() index {
	return index{
		queues: ordered.New(func(q *queueState) report.Cursor {
			return report.Cursor{VHost: q.vhost.Name, Name: q.declared.Name}
		}, compareCursors),
		exchanges: ordered.New(func(x *exchangeState) report.Cursor {
			return report.Cursor{VHost: x.vhost.Name, Name: x.declared.Name}
		}, compareCursors),
		bindings: ordered.New(func(b *binding) report.Cursor {
			return report.Cursor{VHost: b.source.vhost.Name, Name: b.source.declared.Name, Peer: b.To.name(), Key: b.Key, IDs: [3]uint64{b.ID}}
		}, compareCursors),
		sources: ordered.New(func(b *binding) report.Cursor {
			return report.Cursor{Peer: b.source.declared.Name, Key: b.Key, IDs: [3]uint64{b.To.id, b.ID}}
		}, compareInbound),
		connections: ordered.New(func(c *connection) report.Cursor { return byIDs(c.object.id, 0, 0) }, compareCursors),
		channels:    ordered.New(func(ch *channel) report.Cursor { return byIDs(ch.conn.object.id, ch.id, 0) }, compareCursors),
		consumers: ordered.New(func(c *consumer) report.Cursor {
			return byIDs(c.channel.conn.object.id, c.channel.id, c.id)
		}, compareCursors),
		linksByUser: ordered.New(func(ch *channel) report.Cursor { return userCursor(ch.link.user, ch.link.vhost, ch.id) }, compareCursors),
		linksByNode: ordered.New(func(ch *channel) report.Cursor { return ch.link.node.cursor(ch.link.vhost, ch.id) }, compareCursors),
	}
}

func byIDs(a, b, c uint64) report.Cursor { return report.Cursor{IDs: [3]uint64{a, b, c}} }

func compareCursors(a, b report.Cursor) int {
	if a.VHost != b.VHost {
		return strings.Compare(a.VHost, b.VHost)
	}
	if order := strings.Compare(a.Name, b.Name); order != 0 {
		return order
	}
	if a.Peer != b.Peer {
		return strings.Compare(a.Peer, b.Peer)
	}
	if a.Key != b.Key {
		return strings.Compare(a.Key, b.Key)
	}
	return slices.Compare(a.IDs[:], b.IDs[:])
}

// compareInbound puts the destination's id first.
func compareInbound(a, b report.Cursor) int {
	if a.IDs[0] != b.IDs[0] {
		return cmp.Compare(a.IDs[0], b.IDs[0])
	}
	return compareCursors(a, b)
}

func (x *index) addQueue(q *queueState) {
	if !isReplyAddress(q.declared.Name) {
		x.queues.Add(q)
		x.revise(&q.destination)
	}
}

func (x *index) removeQueue(q *queueState) {
	if !isReplyAddress(q.declared.Name) {
		x.queues.Remove(q)
		x.revise(&q.destination)
	}
}

func (x *index) addExchange(e *exchangeState) {
	x.exchanges.Add(e)
	x.revision++
}

func (x *index) removeExchange(e *exchangeState) {
	x.exchanges.Remove(e)
	x.revision++
}

func (x *index) addBinding(b *binding) {
	x.bindings.Add(b)
	x.sources.Add(b)
	x.revise(b.To)
}

func (x *index) removeBinding(b *binding) {
	x.bindings.Remove(b)
	x.sources.Remove(b)
	x.revise(b.To)
}

func (x *index) revise(changed *destination) {
	if changed.queue == nil || !changed.queue.declared.Exclusive {
		x.revision++
	}
}

// firstChannel returns a connection's oldest channel, or nil.
func (m *Machine) firstChannel(c *connection) *channel {
	if len(c.channels) == 0 {
		return nil
	}
	return m.index.channels.First(byIDs(c.object.id, 0, 0))
}

// firstConsumer returns a channel's oldest consumer, or nil.
func (m *Machine) firstConsumer(ch *channel) *consumer {
	if len(ch.consumers) == 0 {
		return nil
	}
	return m.index.consumers.First(byIDs(ch.conn.object.id, ch.id, 0))
}

// firstOutbound returns the first of an exchange's bindings, or nil.
func (m *Machine) firstOutbound(x *exchangeState) *binding {
	if len(x.outbound) == 0 {
		return nil
	}
	return m.index.bindings.First(report.Cursor{VHost: x.vhost.Name, Name: x.declared.Name})
}
