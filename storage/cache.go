package storage

import (
	"math/bits"

	"github.com/tandemq/tandemq/core/message"
)

const (
	// Estimates of memory.
	pageCost        = 768
	messageOverhead = 160
	deleteCost      = 32
	// bulkCost stands for the unknown size of a range.
	bulkCost = 16 << 20
)

func cost(m *message.Message) int { return messageOverhead + len(m.Data) }

// A cache keeps pages in the order of their creation, and evicts the oldest.
type cache struct {
	ring         page // ring.next is the oldest
	bytes, limit int  // of the pages in the ring
	// extraBytes lets the cache exceed its limit while consumers keep up, so that a
	// short burst is delivered from memory. It rises, up to maxExtraBytes, by the size
	// of each message that is consumed soon after its append. It falls when pages
	// are evicted, and when a checkpoint writes more than was consumed.
	extraBytes, maxExtraBytes int
}

func (c *cache) init(limit, maxExtraBytes int) {
	c.ring.prev, c.ring.next, c.limit, c.maxExtraBytes = &c.ring, &c.ring, limit, maxExtraBytes
}

func (c *cache) reduceExtraBytes(bytes int) { c.extraBytes = max(c.extraBytes-bytes, 0) }

func (c *cache) add(l *lane, number uint64) *page {
	p := &page{lane: l, number: number}
	c.admit(p)
	if l.pages == nil {
		l.pages = map[uint64]*page{}
	}
	l.pages[number] = p
	l.mostPages = max(l.mostPages, len(l.pages))
	c.resize(p, pageCost)
	return p
}

// admit makes a page the newest in the ring, unless it is in the ring already.
func (c *cache) admit(p *page) {
	if p.evicted() {
		p.prev, p.next = c.ring.prev, &c.ring
		p.prev.next, c.ring.prev = p, p
		c.bytes += p.bytes
	}
}

func (c *cache) resize(p *page, by int) {
	p.bytes += by
	if !p.evicted() {
		c.bytes += by
	}
}

// fill puts a message in its slot, and returns the slot's bit.
func (c *cache) fill(p *page, seq uint64, m *message.Message, durable bool) (bit uint64) {
	bit = slotBit(seq)
	p.messages[seq%pageSlots] = m
	p.known |= bit
	p.live |= bit
	if durable {
		p.durable |= bit
	}
	c.resize(p, cost(m))
	return bit
}

// empty clears a slot, and returns the cost of the message that it held in memory.
func (c *cache) empty(p *page, seq uint64) (freed int) {
	if m := p.messages[seq%pageSlots]; m != nil {
		freed = cost(m)
		c.resize(p, -freed)
	}
	p.messages[seq%pageSlots] = nil
	p.known |= slotBit(seq)
	p.live &^= slotBit(seq)
	return freed
}

func (c *cache) evict(p *page) {
	if !p.evicted() {
		p.prev.next, p.next.prev = p.next, p.prev
		p.prev, p.next = nil, nil
		c.bytes -= p.bytes
	}
}

func (c *cache) drop(p *page) {
	c.evict(p)
	l := p.lane
	delete(l.pages, p.number)
	l.shrinkPages()
	if l.tail == p {
		l.tail = nil
	}
	if l.reading == p {
		l.reading = nil
	}
	p.lane = nil
}

// dropIfUnneeded drops a clean page, if it is evicted or empty.
// An empty tail stays, since the next append would bring it back.
func (s *Store) dropIfUnneeded(p *page) {
	if p.lane != nil && p.changed <= s.checkpointed && (p.evicted() || p.live == 0 && p.lane.tail != p) {
		s.cache.drop(p)
	}
}

// shed lets go of the messages that Pebble has, if the page is evicted and cannot be dropped yet.
func (s *Store) shed(p *page) {
	if p.lane == nil || !p.evicted() || p.stored > s.checkpointed {
		return
	}
	stored := p.live &^ p.unwritten
	for rest := stored; rest != 0; rest &= rest - 1 {
		s.cache.empty(p, uint64(bits.TrailingZeros64(rest)))
	}
	p.known &^= stored
}

// Trim evicts pages until the cache is within its bound. One with changes is dropped
// only after their checkpoint. Call it between commands. Reads call it too, so that a
// long command does not keep all that it has read.
func (s *Store) Trim() {
	s.endCheckpoints()
	for c := &s.cache; c.bytes > c.limit+c.extraBytes; {
		s.evictOldest()
	}
	s.noteUnwritten()
}

func (s *Store) evictOldest() {
	c := &s.cache
	p := c.ring.next
	c.reduceExtraBytes(p.bytes / 2)
	c.evict(p)
	if p.changed > s.checkpointed || p.unwritten != 0 {
		s.shed(p)
	}
	if p.unwritten != 0 || p.changed > s.checkpointBegun {
		// Only a checkpoint can free the page, so its bytes count towards the next one.
		s.markDirty(p, p.bytes)
		s.wrote(p.bytes, false)
	}
	s.dropIfUnneeded(p)
}

// DropCaches frees the memory that only saves time. What Pebble lacks is freed by the next checkpoint.
func (s *Store) DropCaches() {
	s.endCheckpoints()
	s.cache.extraBytes = 0
	for s.cache.bytes > 0 {
		s.evictOldest()
	}
	for _, r := range [...]*records{s.durable, s.transient} {
		r.forgetReads()
		r.gaps = gaps{}
	}
	// A reservation of all Pebble's cache pushes its blocks out.
	release := s.blocks.Reserve(blockCacheBytes)
	release()
	s.noteUnwritten()
}
