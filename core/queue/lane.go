package queue

import (
	"slices"

	"github.com/google/btree"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

// markAhead is how many deliveries one synced mark allows.
const markAhead = 1024

// A lane is the messages of one priority.
//
//	floor <= nextFloor <= head <= tail
//
// From head on, a message is ready unless its note says otherwise. Before head,
// it is held unless its note says otherwise. There is none before floor.
type lane struct {
	store.Lane
	priority   uint8
	head, tail uint64
	returned   *btree.BTreeG[uint64] // the ready messages before head

	// A restart reads from floor. To let it rise without knowing each held
	// message, older counts those before nextFloor and newer those up to head.
	floor, nextFloor uint64
	older, newer     uint64

	// No durable message from mark on has been delivered. Those before suspect
	// may have been, before a crash.
	mark, suspect uint64
	// The epoch marked stores mark, and markedBefore stored markBefore.
	marked, markedBefore store.Epoch
	markBefore           uint64

	// The last of the messages that expire in their order does so at lastExpiry.
	lastExpiry message.Millis
	// A grouped queue has sorted the messages before frontier into their groups.
	frontier uint64
}

func (l *lane) walk(w *codec.Walker) {
	codec.Uint(w, &l.priority)
	for _, n := range [...]*uint64{&l.head, &l.tail, &l.floor, &l.nextFloor, &l.older, &l.newer, &l.mark, &l.suspect, &l.frontier} {
		codec.Uint(w, n)
	}
	codec.Int(w, &l.lastExpiry)
}

func (q *Queue) searchLanes(priority uint8) (int, bool) {
	if len(q.lanes) > 0 && q.lanes[0].priority == priority {
		return 0, true
	}
	return slices.BinarySearchFunc(q.lanes, priority, func(l *lane, p uint8) int { return int(p) - int(l.priority) })
}

func (q *Queue) laneOf(p Position) *lane {
	if i, ok := q.searchLanes(p.priority()); ok {
		return q.lanes[i]
	}
	return nil
}

func (q *Queue) laneFor(priority uint8) *lane {
	i, ok := q.searchLanes(priority)
	if !ok {
		q.lanes = slices.Insert(q.lanes, i, &lane{Lane: q.env.Store.Lane(q.id, priority), priority: priority})
	}
	return q.lanes[i]
}

// markPast returns the epoch that stores a mark after seq. It renews the mark half-way,
// so that a consumer who works through a backlog never waits for that.
func (l *lane) markPast(seq uint64, open store.Epoch) store.Epoch {
	if ahead := min(seq+markAhead, l.tail); l.mark <= (seq+ahead)/2 {
		if l.marked != open {
			l.markBefore, l.markedBefore = l.mark, l.marked
		}
		l.mark, l.marked = ahead, open
	}
	if seq < l.markBefore {
		return l.markedBefore
	}
	return l.marked
}

func (l *lane) isEmpty() bool { return l.head == l.tail && l.older+l.newer == 0 }

// pass moves the head past a message that stays in the lane.
func (l *lane) pass(seq uint64) {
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

func (l *lane) raiseFloor() {
	if l.older > 0 {
		return
	}
	l.floor, l.nextFloor, l.older, l.newer = l.nextFloor, l.head, l.newer, 0
	if l.older == 0 {
		l.floor = l.head
	}
}

func (l *lane) addReturned(seq uint64) {
	if l.returned == nil {
		l.returned = btree.NewOrderedG[uint64](16)
	}
	l.returned.ReplaceOrInsert(seq)
}

func (l *lane) dropReturned(seq uint64) {
	if l.returned == nil {
		return
	}
	if l.returned.Delete(seq); l.returned.Len() == 0 {
		l.returned = nil
	}
}

// first returns the message that is next in turn.
func (q *Queue) first() (Item, bool) {
	if q.ready.count() == 0 {
		return Item{}, false
	}
	for _, l := range q.lanes {
		if l.returned != nil {
			seq, _ := l.returned.Min()
			return q.mustFind(position(l.priority, seq)), true
		}
		if it, ok := q.atHead(l); ok {
			return it, true
		}
	}
	return Item{}, false
}

// atHead moves a lane's head to its first ready message, and returns that.
func (q *Queue) atHead(l *lane) (Item, bool) {
	for l.head < l.tail {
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
		if n := q.notes[position(l.priority, e.Seq)]; n == nil || n.state == returned {
			return q.item(l.priority, e), true
		}
		l.pass(e.Seq)
		q.Changed(false)
	}
	return Item{}, false
}
