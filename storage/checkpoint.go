package storage

import (
	"cmp"
	"maps"
	"math/bits"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

// goesToPebble reports whether a message of the page goes to Pebble with the next checkpoint.
// A standalone node writes a transient one only to free its memory.
func (s *Store) goesToPebble(p *page, durable bool) bool {
	return durable || s.replicated || p.evicted()
}

// markDirty adds a page to the next checkpoint, and keeps it in memory until that has ended.
func (s *Store) markDirty(p *page, bytes int) {
	if p.changed <= s.checkpointBegun {
		s.dirty.pages = append(s.dirty.pages, p)
		bytes += pageCost
	}
	p.changed = s.open
	s.dirty.bytes += bytes
}

// A checkpoint takes the changes up to an epoch from memory to Pebble, atomically.
type checkpoint struct {
	*changeSet
	layers [2]*layer // durable and transient
	epoch  store.Epoch
	// backlog says that nothing was consumed since the checkpoint before. The messages
	// will then not be needed soon, so their pages are evicted when this one ends.
	backlog bool
	done    chan struct{}
	err     error // set before done closes
}

// beginCheckpoint takes the dirty changes, which end with the open epoch. It copies
// what the pages hold, so that the owner may go on changing them.
func (s *Store) beginCheckpoint() *checkpoint {
	cp := &checkpoint{
		changeSet: s.dirty,
		layers:    [...]*layer{s.durable.beginCheckpoint(), s.transient.beginCheckpoint()},
		epoch:     s.open,
		backlog:   s.consumed == s.consumedAtCheckpoint && s.dirty.bytes > minDirty,
		done:      make(chan struct{}),
	}
	s.cache.reduceExtraBytes(max(0, cp.bytes-s.consumedSinceCheckpoint()))
	s.dirty = new(changeSet)
	s.checkpointBegun = s.open
	s.checkpoints = append(s.checkpoints, cp)
	s.consumedAtCheckpoint = s.consumed

	count := 0
	for _, p := range cp.pages {
		count += bits.OnesCount64(p.unwritten)
	}
	cp.copies, cp.messages = make([]pageCopy, 0, len(cp.pages)), make([]*message.Message, 0, count)
	for _, p := range cp.pages {
		slots := p.unwritten
		if !s.goesToPebble(p, false) {
			slots &= p.durable
		}
		p.lane.hasTransientOnDisk = p.lane.hasTransientOnDisk || slots&^p.durable != 0
		if slots != 0 {
			p.stored = cp.epoch
		}
		cp.take(p, slots|p.deleted)
		p.unwritten, p.deleted = p.unwritten&^slots, 0
	}
	return cp
}

// order puts the changes in the order of their keys, in which neighbouring deletions
// join into runs. It runs beside the goroutine that owns the store.
func (cp *checkpoint) order() {
	slices.SortFunc(cp.copies, func(a, b pageCopy) int {
		return cmp.Or(cmp.Compare(a.lane.queue, b.lane.queue), cmp.Compare(a.lane.priority, b.lane.priority), cmp.Compare(a.number, b.number))
	})
	cp.changes = make([]*change, 0, len(cp.layers[0].byKey)+len(cp.layers[1].byKey))
	for _, l := range cp.layers {
		start := len(cp.changes)
		cp.changes = slices.AppendSeq(cp.changes, maps.Values(l.byKey))
		slices.SortFunc(cp.changes[start:], func(a, b *change) int { return strings.Compare(a.key, b.key) })
	}
}

// apply commits a checkpoint, together with the journal's mark unless that is nil.
func (s *Store) apply(cp *checkpoint, journalMark []byte) (err error) {
	defer Recover(&err)
	cp.order()
	size := cp.encodedSize()
	if size > s.sizes.batch {
		return s.ingest(cp, journalMark)
	}
	out := s.db.NewBatchWithSize(size)
	if err := cp.fill(out); err != nil {
		return err
	}
	if journalMark != nil {
		if err := out.Set([]byte(journalKey), journalMark, nil); err != nil {
			return err
		}
	}
	if err := out.Commit(pebble.NoSync); err != nil {
		return err
	}
	return cmp.Or(out.Close(), s.failStop.err())
}

func (cp *checkpoint) succeeded() bool {
	select {
	case <-cp.done:
		return cp.err == nil
	default:
		return false
	}
}

// endCheckpoints frees the memory of the changes that Pebble now has.
func (s *Store) endCheckpoints() {
	for len(s.checkpoints) > 0 && s.checkpoints[0].succeeded() {
		cp := s.checkpoints[0]
		s.checkpoints, s.checkpointed = slices.Delete(s.checkpoints, 0, 1), cp.epoch
		s.durable.endCheckpoint()
		s.transient.endCheckpoint()
		for _, p := range cp.pages {
			if cp.backlog && p.changed <= s.checkpointed && p.lane != nil && p.unwritten == 0 {
				s.cache.evict(p)
			}
			s.dropIfUnneeded(p)
			s.shed(p)
		}
		for _, c := range cp.rangeDeletes {
			c.lane.endRangeDelete()
		}
		cp.changeSet, cp.layers = nil, [2]*layer{}
	}
}
