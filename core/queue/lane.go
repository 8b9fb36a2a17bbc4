package queue

import (
	"slices"

	"github.com/google/btree"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

// markAhead is how far a lane's mark is set ahead of its deliveries.
const markAhead = 1024

// A lane is the messages of one priority, by sequence number.
//
//	     floor          nextFloor          head             tail
//	───────┼────────────────┼────────────────┼────────────────┼───────
//	 none  │ held: older    │ held: newer    │ ready          │ none
//
// A message's note, if it has one, overrides "held" and "ready". There are gaps
// where messages have been removed.
type lane struct {
	store.Lane
	priority   uint8
	head, tail uint64
	requeued   *btree.BTreeG[uint64] // the ready messages before head; nil if there is none

	// A restart reads from floor, so floor should follow the oldest message. The lane
	// does not know which that is. It only counts the messages in the two ranges
	// before head, and when older reaches 0 both ranges move up.
	floor, nextFloor uint64
	older, newer     uint64

	// A standalone node does not store each delivery. It stores mark, ahead of them:
	// no durable message from mark on has been delivered. After a crash any message
	// before the mark may have been, so Restart copies mark to redeliveredBefore.
	mark, redeliveredBefore uint64
	// markEpoch is the epoch that stores mark. A delivery before previousMark need
	// only wait for the earlier epoch that stored that.
	markEpoch, previousMarkEpoch store.Epoch
	previousMark                 uint64

	// lastExpiry is when the newest message that is not in the index by time expires,
	// by its own time to live.
	lastExpiry message.Millis
	// In a queue with groups, each ready message before frontier has been set aside
	// with its group, so a search goes on from here.
	frontier uint64
}

func (l *lane) walk(w *codec.Walker) {
	codec.Uint(w, &l.priority)
	for _, n := range [...]*uint64{&l.head, &l.tail, &l.floor, &l.nextFloor, &l.older, &l.newer, &l.mark, &l.redeliveredBefore, &l.frontier} {
		codec.Uint(w, n)
	}
	codec.Int(w, &l.lastExpiry)
}

// laneOf returns nil if the queue has never had that priority.
func (q *Queue) laneOf(p Position) *lane {
	for _, l := range q.lanes { // most queues have one
		if l.priority == uint8(p>>seqBits) {
			return l
		}
	}
	return nil
}

func (q *Queue) laneFor(priority uint8) *lane {
	if l := q.laneOf(position(priority, 0)); l != nil {
		return l
	}
	i, _ := slices.BinarySearchFunc(q.lanes, priority, func(l *lane, p uint8) int { return int(p) - int(l.priority) })
	q.lanes = slices.Insert(q.lanes, i, &lane{Lane: q.env.Store.Lane(q.id, priority), priority: priority})
	return q.lanes[i]
}

// advanceMark keeps the mark ahead of a delivery, and returns the epoch that the
// delivery must wait for. It moves the mark once half of its lead is used, so that a
// consumer who works through a backlog finds it synced already.
func (l *lane) advanceMark(seq uint64, open store.Epoch) store.Epoch {
	if ahead := min(seq+markAhead, l.tail); l.mark <= (seq+ahead)/2 {
		if l.markEpoch != open {
			l.previousMark, l.previousMarkEpoch = l.mark, l.markEpoch
		}
		l.mark, l.markEpoch = ahead, open
	}
	if seq < l.previousMark {
		return l.previousMarkEpoch
	}
	return l.markEpoch
}

func (l *lane) isEmpty() bool { return l.head == l.tail && l.older+l.newer == 0 }

// advanceHead moves the head past a message that stays in the lane.
func (l *lane) advanceHead(seq uint64) {
	l.head = seq + 1
	l.newer++
}

func (l *lane) remove(seq uint64, durable bool) {
	l.Delete(seq, durable)
	switch {
	case seq < l.nextFloor:
		l.older--
	case seq < l.head:
		l.newer--
	}
	l.raiseFloor()
}

// raiseFloor moves both ranges before the head up, if the older one is empty.
func (l *lane) raiseFloor() {
	if l.older > 0 {
		return
	}
	l.floor, l.nextFloor = l.nextFloor, l.head
	l.older, l.newer = l.newer, 0
	if l.older == 0 {
		l.floor = l.head
	}
}

func (l *lane) addRequeued(seq uint64) {
	if l.requeued == nil {
		l.requeued = btree.NewOrderedG[uint64](16)
	}
	l.requeued.ReplaceOrInsert(seq)
}

func (l *lane) dropRequeued(seq uint64) {
	if l.requeued == nil {
		return
	}
	l.requeued.Delete(seq)
	if l.requeued.Len() == 0 {
		l.requeued = nil
	}
}

// first finds the ready message that is first in the order of delivery.
func (q *Queue) first(it *Item) bool {
	if q.ready.count() == 0 {
		return false
	}
	for _, l := range q.lanes {
		if l.requeued != nil {
			seq, _ := l.requeued.Min()
			*it = q.mustFind(position(l.priority, seq))
			return true
		}
		if q.findHead(l, it) {
			return true
		}
	}
	return false
}

// atHead moves a lane's head to its first ready message, and returns that.
func (q *Queue) atHead(l *lane) (it Item, ok bool) {
	ok = q.findHead(l, &it)
	return it, ok
}

func (q *Queue) findHead(l *lane, it *Item) bool {
	for l.head < l.tail {
		// A long run of messages may have been taken from behind the head. They need not be read.
		if n := q.note(position(l.priority, l.head)); n != nil && n.state != requeued {
			l.advanceHead(l.head)
			q.Changed(false)
			continue
		}
		e, ok := l.Next(l.head, l.tail)
		if !ok {
			e.Seq = l.tail
		}
		if e.Seq != l.head {
			l.head = e.Seq
			q.Changed(false)
		}
		if !ok {
			break
		}
		if n := q.note(position(l.priority, e.Seq)); n == nil || n.state == requeued {
			q.fill(it, l.priority, e)
			return true
		}
		l.advanceHead(e.Seq)
		q.Changed(false)
	}
	return false
}
