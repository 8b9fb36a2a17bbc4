package storage

import (
	"encoding/binary"
	"fmt"
	"math/bits"

	"github.com/cockroachdb/pebble/v2"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

const (
	// These bound the bytes that one miss loads.
	minReadAhead, maxReadAhead = 16 << 10, 512 << 10
	// Shorter ranges are deleted key by key: many range deletes slow Pebble down.
	shortRange = 256
)

type laneID struct {
	queue    uint64
	priority uint8
}

func (id laneID) key(dst []byte, durable bool, seq uint64) []byte {
	dst = append(dst, spaceOf(durable), messageKind)
	dst = append(binary.BigEndian.AppendUint64(dst, id.queue), id.priority)
	return binary.BigEndian.AppendUint64(dst, seq)
}

func seqOf(key []byte) uint64 { return binary.BigEndian.Uint64(key[len(key)-8:]) }

// A lane lays its cached pages, and the ranges that it has cleared, over Pebble.
type lane struct {
	store         *Store
	id            laneID
	pages         map[uint64]*page
	tail, reading *page // the last appended to and the last found, to spare the map
	cleared       []*clearing
	loadedTo      uint64 // where the last run that was read ends
	readAhead     int    // and its bytes
	spilled       bool   // the transient range may hold some of its messages
}

// A clearing is a range delete that Pebble does not have yet.
type clearing struct {
	lane      *lane
	from, to  uint64
	transient bool
}

func (l *lane) find(number uint64) *page {
	if p := l.tail; p != nil && p.number == number {
		return p
	}
	if p := l.reading; p == nil || p.number != number {
		l.reading = l.pages[number]
	}
	return l.reading
}

func (l *lane) page(number uint64) *page {
	p := l.find(number)
	if p == nil {
		p = l.store.cache.add(l, number)
	}
	return p
}

func (l *lane) Append(seq uint64, m *message.Message, durable bool) {
	s, p := l.store, l.page(seq/pageSlots)
	if left := l.tail; left != p {
		if l.tail = p; left != nil {
			s.dropIfSpent(left)
		}
	}
	bit := s.cache.fill(p, seq, m, durable)
	p.unwritten |= bit
	if durable {
		p.noteAppend(bit, s.open)
	}
	if s.writesPromptly(p, durable) {
		s.touch(p, cost(m))
		s.wrote(cost(m), durable)
	}
	if s.ahead != nil && durable {
		s.log(p).added |= bit
	}
}

func (l *lane) Delete(seq uint64, durable bool) {
	s, p, bit := l.store, l.page(seq/pageSlots), slotBit(seq)
	freed := s.cache.empty(p, seq)
	if p.unwritten&bit != 0 || p == l.tail { // the consumer keeps up
		s.cache.slack = min(s.cache.slack+freed, s.cache.maxSlack)
	}
	if durable {
		p.durable |= bit
	}
	if s.writesPromptly(p, durable) || p.unwritten&bit == 0 {
		s.consumed += int64(max(freed, messageOverhead))
	}
	switch {
	case p.added&bit != 0:
		p.added &^= bit
		s.unsealed -= freed - deleteCost
	case s.ahead != nil && durable:
		s.log(p).removed |= bit
		s.wrote(deleteCost, true)
	case p.unwritten&bit == 0:
		s.wrote(deleteCost, durable)
	}
	if p.unwritten&bit == 0 {
		p.deleted |= bit
		s.touch(p, deleteCost)
		return
	}
	p.unwritten &^= bit
	if s.writesPromptly(p, durable) {
		s.unmoved.bytes -= freed
	}
	s.dropIfSpent(p)
}

func (l *lane) DeleteRange(from, to uint64) {
	s := l.store
	if to-from <= shortRange {
		for e, ok := l.Next(from, to); ok; e, ok = l.Next(e.Seq+1, to) {
			l.Delete(e.Seq, l.find(e.Seq/pageSlots).durable&slotBit(e.Seq) != 0)
		}
		return
	}
	for _, p := range l.pages {
		first := p.number * pageSlots
		for seq := max(from, first); seq < min(to, first+pageSlots); seq++ {
			s.cache.empty(p, seq)
			p.unwritten &^= slotBit(seq)
			p.added &^= slotBit(seq)
		}
		s.dropIfSpent(p)
	}
	c := &clearing{l, from, to, l.spilled}
	l.cleared = append(l.cleared, c)
	s.unmoved.clearings = append(s.unmoved.clearings, c)
	s.consumed += bulkCost
	s.wrote(deleteCost, true)
	s.unmoved.bytes += changeOverhead
	if s.ahead != nil {
		s.ahead.open.clearings = append(s.ahead.open.clearings, c)
	}
}

func (l *lane) Release() {
	l.tail = nil
	for _, p := range l.pages {
		l.store.dropIfSpent(p)
	}
}

func (l *lane) Next(from, to uint64) (store.Entry, bool) {
	noneStoredBefore := from
	for from < to {
		number := from / pageSlots
		end := min(to, (number+1)*pageSlots)
		if end <= noneStoredBefore && l.find(number) == nil {
			from = end
			continue
		}
		p, span := l.page(number), slotSpan(from, end)
		if end <= noneStoredBefore {
			p.known |= span
		}
		candidates := (p.live | ^p.known) & span
		if candidates == 0 {
			from = end
			continue
		}
		from = number*pageSlots + uint64(bits.TrailingZeros64(candidates))
		if m := p.messages[from%pageSlots]; m != nil {
			return store.Entry{Seq: from, Message: m, Written: p.writtenBy(slotBit(from))}, true
		}
		noneStoredBefore = l.load(from, to)
	}
	return store.Entry{}, false
}

// load fills unknown slots from there on. It returns the first stored number that
// it did not load, or else to. It reads further while a reader uses all that it is given.
func (l *lane) load(from, to uint64) uint64 {
	budget := minReadAhead
	if from == l.loadedTo {
		budget = min(max(2*l.readAhead, budget), maxReadAhead)
	}
	next, filled := l.loadSpace(from, to, budget, true, nil)
	if l.spilled {
		next, filled = l.loadSpace(from, next, budget, false, filled)
	}
	for _, p := range append(filled, l.page(from/pageSlots)) {
		if first := p.number * pageSlots; first < next {
			p.known |= slotSpan(max(from, first), min(next, first+pageSlots))
		}
	}
	if to-from > 1 {
		l.loadedTo, l.readAhead = next, budget
	}
	return next
}

// loadSpace adds the pages that it fills to filled.
func (l *lane) loadSpace(from, to uint64, budget int, durable bool, filled []*page) (next uint64, _ []*page) {
	next = to
	l.store.iterate(l.id.key(nil, durable, from), l.id.key(nil, durable, to), func(it *pebble.Iterator) {
		var p *page
		previous := new(message.Message)
		for valid := it.First(); valid; {
			seq := seqOf(it.Key())
			if c := l.clearingOf(seq); c != nil {
				valid = it.SeekGE(l.id.key(nil, durable, c.to))
				continue
			}
			if budget <= 0 {
				next = seq
				return
			}
			if p == nil || p.number != seq/pageSlots {
				p = l.page(seq / pageSlots)
				filled, budget = append(filled, p), budget-pageCost
			}
			if budget -= messageOverhead; p.known&slotBit(seq) == 0 {
				m := &message.Message{Exchange: previous.Exchange, RoutingKey: previous.RoutingKey}
				w := codec.Reader(valueAt(it))
				if w.Message(m); w.Finish() != nil {
					fail(fmt.Sprintf("message %d of queue %d", seq, l.id.queue), w.Err())
				}
				l.store.cache.fill(p, seq, m, durable)
				if s := l.store; p.leaving() && p.changed > s.moved { // only a move frees it, and the cache does not count it
					s.touch(p, cost(m))
					s.wrote(cost(m), false)
				}
				budget, previous = budget-len(m.Data), m
			}
			valid = it.Next()
		}
	})
	return next, filled
}

func (l *lane) clearingOf(seq uint64) *clearing {
	for _, c := range l.cleared {
		if c.from <= seq && seq < c.to {
			return c
		}
	}
	return nil
}
