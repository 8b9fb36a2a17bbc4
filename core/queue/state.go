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
	for _, n := range q.sortedNotes() {
		switch n.state {
		case held:
			q.setState(n, requeued)
			q.index(n.Held)
		case waiting:
			q.ready.add(n.Held, -1)
			q.out.add(n.Held, 1)
		}
	}
	for _, h := range kept {
		q.setState(q.noteFor(h), held)
		q.ready.add(h, -1)
		q.out.add(h, 1)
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

// Reconfigure changes the settings that a policy can, on a live queue.
func (q *Queue) Reconfigure(s Settings) {
	ttl := q.ttl
	q.Settings = s
	if q.ttl == ttl {
		return
	}
	q.expiry = q.env.Now
	for _, n := range q.sortedNotes() {
		if n.state == requeued {
			q.index(q.mustFind(n.Position).Held)
		}
	}
	q.Changed(q.durable)
}
