package storage

import (
	"encoding/binary"
	"fmt"
	"maps"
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
	// firstWindow is how many numbers a load looks at. It doubles while none has a message.
	firstWindow = 4096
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

// A lane implements store.Lane. A read looks in its cached pages first, and then in
// Pebble, where it skips the ranges that are about to be deleted.
type lane struct {
	store *Store
	id    laneID
	pages map[uint64]*page
	// mostPages is how large that map has been.
	mostPages int
	holes     holes
	// tail is the page last appended to, and reading the one last found. They save lookups in pages.
	tail, reading *page
	rangeDeletes  []*rangeDelete // oldest first
	// loadedTo is where the last load from Pebble ended, and readAhead was its budget in bytes.
	loadedTo  uint64
	readAhead int
	// hasTransientOnDisk says that Pebble's transient range may hold some of the lane's messages.
	hasTransientOnDisk bool
}

// A rangeDelete is a deletion of [from, to) that Pebble does not have yet.
type rangeDelete struct {
	lane      *lane
	from, to  uint64
	transient bool // it covers the transient range too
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

// shrinkPages gives back the room of dropped pages, which a map never does by itself.
func (l *lane) shrinkPages() {
	switch {
	case len(l.pages) == 0:
		l.pages, l.mostPages = nil, 0
	case l.mostPages > 64 && len(l.pages) < l.mostPages/8:
		l.pages, l.mostPages = maps.Collect(maps.All(l.pages)), len(l.pages)
	}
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
		l.tail = p
		if left != nil {
			s.dropIfUnneeded(left)
		}
	}
	l.holes.endAt(seq)
	s.messageSize.add(cost(m))
	bit := s.cache.fill(p, seq, m, durable)
	p.unwritten |= bit
	if durable {
		p.recordAppend(bit, s.open)
	}
	if s.goesToPebble(p, durable) {
		s.markDirty(p, cost(m))
		s.wrote(cost(m), durable)
	}
	if s.ahead != nil && durable {
		s.log(p).added |= bit
	}
}

// Delete empties a slot. The journal and Pebble each need to hear of the deletion
// only if they have been given the message.
func (l *lane) Delete(seq uint64, durable bool) {
	s, p, bit := l.store, l.page(seq/pageSlots), slotBit(seq)
	inPebble := p.unwritten&bit == 0
	freed := s.cache.empty(p, seq) // 0 if the message was not cached
	if durable {
		p.durable |= bit // the slot may have been unknown, and the deletion needs its key
	}

	// A message that is deleted this soon shows that consumers keep up.
	if !inPebble || p == l.tail {
		s.cache.extraBytes = min(s.cache.extraBytes+freed, s.cache.maxExtraBytes)
	}
	// A message that was never to leave memory does not count as consumed.
	if inPebble || s.goesToPebble(p, durable) {
		s.consumed += int64(max(freed, messageOverhead))
		s.deletedBytes += int64(freed)
		if freed == 0 {
			s.deletedBytes += int64(s.messageSize.estimate(s.inherited))
		}
	}

	// What the open epoch commits.
	switch {
	case p.added&bit != 0:
		// The same epoch appended the message, so the journal gets neither change.
		p.added &^= bit
		s.unsealed -= freed - deleteCost
	case s.ahead != nil && durable:
		// An earlier entry of the journal has the message, and a replay would bring it back.
		s.log(p).removed |= bit
		s.wrote(deleteCost, true)
	case inPebble:
		// No journal is involved, but the epoch must not look empty.
		s.wrote(deleteCost, durable)
	}

	// What the next checkpoint writes: a deletion more, or a message less.
	if inPebble {
		p.deleted |= bit
		s.markDirty(p, deleteCost)
		return
	}
	p.unwritten &^= bit
	if s.goesToPebble(p, durable) {
		s.dirty.bytes -= freed
	}
	s.dropIfUnneeded(p)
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
		s.dropIfUnneeded(p)
	}
	c := &rangeDelete{l, from, to, l.hasTransientOnDisk}
	l.rangeDeletes = append(l.rangeDeletes, c)
	s.dirty.rangeDeletes = append(s.dirty.rangeDeletes, c)
	s.consumed += bulkCost
	s.deletedBytes += bulkCost
	s.wrote(deleteCost, true)
	s.dirty.bytes += changeOverhead
	if s.ahead != nil {
		s.ahead.open.rangeDeletes = append(s.ahead.open.rangeDeletes, c)
	}
}

// endRangeDelete forgets the oldest range delete, which Pebble now has.
func (l *lane) endRangeDelete() {
	l.rangeDeletes = l.rangeDeletes[1:]
	if len(l.rangeDeletes) == 0 {
		l.rangeDeletes = nil
	}
}

func (l *lane) Release() {
	l.tail, l.holes = nil, nil
	for _, p := range l.pages {
		l.store.dropIfUnneeded(p)
	}
}

func (l *lane) Next(from, to uint64) (e store.Entry, found bool) {
	at := from
	for at < to && !found {
		end, resume := to, to
		if next, ok := l.holes.after(at); ok && next.from < to {
			end, resume = next.from, next.to
		}
		e, found = l.search(at, end)
		at = resume
	}
	if found {
		to = e.Seq
	}
	if to > from && to-from >= worthHole {
		l.holes.add(from, to)
	}
	return e, found
}

// search is Next, without the help of holes.
func (l *lane) search(from, to uint64) (store.Entry, bool) {
	// Pebble has no message in [from, noneStoredBefore) that is not also cached.
	noneStoredBefore := from
	window := uint64(firstWindow)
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
		l.store.Trim()
		// The window keeps a load from reading far ahead through tombstones.
		noneStoredBefore = l.load(from, from+min(window, to-from))
		window = max(window, 2*window)
	}
	return store.Entry{}, false
}

// load reads messages in [from, to) from Pebble into their unknown slots, up to a
// budget of bytes. The budget doubles while each load begins where the last ended.
// It returns the first stored number that it did not load, or else to.
func (l *lane) load(from, to uint64) uint64 {
	budget := minReadAhead
	if from == l.loadedTo {
		budget = min(max(2*l.readAhead, budget), maxReadAhead)
	}
	next, filled := l.loadSpace(from, to, budget, true, nil)
	if l.hasTransientOnDisk {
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

// loadSpace loads from the durable or the transient range, and appends the pages
// that it fills to filled.
func (l *lane) loadSpace(from, to uint64, budget int, durable bool, filled []*page) (next uint64, _ []*page) {
	next = to
	l.store.iterate(l.id.key(nil, durable, from), l.id.key(nil, durable, to), func(it *pebble.Iterator) {
		defer func() {
			l.store.tombstonesPassed += max(0, stepsOf(it)-it.Stats().ForwardStepCount[pebble.InterfaceCall])
		}()
		var p *page
		previous := new(message.Message)
		for valid := it.First(); valid; {
			seq := seqOf(it.Key())
			if c := l.rangeDeleteOver(seq); c != nil {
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
			budget -= messageOverhead
			if p.known&slotBit(seq) == 0 {
				m := &message.Message{Exchange: previous.Exchange, RoutingKey: previous.RoutingKey}
				w := codec.Reader(valueAt(it))
				w.Message(m)
				if w.Finish() != nil {
					fail(fmt.Sprintf("message %d of queue %d", seq, l.id.queue), w.Err())
				}
				l.store.cache.admit(p)
				l.store.cache.fill(p, seq, m, durable)
				l.store.messageSize.add(cost(m))
				budget, previous = budget-len(m.Data), m
			}
			valid = it.Next()
		}
	})
	return next, filled
}

func (l *lane) rangeDeleteOver(seq uint64) *rangeDelete {
	for _, c := range l.rangeDeletes {
		if c.from <= seq && seq < c.to {
			return c
		}
	}
	return nil
}
