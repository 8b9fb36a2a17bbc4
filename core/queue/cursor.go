package queue

import (
	"slices"
	"sort"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/message"
)

// StreamOffset is the consumer argument that says where to start in a stream,
// and the header that says where a message stands.
const StreamOffset = "x-stream-offset"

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
	next, revisits []Position
	// notBefore hides the messages that arrived earlier.
	notBefore message.Millis
}

// Walk encodes or decodes where the cursor stands.
func (c *Cursor) Walk(w *codec.Walker) {
	for _, list := range [...]*[]Position{&c.next, &c.revisits} {
		codec.List(w, list, func(p *Position) { codec.Uint(w, p) })
	}
	codec.Int(w, &c.notBefore)
}

// Clone returns a cursor that stands where c does.
func (c *Cursor) Clone() *Cursor {
	return &Cursor{next: slices.Clone(c.next), revisits: slices.Clone(c.revisits), notBefore: c.notBefore}
}

// Attach starts a cursor, or resumes one that was loaded.
func (q *Queue) Attach(c *Cursor) {
	if !c.Browses {
		q.cursors = append(q.cursors, c)
	}
}

// Detach ends a cursor.
func (q *Queue) Detach(c *Cursor) {
	q.cursors = slices.DeleteFunc(q.cursors, func(other *Cursor) bool { return other == c })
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

// Revisit has the cursor look at a position again, if it has passed it.
func (c *Cursor) Revisit(p Position) {
	if i, found := slices.BinarySearchFunc(c.revisits, p, compareDeliveryOrder); !found && p < *c.nextIn(p.priority()) {
		c.revisits = slices.Insert(c.revisits, i, p)
		c.Moved()
	}
}

// Pass moves a cursor past the item that Next found for it.
func (c *Cursor) Pass(p Position) {
	if len(c.revisits) > 0 && c.revisits[0] == p {
		c.revisits = c.revisits[1:]
	} else {
		*c.nextIn(p.priority()) = p + 1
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
				if !q.groups.byName[it.Group].allows(t) {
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
	if len(c.revisits) > 0 && c.revisits[0].priority() == l.priority {
		return c.revisits[0], true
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
		return false
	}
	if c.Filter == nil {
		return true
	}
	var failures uint32
	if n := q.notes[it.Position]; n != nil {
		failures = n.failures
	}
	q.env.SpendOn(int(it.size))
	return c.Filter(q.open(it), failures)
}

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
		return q.mustFind(position(0, l.head+uint64(i))).stored.Arrived >= from
	})
	q.SeekOffset(c, l.head+uint64(skipped))
}
