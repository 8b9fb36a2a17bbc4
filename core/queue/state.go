package queue

import (
	"bytes"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/message"
)

// Walk encodes or decodes the queue's counters and cursors. Notes are stored apart.
func (q *Queue) Walk(w *codec.Walker) {
	for _, t := range [...]*tally{&q.ready, &q.out} {
		for _, n := range [...]*int64{&t.transient.count, &t.transient.bytes, &t.durable.count, &t.durable.bytes} {
			codec.Int(w, n)
		}
	}
	codec.List(w, &q.lanes, func(l **lane) {
		if !w.Reading() {
			w.Record(func() { (*l).walk(w) })
			return
		}
		*l = new(lane)
		w.Record(func() { (*l).walk(w) })
		(*l).Lane = q.env.Store.Lane(q.id, (*l).priority)
	})
	codec.Int(w, &q.expiry)
	codec.Int(w, &q.indexFrom)
	w.Flags(&q.hasShared)
	q.walkBacklog(w)
	if q.window != nil {
		q.window.Walk(w)
	}
}

// Restart accounts for a standalone node's new start. Transient messages are gone,
// and so is the record of who held what. Each held message is ready again, unless it is
// in kept, which lists those of durable links. Those before the mark count as redelivered.
func (q *Queue) Restart(kept []Held) {
	before := codec.Encode(q.Walk)
	if q.out.durable.count > 0 || q.expiry != message.Never {
		q.expiry = q.env.Now // the lanes get new heads, whose expiry must be checked
	}
	q.ready.durable.count += q.out.durable.count
	q.ready.durable.bytes += q.out.durable.bytes
	q.ready, q.out = tally{durable: q.ready.durable}, tally{}
	q.clearBacklog()
	for _, l := range q.lanes {
		l.head, l.nextFloor = l.floor, l.floor
		l.older, l.newer = 0, 0
		l.frontier = 0
		l.requeued = nil
		l.redeliveredBefore = max(l.redeliveredBefore, l.mark)
		l.mark = 0
	}
	for n := range q.notes.All() {
		switch n.state {
		case held:
			q.setState(n, requeued)
			q.index(n.Held)
		case waiting:
			q.ready.add(&n.Held, -1)
			q.out.add(&n.Held, 1)
		}
	}
	for _, h := range kept {
		q.setState(q.noteFor(h), held)
		q.ready.add(&h, -1)
		q.out.add(&h, 1)
	}
	if q.purge != nil {
		q.purge.next = 0 // held messages that it has passed are ready now
	}
	if !bytes.Equal(before, codec.Encode(q.Walk)) {
		q.Changed(true)
	}
}

// ClearMarks is for a clean stop, once every held message has been requeued or is held
// by a durable link. Notes then show exactly which messages were delivered, so the next
// Restart need not flag all those before the marks as redelivered.
func (q *Queue) ClearMarks() {
	for _, l := range q.lanes {
		if l.mark > 0 {
			l.mark = 0
			q.Changed(true)
		}
	}
}

// Reconfigure changes the settings that a policy can, on a live queue. Reindex must follow.
func (q *Queue) Reconfigure(s Settings) {
	ttl := q.ttl
	q.Settings = s
	if q.ttl != ttl {
		q.expiry, q.reindex = q.env.Now, new(Place)
		q.Changed(q.durable)
	}
}

// Reindex tells the index by time when the requeued messages expire, after a change
// of the time to live. Until it is done it must be called again.
func (q *Queue) Reindex() (done bool) {
	if q.reindex == nil {
		return true
	}
	for n := range q.notes.AllFrom(q.reindex.key()) {
		if q.env.Spent() {
			*q.reindex = n.Place()
			return false
		}
		q.env.Charge(1)
		if n.state == requeued {
			q.index(q.read(n.Position).Held)
		}
	}
	q.reindex = nil
	return true
}

// WalkTask encodes or decodes how far Purge and Reindex have come.
func (q *Queue) WalkTask(w *codec.Walker) {
	codec.Optional(w, &q.purge, func(p *purge) {
		codec.Uint(w, &p.next)
		codec.Uint(w, &p.count)
	})
	codec.Optional(w, &q.reindex, func(p *Place) { codec.Uint(w, p) })
}
