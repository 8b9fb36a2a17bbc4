package storage

import (
	"cmp"
	"math"

	"github.com/cockroachdb/pebble/v2"

	"github.com/tandemq/tandemq/core/store"
)

// A Batch is one epoch's changes.
type Batch struct {
	store *Store
	epoch store.Epoch
	move  *move // nil if the changes stay in memory for now
	logged
}

// wrote accounts for a change that the open epoch must commit.
func (s *Store) wrote(bytes int, durable bool) {
	if s.unsealed += bytes; durable {
		s.latest = s.open
	}
}

// Unsealed estimates the bytes that the open epoch holds. It is 0 only if the
// epoch has no changes.
func (s *Store) Unsealed() int {
	if s.replicated && s.unsealed > 0 {
		return max(s.unmoved.bytes, 1)
	}
	return s.unsealed
}

// Seal closes the open epoch. Commit the batch and pass it to Written before
// sealing the next.
func (s *Store) Seal() *Batch { return s.seal(s.replicated) }

func (s *Store) seal(moves bool) *Batch {
	b := &Batch{store: s, epoch: s.open}
	s.discarded.Store(s.consumed)
	if s.ahead != nil {
		b.logged = s.ahead.seal()
		moves = moves || b.trims || s.unmoved.bytes > minUnmoved+s.allowance()
	}
	if moves {
		b.move = s.beginMove()
	}
	s.open, s.unsealed = s.open+1, 0
	return b
}

// allowance is how far beyond minUnmoved changes may wait, in the hope that consumers
// take them first. It leaves room in the slack, since a move copies what it writes.
func (s *Store) allowance() int {
	allowance := min(s.consumedSinceMove(), s.cache.maxSlack/3)
	if len(s.unmoved.pages) > fewPages {
		return allowance
	}
	return max(allowance, s.cache.slack/2)
}

func (s *Store) consumedSinceMove() int { return int(min(s.consumed-s.consumedAtMove, math.MaxInt32)) }

// Commit writes the batch atomically, and syncs it if a standalone node's batch
// has durable changes. It may run beside the goroutine that owns the store.
func (b *Batch) Commit() error {
	if b.store.ahead != nil {
		return b.commitAhead()
	}
	defer close(b.move.done)
	b.move.err = b.store.apply(b.move, func(*pebble.Batch) error { return nil })
	return b.move.err
}

// Written follows a batch's commit, and returns its epoch.
func (s *Store) Written(b *Batch) store.Epoch {
	if s.ahead != nil {
		s.ahead.written(b.logged)
	}
	s.endMoves()
	return b.epoch
}

// Sync seals, commits and finishes the open epoch, and moves all that is in memory
// to Pebble.
func (s *Store) Sync() error {
	b := s.seal(true)
	if err := b.Commit(); err != nil {
		return err
	}
	<-b.move.done
	s.Written(b)
	return b.move.err
}

// Flush makes all that Pebble has durable in its own files. It may run beside the
// goroutine that owns the store.
func (s *Store) Flush() (err error) {
	defer Recover(&err)
	return cmp.Or(s.db.Flush(), s.fuse.err())
}
