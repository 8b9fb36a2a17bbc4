package queue

// A Place is a Position as a number that rises in the order of delivery, from 0.
type Place uint64

const priorityBits = 0xff << seqBits

// Place returns where p stands.
func (p Position) Place() Place { return Place(p) ^ priorityBits }

// NextPriority returns the start of the next lower priority, if there is one.
func (p Place) NextPriority() (Place, bool) {
	next := p&priorityBits + 1<<seqBits
	return next, next != 0
}

// ReadyFrom returns the first ready message from a place on. It changes nothing.
func (q *Queue) ReadyFrom(place Place) (Item, bool) {
	start := Position(place ^ priorityBits)
	for _, l := range q.lanes {
		var from uint64
		if l.priority > start.priority() {
			continue
		} else if l.priority == start.priority() {
			from = start.Seq()
		}
		for p, ok := l.firstFrom(from); ok; p, ok = l.firstFrom(p.Seq() + 1) {
			if it, ok := q.findReady(p); ok {
				return it, true
			}
		}
	}
	return Item{}, false
}

// Counts are a queue's numbers besides Ready and Len. OutBytes covers held and waiting messages.
type Counts struct{ Waiting, ReadyBytes, OutBytes, Durable, DurableBytes uint64 }

// Counts returns the queue's counts.
func (q *Queue) Counts() Counts {
	c := Counts{
		ReadyBytes: uint64(q.ready.bytes()), OutBytes: uint64(q.out.bytes()),
		Durable: uint64(q.ready.durable.count + q.out.durable.count), DurableBytes: uint64(q.ready.durable.bytes + q.out.durable.bytes),
	}
	if q.waiting != nil {
		c.Waiting = uint64(q.waiting.Len())
	}
	return c
}
