package bench

import (
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"time"
)

// maxSpan is how far, in messages, the record of a flow reaches past its first missing one.
const maxSpan = 1 << 30

// A flow is one publisher's messages through one queue.
type flow struct {
	// publisher is nil if the messages are from an earlier run.
	publisher *publisher
	// arrived counts each number once.
	arrived atomic.Uint64

	// seen has a bit for each number from base on. All before base have arrived.
	seen []uint64
	base uint64
	// end is one more than the highest number so far.
	end uint64
}

// mark records a number that is less than maxSpan past base, and says whether it is new.
func (f *flow) mark(number uint64) bool {
	if number < f.base {
		return false
	}
	word, bit := int((number-f.base)/64), uint64(1)<<(number%64)
	if word >= len(f.seen) {
		f.seen = append(f.seen, make([]uint64, word+16-len(f.seen))...)
	}
	if f.seen[word]&bit != 0 {
		return false
	}
	f.seen[word] |= bit
	f.end = max(f.end, number+1)
	for len(f.seen) > 0 && f.seen[0] == math.MaxUint64 {
		f.seen, f.base = f.seen[1:], f.base+64
	}
	return true
}

// gaps counts the numbers that were skipped. A flow that lacks its start was
// partly drained before, which may have left any gaps.
func (f *flow) gaps() uint64 {
	if f.base == 0 && (len(f.seen) == 0 || f.seen[0]&1 == 0) {
		return 0
	}
	return f.end - f.arrived.Load()
}

// Faults counts what a broker must never do.
type Faults struct {
	Lost     uint64 `json:"lost"`
	Repeated uint64 `json:"repeated"`
	// Reordered messages reached a consumer after a later one of their publisher.
	Reordered uint64 `json:"reordered"`
	Damaged   uint64 `json:"damaged"`
	// Misrouted messages reached a queue that they were not sent to.
	Misrouted uint64 `json:"misrouted"`
}

func (f *Faults) add(other Faults) {
	f.Lost += other.Lost
	f.Repeated += other.Repeated
	f.Reordered += other.Reordered
	f.Damaged += other.Damaged
	f.Misrouted += other.Misrouted
}

// A queue is what the consumers of one queue share.
type queue struct {
	name string
	// backlog says that the messages are from an earlier run, whose clock and publishers are unknown.
	backlog bool

	mu    sync.Mutex
	flows map[uint16]*flow
}

// A checker judges and times what one consumer receives.
type checker struct {
	queue *queue
	noise noise
	// batch holds the stamps since the last call of record.
	batch []stamp
	// next is, for each publisher, one more than the highest number that this consumer has had.
	next map[uint16]uint64

	faults  Faults
	latency histogram
	bytes   uint64
	last    time.Duration
	// received leaves out repeats and strays, so that they cannot hide a loss.
	received atomic.Uint64
}

func newChecker(q *queue, n noise) *checker {
	return &checker{queue: q, noise: n, next: map[uint16]uint64{}}
}

// take keeps no reference to body.
func (c *checker) take(body []byte) {
	c.bytes += uint64(len(body))
	if s, intact := c.noise.read(body); intact {
		c.batch = append(c.batch, s)
		return
	}
	c.faults.Damaged++
	c.received.Add(1)
}

// record accounts for the batch, which arrived at now, and lets its publishers go on.
func (c *checker) record(now time.Duration) error {
	if len(c.batch) == 0 {
		return nil
	}
	c.queue.mu.Lock()
	defer c.queue.mu.Unlock()
	for rest := c.batch; len(rest) > 0; {
		n := 1
		for n < len(rest) && rest[n].publisher == rest[0].publisher {
			n++
		}
		if err := c.recordFlow(rest[:n], now); err != nil {
			return err
		}
		rest = rest[n:]
	}
	c.batch, c.last = c.batch[:0], now
	return nil
}

// recordFlow takes stamps of one publisher.
func (c *checker) recordFlow(stamps []stamp, now time.Duration) error {
	id := stamps[0].publisher
	f := c.queue.flows[id]
	if f == nil && !c.queue.backlog {
		c.faults.Misrouted += uint64(len(stamps))
		return nil
	}
	if f == nil {
		f = &flow{}
		c.queue.flows[id] = f
	}
	next, fresh := c.next[id], uint64(0)
	for _, s := range stamps {
		if s.number >= f.base+maxSpan {
			return fmt.Errorf("message %d arrived while one of over %d before it is still missing", s.number, maxSpan)
		}
		if !f.mark(s.number) {
			c.faults.Repeated++
			continue
		}
		if s.number < next {
			c.faults.Reordered++
		}
		next, fresh = max(next, s.number+1), fresh+1
		if !c.queue.backlog {
			c.latency.add(s.age(now))
		}
	}
	c.next[id] = next
	f.arrived.Add(fresh)
	c.received.Add(fresh)
	if f.publisher != nil {
		f.publisher.room.raise()
	}
	return nil
}
