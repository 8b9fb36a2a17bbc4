package broker

import (
	"github.com/tandemq/tandemq/core/body"
	"github.com/tandemq/tandemq/core/dedup"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

const (
	// A message of largeBody or more is stored once for several queues, at every level.
	largeBody = 32 << 10
	// So is one whose copies would take manyCopies together. Below that, and below
	// smallestShared, a copy is cheaper than a reference.
	manyCopies     = 64 << 10
	smallestShared = 256
	// A message that moves on keeps its body, unless its stand-in would outgrow maxStandIn.
	maxStandIn = 1 << 10
)

// store puts a message along m.route, and keeps it from its queues' consumers until
// due. from is the body that it shared where it was before, if any. It reports whether
// the message is stored durably anywhere.
func (m *Machine) store(msg *message.Message, from body.Body, due message.Millis) (durable bool) {
	r := &m.route
	msg.Arrived = m.env.Now
	delayed := due > m.env.Now
	var shared refs
	if (len(r.queues) > 1 || from.ID != 0) && (!delayed || m.env.Rules.SharesAnyBody) {
		var count holders
		for _, q := range r.queues {
			count.add(q.Stores(msg) || delayed && q.durable)
		}
		shared = m.share(msg, from, count)
	}
	m.env.Charge(stepsPerEnqueue*len(r.queues) + stepsPerBranch*max(len(r.queues)-1, 0))
	for _, q := range r.queues {
		stores := q.Stores(msg)
		durable = durable || stores
		if delayed {
			m.delay(&q.delayed, msg, shared.of(q.durable), due)
			m.changed(q, q.durable)
		} else {
			q.Enqueue(msg, shared.of(stores))
		}
		q.traffic.Published++
		m.enqueued = m.enqueued.add(q.id<<32 ^ q.Len())
		m.wake(q)
	}
	if len(r.delays) > 0 {
		durable = m.delayAtExchanges(msg, from) || durable
	}
	if len(r.windows) > 0 && !r.leadsNowhere() {
		m.rememberAtExchanges(msg)
	}
	return durable
}

// enqueue puts a message in one queue, without routing.
func (m *Machine) enqueue(q *queueState, msg *message.Message, from body.Body) {
	m.env.Charge(stepsPerEnqueue)
	q.Enqueue(msg, m.shareAmong(msg, from, 1, q.Stores(msg)))
}

func (m *Machine) rememberAtExchanges(msg *message.Message) {
	view := m.env.Inspect(msg)
	key, _ := dedup.KeyOf(view)
	for _, x := range m.route.windows {
		x.window.Add(key, view, 0, m.env.Now)
		m.env.Charge(stepsPerObject)
		m.changed(x, x.durable)
	}
}

// holders counts the queues or delays that are about to get a message.
type holders struct{ durable, transient uint64 }

func (h *holders) add(durable bool) {
	if durable {
		h.durable++
	} else {
		h.transient++
	}
}

// refs are what holders keep in place of the message. Where one is nil, they keep a copy.
type refs struct{ durable, transient *body.Ref }

func (r refs) of(durable bool) *body.Ref {
	if durable {
		return r.durable
	}
	return r.transient
}

func (m *Machine) share(msg *message.Message, from body.Body, count holders) refs {
	return refs{
		durable:   m.shareAmong(msg, from, count.durable, true),
		transient: m.shareAmong(msg, from, count.transient, false),
	}
}

// shareAmong returns nil if each of the holders should keep a copy.
func (m *Machine) shareAmong(msg *message.Message, from body.Body, holders uint64, durable bool) *body.Ref {
	if holders == 0 {
		return nil
	}
	records := store.Space(m.env.Store, durable)
	if from.ID != 0 && m.env.Rules.SharesAnyBody {
		if ref := from.Ref(msg); body.Weight(ref.StandIn) <= maxStandIn {
			from.Retain(records, holders)
			m.env.Charge(stepsPerObject / 2)
			return ref
		}
	}
	weight := body.Weight(msg)
	if !m.worthSharing(msg, weight, int(holders)) {
		m.env.ChargeBytes(weight * int(holders-1))
		return nil
	}
	b := body.Body{ID: m.env.NewID(), Message: msg}
	b.Insert(records, holders)
	m.env.Bodies.Note(b)
	return b.Ref(msg)
}

func (m *Machine) worthSharing(msg *message.Message, weight, holders int) bool {
	switch {
	case holders < 2:
		return false
	case msg.Size() >= largeBody:
		return true
	}
	return m.env.Rules.SharesAnyBody && weight >= smallestShared && (m.bulky || weight*holders >= manyCopies)
}
