package storage

import (
	"cmp"
	"math/bits"
	"slices"

	"github.com/cockroachdb/pebble/v2"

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

// A checkpoint takes the changes up to an epoch from memory to Pebble, in one batch.
type checkpoint struct {
	*changeSet
	epoch store.Epoch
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
		epoch:     s.open,
		backlog:   s.consumed == s.consumedAtCheckpoint && s.dirty.bytes > minDirty,
		done:      make(chan struct{}),
	}
	s.cache.reduceExtraBytes(max(0, cp.bytes-s.consumedSinceCheckpoint()))
	s.dirty = new(changeSet)
	s.checkpointBegun = s.open
	s.checkpoints = append(s.checkpoints, cp)
	s.consumedAtCheckpoint = s.consumed

	// In the order of their keys, neighbouring deletions join into runs.
	slices.SortFunc(cp.pages, func(a, b *page) int {
		if a.lane == b.lane {
			return cmp.Compare(a.number, b.number)
		}
		return cmp.Or(cmp.Compare(a.lane.id.queue, b.lane.id.queue), cmp.Compare(a.lane.id.priority, b.lane.id.priority))
	})
	count := 0
	for _, p := range cp.pages {
		count += bits.OnesCount64(p.unwritten) + min(1, bits.OnesCount64(p.deleted))
	}
	cp.writes = make([]write, 0, count)
	for _, p := range cp.pages {
		slots := p.unwritten
		if !s.goesToPebble(p, false) {
			slots &= p.durable
		}
		p.lane.hasTransientOnDisk = p.lane.hasTransientOnDisk || slots&^p.durable != 0
		cp.take(p, slots|p.deleted)
		p.unwritten, p.deleted = p.unwritten&^slots, 0
	}
	return cp
}

// apply commits a checkpoint, together with whatever also adds to the batch.
func (s *Store) apply(cp *checkpoint, also func(*pebble.Batch) error) (err error) {
	defer Recover(&err)
	out := s.db.NewBatchWithSize(cp.encodedSize())
	if err := cmp.Or(cp.fill(out), also(out)); err != nil {
		return err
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
		for _, c := range cp.changes {
			if c.in.isNewest(c) {
				c.in.pending.Delete(c)
			}
		}
		for _, p := range cp.pages {
			if cp.backlog && p.changed <= s.checkpointed && p.lane != nil && p.unwritten == 0 {
				s.cache.evict(p)
			}
			s.dropIfUnneeded(p)
		}
		for _, c := range cp.rangeDeletes {
			c.lane.rangeDeletes = slices.DeleteFunc(c.lane.rangeDeletes, func(other *rangeDelete) bool { return other == c })
		}
		cp.changeSet = nil
	}
}
