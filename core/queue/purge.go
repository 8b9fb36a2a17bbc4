package queue

import (
	"maps"
	"slices"

	"github.com/tandemq/tandemq/core/dedup"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

func (q *Queue) sortedNotes() []*note {
	return slices.SortedFunc(maps.Values(q.notes), func(a, b *note) int { return compareDeliveryOrder(a.Position, b.Position) })
}

// Purge deletes every message that is not held, and returns their number. Its
// cost does not grow with the backlog.
func (q *Queue) Purge() (purged uint64) {
	before := q.Len()
	for _, n := range q.sortedNotes() {
		switch n.state {
		case requeued:
			it := q.mustFind(n.Position)
			q.hold(&it, false)
			q.Remove(it.Held)
		case waiting:
			q.Remove(n.Held)
		default:
			if l := q.laneOf(n.Position); n.Seq() >= l.head {
				q.deleteRange(l, l.head, n.Seq())
				l.advanceHead(n.Seq())
			}
		}
	}
	for _, l := range q.lanes {
		q.deleteRange(l, l.head, l.tail)
		l.head = l.tail
		l.raiseFloor()
	}
	q.ready = tally{}
	q.clearBacklog()
	q.Changed(q.durable)
	return before - q.Len()
}

// deleteRange deletes a range of a lane, and starts sweeps for its references to shared bodies.
func (q *Queue) deleteRange(l *lane, from, to uint64) {
	if from == to {
		return
	}
	l.DeleteRange(from, to)
	if !q.hasShared {
		return
	}
	first, end := q.refKey(position(l.priority, from)), q.refKey(position(l.priority, to))
	q.env.startSweep(first, end, false)
	if q.durable {
		q.env.startSweep(first, end, true)
	}
}

// Delete removes all that the queue has stored, held messages too.
func (q *Queue) Delete() {
	for _, n := range q.sortedNotes() {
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
}
