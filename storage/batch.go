package storage

import (
	"cmp"
	"math"

	"github.com/tandemq/tandemq/core/store"
)

// A Batch is one epoch's changes.
type Batch struct {
	store      *Store
	epoch      store.Epoch
	checkpoint *checkpoint // nil if the changes stay in memory for now
	// awaited says that the caller waits for the checkpoint, which then needs no goroutine.
	awaited bool
	journalPart
}

// wrote accounts for a change that the open epoch must commit.
func (s *Store) wrote(bytes int, durable bool) {
	s.unsealed += bytes
	if durable {
		s.latest = s.open
	}
}

// Unsealed estimates the bytes that the open epoch holds. It is 0 only if the
// epoch has no changes.
func (s *Store) Unsealed() int {
	if s.replicated && s.unsealed > 0 {
		return max(s.dirty.bytes, 1)
	}
	return s.unsealed
}

// Seal closes the open epoch. Commit the batch and pass it to Written before
// sealing the next.
func (s *Store) Seal() *Batch { return s.seal(s.replicated) }

func (s *Store) seal(withCheckpoint bool) *Batch {
	b := &Batch{store: s, epoch: s.open}
	s.discarded.Store(s.deletedBytes)
	if s.ahead != nil {
		b.journalPart = s.ahead.seal(s.sizes)
		withCheckpoint = withCheckpoint || b.trims || s.dirty.bytes > minDirty+s.extraDirtyBytes()
	}
	if withCheckpoint {
		b.checkpoint = s.beginCheckpoint()
	}
	s.open, s.unsealed = s.open+1, 0
	return b
}

// extraDirtyBytes is how far the dirty changes may exceed minDirty before a checkpoint
// begins, in the hope that consumers take the messages first. It is only a part
// of the cache's extra bytes, since a checkpoint makes a copy of what it writes.
func (s *Store) extraDirtyBytes() int {
	extra := min(s.consumedSinceCheckpoint(), s.cache.maxExtraBytes/3)
	if len(s.dirty.pages) > fewPages {
		return extra
	}
	return max(extra, s.cache.extraBytes/2)
}

func (s *Store) consumedSinceCheckpoint() int {
	return int(min(s.consumed-s.consumedAtCheckpoint, math.MaxInt32))
}

// Commit writes the batch atomically, and syncs it if a standalone node's batch
// has durable changes. It may run beside the goroutine that owns the store.
func (b *Batch) Commit() error {
	if b.store.ahead != nil {
		return b.commitAhead()
	}
	defer close(b.checkpoint.done)
	b.checkpoint.err = b.store.apply(b.checkpoint, nil)
	return b.checkpoint.err
}

// Written follows a batch's commit, and returns its epoch.
func (s *Store) Written(b *Batch) store.Epoch {
	if s.ahead != nil {
		s.ahead.written(b.journalPart)
	}
	s.endCheckpoints()
	s.noteUnwritten()
	return b.epoch
}

// Sync seals, commits and finishes the open epoch, with a checkpoint.
func (s *Store) Sync() error {
	b := s.seal(true)
	b.awaited = true
	if err := b.Commit(); err != nil {
		return err
	}
	<-b.checkpoint.done
	s.Written(b)
	return b.checkpoint.err
}

// Flush makes the checkpoints that have ended durable, in Pebble's files. It begins
// none. It may run beside the goroutine that owns the store.
func (s *Store) Flush() (err error) {
	defer Recover(&err)
	return cmp.Or(s.db.Flush(), s.failStop.err())
}
