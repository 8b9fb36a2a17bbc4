package queue

import (
	"github.com/tandemq/tandemq/core/dedup"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

// A purge is under way. It takes effect at its end, so it also deletes what arrives meanwhile.
type purge struct {
	next  Place // of the first note that it has not seen
	count uint64
}

// Purging reports whether Purge must be called again. Until it is done, the
// queue's counts are wrong, and nothing may be taken or dropped.
func (q *Queue) Purging() bool { return q.purge != nil }

// Purge deletes every message that is not held, and returns their number so far.
// Its cost grows with the notes, and not with the backlog.
func (q *Queue) Purge() (purged uint64, done bool) {
	if q.purge == nil {
		q.purge = new(purge)
	}
	p, before := q.purge, q.Len()
	done = q.purgeNotes(p)
	if done {
		for _, l := range q.lanes {
			q.deleteRange(l, l.head, l.tail)
			l.head = l.tail
			l.raiseFloor()
		}
		q.ready, q.purge = tally{}, nil
		q.clearBacklog()
	}
	q.Changed(q.durable)
	p.count += before - q.Len()
	return p.count, done
}

func (q *Queue) purgeNotes(p *purge) (done bool) {
	for n := range q.notes.AllFrom(p.next.key()) {
		if q.env.Spent() {
			p.next = n.Place()
			return false
		}
		q.env.Charge(1)
		switch n.state {
		case requeued:
			it := q.read(n.Position)
			q.hold(&it, false)
			q.Remove(&it.Held)
		case waiting:
			q.Remove(&n.Held)
		default:
			if l := q.laneOf(n.Position); n.Seq() >= l.head {
				q.deleteRange(l, l.head, n.Seq())
				l.advanceHead(n.Seq())
			}
		}
	}
	return true
}

// deleteRange deletes a range of a lane, and starts sweeps for its references to shared bodies.
func (q *Queue) deleteRange(l *lane, from, to uint64) {
	if from == to {
		return
	}
	l.DeleteRange(from, to)
	q.env.Charge(4 * stepsPerRecord)
	if !q.hasShared {
		return
	}
	first, end := q.refKey(position(l.priority, from)), q.refKey(position(l.priority, to))
	q.env.startSweep(first, end, false)
	if q.durable {
		q.env.startSweep(first, end, true)
	}
}

// Delete removes all that the queue has stored, held messages too. Until it is
// done it must be called again, and nothing else may be.
func (q *Queue) Delete() (done bool) {
	q.purge, q.reindex = nil, nil
	for n := range q.notes.All() {
		if q.env.Spent() {
			return false
		}
		q.dropNote(n)
	}
	for _, l := range q.lanes {
		if q.Len() > 0 {
			q.deleteRange(l, l.floor, l.tail)
		}
		l.Release()
	}
	q.clearBacklog()
	if q.indexFrom != message.Never {
		q.env.Discard(q.id, q.durable, store.Expiry)
	}
	if q.window != nil {
		q.env.Discard(q.id, q.durable, dedup.Kinds()...)
	}
	return true
}
