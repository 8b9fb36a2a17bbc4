package storage

import (
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

const (
	pageSlots = 64

	// Estimates of memory.
	pageCost        = 640
	messageOverhead = 160
	deleteCost      = 32
	// bulkCost stands for the unknown size of a range, or of a body that queues shared.
	bulkCost = 16 << 20
)

func cost(m *message.Message) int { return messageOverhead + len(m.Data) }

func slotBit(seq uint64) uint64 { return 1 << (seq % pageSlots) }

// slotSpan has the bits of [from, to), which lie in one page.
func slotSpan(from, to uint64) uint64 { return (1<<(to-from) - 1) << (from % pageSlots) }

// A page caches 64 consecutive sequence numbers of a lane.
type page struct {
	lane       *lane // nil once the page is dropped
	number     uint64
	prev, next *page // nil once the page is leaving
	messages   [pageSlots]*message.Message
	bytes      int

	// One bit for each slot.
	known     uint64 // the page overrides the disk
	live      uint64 // holds a message
	durable   uint64
	unwritten uint64 // the message has not been moved to Pebble
	deleted   uint64 // the deletion has not
	// The durable messages that the open epoch has added and removed, for the journal.
	added, removed uint64

	changed store.Epoch // the page stays until this is written
	// appended has the last two epochs with a durable append, the newer first. Any earlier one is on disk.
	appended [2]struct {
		epoch store.Epoch
		slots uint64
	}
	logged store.Epoch // of the last change for the journal
}

func (p *page) noteAppend(bit uint64, open store.Epoch) {
	if a := &p.appended; a[0].epoch != open {
		a[1], a[0].epoch, a[0].slots = a[0], open, 0
	}
	p.appended[0].slots |= bit
}

// writtenBy is an epoch by which a slot's message is on disk.
func (p *page) writtenBy(bit uint64) store.Epoch {
	for _, a := range &p.appended {
		if a.slots&bit != 0 {
			return a.epoch
		}
	}
	return 0
}

// leaving pages have been evicted, and only wait for their changes to be written.
func (p *page) leaving() bool { return p.next == nil }

// A cache keeps pages in the order of their creation, and evicts the oldest.
type cache struct {
	ring         page // ring.next is the oldest
	bytes, limit int  // of the pages in the ring
	// slack adds to the limit. Consumers earn it, and a backlog that grows uses it up.
	slack, maxSlack int
}

func (c *cache) init(limit, maxSlack int) {
	c.ring.prev, c.ring.next, c.limit, c.maxSlack = &c.ring, &c.ring, limit, maxSlack
}

func (c *cache) useSlack(bytes int) { c.slack = max(c.slack-bytes, 0) }

func (c *cache) add(l *lane, number uint64) *page {
	p := &page{lane: l, number: number, prev: c.ring.prev, next: &c.ring}
	p.prev.next, c.ring.prev = p, p
	if l.pages == nil {
		l.pages = map[uint64]*page{}
	}
	l.pages[number] = p
	c.resize(p, pageCost)
	return p
}

func (c *cache) resize(p *page, by int) {
	if p.bytes += by; !p.leaving() {
		c.bytes += by
	}
}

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

func (c *cache) unlink(p *page) {
	if !p.leaving() {
		p.prev.next, p.next.prev = p.next, p.prev
		p.prev, p.next = nil, nil
		c.bytes -= p.bytes
	}
}

func (c *cache) drop(p *page) {
	c.unlink(p)
	l := p.lane
	if delete(l.pages, p.number); len(l.pages) == 0 {
		l.pages = nil
	}
	if l.tail == p {
		l.tail = nil
	}
	if l.reading == p {
		l.reading = nil
	}
	p.lane = nil
}

// dropIfSpent drops a page that the disk can stand in for, if it is evicted or
// empty. An empty tail stays, since the next append would bring it back.
func (s *Store) dropIfSpent(p *page) {
	if p.lane != nil && p.changed <= s.written && (p.leaving() || p.live == 0 && p.lane.tail != p) {
		s.cache.drop(p)
	}
}

// Trim evicts pages until the cache is within its bound. Those with changes
// go once those are in Pebble. Call it between commands.
func (s *Store) Trim() {
	s.endMoves()
	for c := &s.cache; c.bytes > c.limit+c.slack; {
		p := c.ring.next
		c.useSlack(p.bytes / 2)
		c.unlink(p)
		if p.unwritten != 0 || p.changed > s.moved {
			s.touch(p, p.bytes)
			s.wrote(p.bytes, false)
		}
		s.dropIfSpent(p)
	}
}
