package queue

import (
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

// A Taker is the id of a consumer, or of a channel that gets messages one by one.
type Taker uint64

// nobody stands for the taker of a waiting message. No taker gets that message's group meanwhile.
const nobody Taker = 0

// maxWaiting bounds the messages in back-off, each of which has a note in memory.
// A queue that has so many delivers no more until some are due.
const maxWaiting = 250_000

// A Search is how looking for a message ended.
type Search uint8

const (
	// None means that there is no message for this taker.
	None Search = iota
	// Found means that the item can be taken.
	Found
	// Expired means that the item has expired. Drop it, and look again.
	Expired
	// Unwanted means that the item fails the filter of a cursor that discards. Drop it, and look again.
	Unwanted
	// Unfinished means that the command has used up its steps.
	Unfinished
)

// Next finds the message that a taker should get. The cursor may be nil.
func (q *Queue) Next(t Taker, c *Cursor, it *Item) (s Search) {
	switch {
	case q.waiting != nil && q.waiting.Len() >= maxWaiting:
	case c != nil:
		*it, s = q.nextAt(c, t)
	case q.grouped:
		*it, s = q.nextInGroups(t)
	case q.first(it):
		s = Found
	}
	// A message that expires at once still goes to a consumer that is waiting.
	if s == Found && it.expires < q.env.Now {
		s = Expired
	}
	return s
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
	n := q.note(it.Position)
	d.Redelivered = n != nil || it.Seq() < q.laneOf(it.Position).redeliveredBefore
	if n != nil {
		d.Failures = n.failures
	}
	return d
}

// Take gives an item to a taker, who must then Remove or Requeue it.
func (q *Queue) Take(it *Item, t Taker) Delivery {
	d := q.Show(it)
	if it.durable {
		d.After = max(d.After, q.laneOf(it.Position).advanceMark(it.Seq(), q.env.Store.Open()))
	}
	q.hold(it, true)
	if it.Group != "" {
		q.Own(it.Held, t)
	}
	return d
}

// Drop removes an item, and returns its message if the queue dead-letters.
func (q *Queue) Drop(it *Item) (m Opened) {
	if q.DeadLetters {
		m = q.Open(it)
	}
	q.env.Steps--
	q.env.Charge(1)
	q.env.SpendOn(int(it.size))
	it.Group = ""
	q.hold(it, false)
	q.Remove(&it.Held)
	return m
}

// hold makes a ready item held. stays is false if it is about to be removed, and so needs no new note.
func (q *Queue) hold(it *Item, stays bool) {
	l := q.laneOf(it.Position)
	atHead := it.Seq() == l.head
	if atHead {
		l.advanceHead(it.Seq())
	}
	if q.note(it.Position) != nil || !atHead && stays {
		q.setState(q.noteFor(it.Held), held)
	}
	q.leaveBacklog(it.Position)
	q.ready.add(&it.Held, -1)
	q.out.add(&it.Held, 1)
	q.Changed(it.durable)
}

// Remove deletes a held message.
func (q *Queue) Remove(h *Held) {
	if h.Group != "" {
		q.disown(*h)
	}
	if h.expires != message.Never {
		q.unindex(*h)
	}
	if n := q.note(h.Position); n != nil {
		q.dropNote(n)
	}
	if h.shared {
		q.releaseBody(*h)
	}
	q.laneOf(h.Position).remove(h.Seq(), h.durable)
	q.out.add(h, -1)
	q.trimWindow()
	q.Changed(h.durable)
}

// An Attempt is how a delivery that is requeued ended.
type Attempt struct {
	// Counts says that the delivery counts towards the delivery limit.
	Counts bool
	// Failed says that the consumer reported a failure. It chooses the back-off.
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
	if q.purge != nil {
		q.Remove(&h)
		q.purge.count++
		return true
	}
	wait := q.backOff(a.Failed, n.failures)
	if wait == 0 {
		q.makeReady(n)
		return true
	}
	// The wait ends early if the message expires. It ends just after that, since at the
	// instant of its expiry a message still goes to a consumer that is waiting.
	n.due = min(q.env.Now.Add(wait), h.expires.Add(1))
	q.disown(h)
	q.setState(n, waiting)
	q.Own(h, nobody)
	q.Changed(h.durable)
	return true
}

// IsLastAttempt reports whether Requeue may find a held message over its delivery limit.
func (q *Queue) IsLastAttempt(h Held) bool {
	var failures int64
	if n := q.note(h.Position); n != nil {
		failures = int64(n.failures)
	}
	return failures >= q.deliveryLimit
}

func (q *Queue) makeReady(n *note) {
	q.disown(n.Held)
	q.setState(n, requeued)
	q.out.add(&n.Held, -1)
	q.ready.add(&n.Held, 1)
	// A policy may have changed the time to live since the note was made.
	if n.expires != message.Never || q.ttl != message.Never {
		q.index(q.read(n.Position).Held)
	}
	q.setAsideRequeued(n.Held)
	q.revisit(n.Position)
	q.Changed(n.durable)
}

// HasWaiting reports whether any message is in back-off.
func (q *Queue) HasWaiting() bool { return q.waiting != nil }

// EndWaits makes ready the messages whose back-off is over, and reports whether there were any.
func (q *Queue) EndWaits() (ended bool) {
	for ; q.waiting != nil && q.env.Steps > 0; q.env.Steps-- {
		r, _ := q.waiting.Min()
		if r.due > q.env.Now {
			break
		}
		q.makeReady(q.note(r.at))
		ended = true
	}
	return ended
}

// Deadline is when a message may next expire or end its back-off.
func (q *Queue) Deadline() message.Millis {
	if q.waiting == nil {
		return q.expiry
	}
	r, _ := q.waiting.Min()
	return min(q.expiry, r.due)
}
