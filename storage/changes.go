package storage

import (
	"cmp"
	"math/bits"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

// A changeSet is what one entry of the journal, or one batch for Pebble, holds.
type changeSet struct {
	bytes     int
	changes   []*change
	pages     []*page
	clearings []*clearing
	writes    []write // taken from the pages when the set is closed
}

// A write stores a message or, if that is nil, deletes a run of count.
type write struct {
	lane    laneID
	seq     uint64
	message *message.Message
	count   uint32
	durable bool
}

func (set *changeSet) isEmpty() bool { return len(set.changes)+len(set.pages)+len(set.clearings) == 0 }

// take notes what a page's slots hold now.
func (set *changeSet) take(p *page, slots uint64) {
	for ; slots != 0; slots &= slots - 1 {
		slot := uint64(bits.TrailingZeros64(slots))
		w := write{p.lane.id, p.number*pageSlots + slot, p.messages[slot], 1, p.durable>>slot&1 == 1}
		if n := len(set.writes) - 1; n >= 0 && set.writes[n].precedes(&w) {
			set.writes[n].count++
		} else {
			set.writes = append(set.writes, w)
		}
	}
}

// precedes reports whether both delete, and next goes on where w ends.
func (w *write) precedes(next *write) bool {
	return w.message == nil && next.message == nil && w.lane == next.lane && w.durable == next.durable && w.seq+uint64(w.count) == next.seq
}

// erase lets Pebble drop a long run's files unread.
func (w *write) erase(out *pebble.Batch, key []byte) (err error) {
	end := w.seq + uint64(w.count)
	if w.count > shortRange {
		return out.DeleteRange(w.lane.key(key, w.durable, w.seq), w.lane.key(nil, w.durable, end), nil)
	}
	for seq := w.seq; seq < end && err == nil; seq++ {
		// A message's key is set only once, so its deletion need leave no tombstone.
		err = out.SingleDelete(w.lane.key(key, w.durable, seq), nil)
	}
	return err
}

// encodedSize is seldom less than what fill writes.
func (set *changeSet) encodedSize() int {
	const perKey = 32
	size := perKey * (2 + 4*len(set.clearings))
	for _, c := range set.changes {
		size += perKey + len(c.key) + len(c.value)
	}
	for _, w := range set.writes {
		if size += perKey * min(int(w.count), shortRange); w.message != nil {
			size += perKey + len(w.message.Exchange) + len(w.message.RoutingKey) + len(w.message.Data)
		}
	}
	return size
}

func (set *changeSet) fill(out *pebble.Batch) (err error) {
	var (
		key, value []byte
		encoder    codec.Walker
	)
	for _, c := range set.changes {
		if key = c.in.diskKey(key[:0], c.key); c.deleted {
			err = cmp.Or(err, out.Delete(key, nil))
		} else {
			err = cmp.Or(err, out.Set(key, c.value, nil))
		}
	}
	for _, w := range set.writes {
		if key = w.lane.key(key[:0], w.durable, w.seq); w.message == nil {
			err = cmp.Or(err, w.erase(out, key[:0]))
			continue
		}
		encoder = codec.Writer(value[:0])
		encoder.Envelope(w.message)
		encoder.Len(len(w.message.Data))
		value = encoder.Buffer()
		op := out.SetDeferred(len(key), len(value)+len(w.message.Data))
		copy(op.Key, key)
		copy(op.Value[copy(op.Value, value):], w.message.Data)
		err = cmp.Or(err, op.Finish())
	}
	for _, c := range set.clearings {
		for _, durable := range [...]bool{true, false} {
			if durable || c.transient {
				err = cmp.Or(err, out.DeleteRange(c.lane.id.key(nil, durable, c.from), c.lane.id.key(nil, durable, c.to), nil))
			}
		}
	}
	return err
}

// writesPromptly reports whether a message of the page goes to Pebble with the next move.
func (s *Store) writesPromptly(p *page, durable bool) bool {
	return durable || s.replicated || p.leaving()
}

// touch keeps a page in memory until its changes are in Pebble.
func (s *Store) touch(p *page, bytes int) {
	if p.changed <= s.moved {
		s.unmoved.pages = append(s.unmoved.pages, p)
		bytes += pageCost
	}
	p.changed = s.open
	s.unmoved.bytes += bytes
}

// A move takes the changes up to an epoch from memory to Pebble, in one batch.
type move struct {
	*changeSet
	epoch store.Epoch
	// backlog says that nothing was consumed meanwhile, so its messages will not be needed soon.
	backlog bool
	done    chan struct{}
	err     error // set before done closes
}

// beginMove closes the unmoved changes, which end with the open epoch.
func (s *Store) beginMove() *move {
	m := &move{changeSet: s.unmoved, epoch: s.open, backlog: s.consumed == s.consumedAtMove && s.unmoved.bytes > minUnmoved, done: make(chan struct{})}
	s.cache.useSlack(max(0, m.bytes-s.consumedSinceMove()))
	s.unmoved, s.moved, s.moves, s.consumedAtMove = new(changeSet), s.open, append(s.moves, m), s.consumed
	slices.SortFunc(m.pages, func(a, b *page) int {
		if a.lane == b.lane {
			return cmp.Compare(a.number, b.number)
		}
		return cmp.Or(cmp.Compare(a.lane.id.queue, b.lane.id.queue), cmp.Compare(a.lane.id.priority, b.lane.id.priority))
	})
	count := 0
	for _, p := range m.pages {
		count += bits.OnesCount64(p.unwritten) + min(1, bits.OnesCount64(p.deleted))
	}
	m.writes = make([]write, 0, count)
	for _, p := range m.pages {
		slots := p.unwritten
		if !s.writesPromptly(p, false) {
			slots &= p.durable
		}
		p.lane.spilled = p.lane.spilled || slots&^p.durable != 0
		m.take(p, slots|p.deleted)
		p.unwritten, p.deleted = p.unwritten&^slots, 0
	}
	return m
}

// apply commits a move, together with whatever also adds to the batch.
func (s *Store) apply(m *move, also func(*pebble.Batch) error) (err error) {
	defer Recover(&err)
	out := s.db.NewBatchWithSize(m.encodedSize())
	if err := cmp.Or(m.fill(out), also(out)); err != nil {
		return err
	}
	if err := out.Commit(pebble.NoSync); err != nil {
		return err
	}
	return cmp.Or(out.Close(), s.fuse.err())
}

func (m *move) succeeded() bool {
	select {
	case <-m.done:
		return m.err == nil
	default:
		return false
	}
}

// endMoves lets go of what the moves that have ended kept in memory.
func (s *Store) endMoves() {
	for len(s.moves) > 0 && s.moves[0].succeeded() {
		m := s.moves[0]
		s.moves, s.written = slices.Delete(s.moves, 0, 1), m.epoch
		for _, c := range m.changes {
			if c.in.isNewest(c) {
				c.in.pending.Delete(c)
			}
		}
		for _, p := range m.pages {
			if m.backlog && p.changed <= s.written && p.lane != nil && p.unwritten == 0 {
				s.cache.unlink(p)
			}
			s.dropIfSpent(p)
		}
		for _, c := range m.clearings {
			c.lane.cleared = slices.DeleteFunc(c.lane.cleared, func(other *clearing) bool { return other == c })
		}
		m.changeSet = nil
	}
}
