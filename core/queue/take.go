package queue

import (
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

// A Taker is the id of a consumer, or of a channel that gets messages one by one.
type Taker uint64

// nobody owns the group of a message that waits for its retry.
const nobody Taker = 0

// maxWaiting bounds the messages in back-off, each of which has a note in memory.
// A queue that has so many delivers no more until some are due.
const maxWaiting = 250_000

// A Search is how looking for a message ended.
type Search uint8

const (
	// None is there for this taker.
	None Search = iota
	// Found one.
	Found
	// Expired is what the one found has; drop it and look again.
	Expired
	// Unwanted by a cursor that discards; drop it and look again.
	Unwanted
	// Unfinished means that the command has used up its steps.
	Unfinished
)

// Next finds the message that a taker should get. The cursor may be nil.
func (q *Queue) Next(t Taker, c *Cursor) (it Item, s Search) {
	switch {
	case q.waiting != nil && q.waiting.Len() >= maxWaiting:
	case c != nil:
		it, s = q.nextAt(c, t)
	case q.grouped:
		it, s = q.nextInGroups(t)
	default:
		var ok bool
		if it, ok = q.first(); ok {
			s = Found
		}
	}
	// A message that expires at once still goes to a consumer that is waiting.
	if s == Found && it.expires < q.env.Now {
		s = Expired
	}
	return it, s
}

// A Delivery is what a consumer is told of a message.
type Delivery struct {
	Message     *message.Message
	Failures    uint32
	Redelivered bool
	// After is the epoch that must be durable first.
	After store.Epoch
}

// Show returns an item as a browser sees it, and leaves it ready.
func (q *Queue) Show(it *Item) Delivery {
	d := Delivery{Message: q.open(it)}
	if it.durable {
		d.After = it.written
	}
	if q.Type == Stream {
		d.Message = d.Message.Annotated(message.Table{{Name: StreamOffset, Value: int64(it.Seq())}})
		return d
	}
	n := q.notes[it.Position]
	if d.Redelivered = n != nil || it.Seq() < q.laneOf(it.Position).suspect; n != nil {
		d.Failures = n.failures
	}
	return d
}

// Take gives an item to a taker, who must then Remove or Requeue it.
func (q *Queue) Take(it *Item, t Taker) Delivery {
	d := q.Show(it)
	if l := q.laneOf(it.Position); it.durable {
		d.After = max(d.After, l.markPast(it.Seq(), q.env.Store.Open()))
	}
	q.hold(it, true)
	q.Own(it.Held, t)
	return d
}

// Drop removes an item, and returns its message if the queue dead-letters.
func (q *Queue) Drop(it *Item) (m *message.Message) {
	if q.DeadLetters {
		m = q.open(it)
	}
	q.env.Steps--
	q.env.SpendOn(int(it.size))
	it.Group = ""
	q.hold(it, false)
	q.Remove(it.Held)
	return m
}

func (q *Queue) hold(it *Item, stays bool) {
	l := q.laneOf(it.Position)
	atHead := it.Seq() == l.head
	if atHead {
		l.pass(it.Seq())
	}
	if q.notes[it.Position] != nil || !atHead && stays {
		q.setState(q.noteFor(it.Held), held)
	}
	q.ready.add(it.Held, -1)
	q.out.add(it.Held, 1)
	q.Changed(it.durable)
}

// Remove deletes a held message.
func (q *Queue) Remove(h Held) {
	q.disown(h)
	q.unindex(h)
	if n := q.notes[h.Position]; n != nil {
		q.dropNote(n)
	}
	if h.shared {
		q.unrefer(h)
	}
	q.laneOf(h.Position).remove(h.Seq(), h.durable)
	q.out.add(h, -1)
	q.Changed(h.durable)
}

// An Attempt is how a delivery that is requeued ended.
type Attempt struct {
	// Counts toward the delivery limit.
	Counts bool
	// Failed, rather than returned, for the choice of a back-off.
	Failed      bool
	Annotations message.Table
}

// Requeue puts a held message back in its place, at once or after a back-off.
// If the message is over its delivery limit, it stays held and Requeue is false.
func (q *Queue) Requeue(h Held, a Attempt) bool {
	n := q.noteFor(h)
	n.annotate(a.Annotations)
	if a.Counts && n.failures+1 != 0 {
		n.failures++
	}
	if int64(n.failures) > q.deliveryLimit {
		return false
	}
	wait := q.backOff(a.Failed, n.failures)
	if wait == 0 {
		q.makeReady(n)
		return true
	}
	// At the instant of its expiry it would still go to a consumer that is waiting.
	n.due = min(q.env.Now.Add(wait), h.expires.Add(1))
	q.disown(h)
	q.setState(n, waiting)
	q.Own(h, nobody)
	q.Changed(h.durable)
	return true
}

func (q *Queue) makeReady(n *note) {
	q.disown(n.Held)
	q.setState(n, returned)
	q.out.add(n.Held, -1)
	q.ready.add(n.Held, 1)
	if n.expires != message.Never || q.ttl != message.Never { // a policy may have changed it
		q.index(q.mustFind(n.Position).Held)
	}
	q.regroup(n.Held)
	for _, c := range q.cursors {
		c.Revisit(n.Position)
	}
	q.Changed(n.durable)
}

// EndWaits makes ready the messages whose back-off is over.
func (q *Queue) EndWaits() {
	for ; q.waiting != nil && q.env.Steps > 0; q.env.Steps-- {
		r, _ := q.waiting.Min()
		if r.due > q.env.Now {
			return
		}
		q.makeReady(q.notes[r.at])
	}
}

// Deadline is when a message may next expire or end its back-off.
func (q *Queue) Deadline() message.Millis {
	if q.waiting == nil {
		return q.expiry
	}
	r, _ := q.waiting.Min()
	return min(q.expiry, r.due)
}
