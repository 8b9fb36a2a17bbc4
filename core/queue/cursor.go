package queue

import (
	"slices"
	"sort"

	"github.com/google/btree"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/message"
)

// StreamOffset is the consumer argument that says where to start in a stream,
// and the header that says where a message stands.
const StreamOffset = "x-stream-offset"

const (
	// maxRevisits bounds the requeued messages that a filtering consumer's cursor lists.
	maxRevisits = 4096
	// seekSteps is the charge for reading a message far from the last one.
	seekSteps = 64
)

// A Filter says whether a consumer wants a message.
type Filter func(m *message.Message, failures uint32) bool

// A Cursor is one consumer's own position in a queue. Only a consumer that
// filters or browses has one.
type Cursor struct {
	// Filter may be nil.
	Filter Filter
	// Browses leaves messages in the queue.
	Browses bool
	// Discards makes Next return the messages that fail the filter, as Unwanted.
	Discards bool
	// Moved is called when the state that Walk covers has changed.
	Moved func()

	// next has, for each priority that the cursor has visited, the first position that
	// it has not looked at. revisits has the messages that were requeued after it had
	// passed them. Both are in the order of delivery.
	next     []Position
	revisits *btree.BTreeG[Position] // nil if there is none
	// notBefore hides the messages that arrived earlier.
	notBefore message.Millis
	index     int // in its queue's cursors
}

// Walk encodes or decodes where the cursor stands.
func (c *Cursor) Walk(w *codec.Walker) {
	revisits := c.listRevisits()
	for _, list := range [...]*[]Position{&c.next, &revisits} {
		codec.List(w, list, func(p *Position) { codec.Uint(w, p) })
	}
	codec.Int(w, &c.notBefore)
	if w.Reading() {
		c.addRevisits(revisits...)
	}
}

// Clone returns a cursor that stands where c does.
func (c *Cursor) Clone() *Cursor {
	clone := &Cursor{next: slices.Clone(c.next), notBefore: c.notBefore}
	clone.addRevisits(c.listRevisits()...)
	return clone
}

func (c *Cursor) listRevisits() (list []Position) {
	if c.revisits != nil {
		c.revisits.Ascend(func(p Position) bool {
			list = append(list, p)
			return true
		})
	}
	return list
}

func (c *Cursor) addRevisits(positions ...Position) {
	for _, p := range positions {
		if c.revisits == nil {
			c.revisits = btree.NewG(16, func(a, b Position) bool { return a.Place() < b.Place() })
		}
		c.revisits.ReplaceOrInsert(p)
	}
}

func (c *Cursor) firstRevisit() (Position, bool) {
	if c.revisits == nil {
		return 0, false
	}
	return c.revisits.Min()
}

// Attach starts a cursor, or resumes one that was loaded.
func (q *Queue) Attach(c *Cursor) {
	if !c.Browses {
		c.index, q.cursors = len(q.cursors), append(q.cursors, c)
	}
}

// Detach ends a cursor.
func (q *Queue) Detach(c *Cursor) {
	last := len(q.cursors) - 1
	if c.index > last || q.cursors[c.index] != c {
		return
	}
	moved := q.cursors[last]
	q.cursors[c.index], moved.index = moved, c.index
	q.cursors = slices.Delete(q.cursors, last, last+1)
	if last <= cap(q.cursors)/4 {
		q.cursors = append([]*Cursor(nil), q.cursors...)
	}
}

// nextIn returns the cursor's entry in next for a priority, and adds one if there is none.
func (c *Cursor) nextIn(priority uint8) *Position {
	i := sort.Search(len(c.next), func(i int) bool { return c.next[i].priority() <= priority })
	if i == len(c.next) || c.next[i].priority() != priority {
		c.next = slices.Insert(c.next, i, position(priority, 0))
		c.Moved()
	}
	return &c.next[i]
}

// Revisit has the cursor look at a position again, and reports whether it had passed it.
func (c *Cursor) Revisit(p Position) (passed bool) {
	if p >= *c.nextIn(p.priority()) {
		return false
	}
	c.addRevisits(p)
	c.Moved()
	return true
}

// revisit tells the cursors of a requeued message.
func (q *Queue) revisit(p Position) {
	const cursorsPerStep = 16
	q.env.Charge(len(q.cursors) / cursorsPerStep)
	for _, c := range q.cursors {
		if !c.Revisit(p) {
			continue
		}
		q.env.Charge(1)
		if c.revisits.Len() > maxRevisits && q.env.Rules.BoundsRevisits {
			c.rewind()
		}
	}
}

// rewind moves a cursor back to its first revisit in each priority, and so needs no
// list. It will look again at messages that it did not want. One that browses must
// never do this, since it would also see again those that it did want.
func (c *Cursor) rewind() {
	c.revisits.Ascend(func(p Position) bool {
		next := c.nextIn(p.priority())
		*next = min(*next, p)
		return true
	})
	c.revisits = nil
}

// Pass moves a cursor past the item that Next found for it.
func (c *Cursor) Pass(p Position) {
	switch first, ok := c.firstRevisit(); {
	case !ok || first != p:
		*c.nextIn(p.priority()) = p + 1
	case c.revisits.Len() == 1:
		c.revisits = nil
	default:
		c.revisits.DeleteMin()
	}
	c.Moved()
}

func (q *Queue) nextAt(c *Cursor, t Taker) (Item, Search) {
	for _, l := range q.lanes {
		if !c.Browses {
			q.atHead(l) // keeps the head from falling behind
		}
		for ; ; q.env.Steps-- {
			if q.env.Steps <= 0 {
				return Item{}, Unfinished
			}
			p, ok := q.candidate(c, l)
			if !ok {
				break
			}
			it, ok := q.findReady(p)
			if !ok || !q.wants(c, &it) {
				if ok && c.Discards {
					return it, Unwanted
				}
				c.Pass(p)
				continue
			}
			if q.grouped && !c.Browses {
				it.Group = q.groupOf(&it)
				if !q.groups.byName.Get(it.Group).allows(t) {
					return Item{}, None // passing it would break its group's order
				}
			}
			return it, Found
		}
	}
	return Item{}, None
}

// candidate returns the next position in a lane that the cursor has not seen.
func (q *Queue) candidate(c *Cursor, l *lane) (Position, bool) {
	if p, ok := c.firstRevisit(); ok && p.priority() == l.priority {
		return p, true
	}
	return l.firstFrom(c.nextIn(l.priority).Seq())
}

// firstFrom returns the first position, from a sequence number on, whose message may be ready.
func (l *lane) firstFrom(from uint64) (Position, bool) {
	if seq := l.head; l.requeued != nil {
		l.requeued.AscendGreaterOrEqual(from, func(first uint64) bool {
			seq = first
			return false
		})
		if seq < l.head {
			return position(l.priority, seq), true
		}
	}
	e, ok := l.Next(max(from, l.head), l.tail)
	return position(l.priority, e.Seq), ok
}

func (q *Queue) wants(c *Cursor, it *Item) bool {
	if it.stored.Arrived < c.notBefore {
		q.env.ChargeBytes(sizeInLane(it))
		return false
	}
	if c.Filter == nil {
		return true
	}
	var failures uint32
	if n := q.note(it.Position); n != nil {
		failures = n.failures
	}
	q.env.SpendOn(int(it.size))
	return c.Filter(q.open(it), failures)
}

// sizeInLane is the bytes that finding an item has read.
func sizeInLane(it *Item) int { return it.stored.Size() }

// End is the offset that a stream's next message will have.
func (q *Queue) End() uint64 {
	if len(q.lanes) == 0 {
		return 0
	}
	return q.lanes[0].tail
}

// SeekOffset starts a stream's cursor at an offset, or at the nearest that exists.
func (q *Queue) SeekOffset(c *Cursor, offset uint64) {
	c.next = []Position{position(0, min(offset, q.End()))}
}

// SeekTime starts a stream's cursor at the first message that arrived from then on.
func (q *Queue) SeekTime(c *Cursor, from message.Millis) {
	c.notBefore = from
	if len(q.lanes) == 0 {
		return
	}
	l := q.lanes[0]
	skipped := sort.Search(int(l.tail-l.head), func(i int) bool {
		it := q.mustFind(position(0, l.head+uint64(i)))
		q.env.Charge(seekSteps)
		q.env.ChargeBytes(sizeInLane(&it))
		return it.stored.Arrived >= from
	})
	q.SeekOffset(c, l.head+uint64(skipped))
}
