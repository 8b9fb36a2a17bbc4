package storage

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/tandemq/tandemq/core/store"
)

const (
	// worthReclaiming is the least that a compaction is asked to free.
	worthReclaiming = 128 << 10
	// Reclaim reads about surveyBytes to find what is sparse, and at least minSample of each table.
	surveyBytes = 128 << 20
	minSample   = 256 << 10
	// entryOverhead is generous for what a table spends on an entry, beyond its key and value.
	entryOverhead = 16
)

// Discarded estimates the bytes of the messages and records that have been deleted since
// the store was opened. It may run beside the goroutine that owns the store.
func (s *Store) Discarded() int64 { return s.discarded.Load() }

// Reclaim gives the room of what is deleted back to the disk, which Pebble does only
// as more is written. It rewrites little that is alive, so it suits a disk that is
// nearly full. One at a time may run beside the goroutine that owns the store.
func (s *Store) Reclaim(ctx context.Context) (err error) {
	defer Recover(&err)
	if err := s.Flush(); err != nil {
		return err
	}
	// A compaction that lacks room holds up all others, until a later call flushes more deletions.
	work, cancel := context.WithCancel(ctx)
	defer cancel()
	s.room.interrupt.Store(&cancel)
	err = errors.Join(s.compactHeads(work, durableSpace), s.compactHeads(work, transientSpace), s.compactSparse(work))
	if work.Err() != nil {
		return ctx.Err()
	}
	return err
}

// compactHeads compacts what lies before each lane's first message.
func (s *Store) compactHeads(ctx context.Context, space byte) error {
	prefix := []byte{space, messageKind}
	end := store.PrefixEnd(prefix)
	for from := prefix; ctx.Err() == nil; {
		head := end
		s.iterate(from, end, func(it *pebble.Iterator) {
			if it.First() {
				head = bytes.Clone(it.Key())
			}
		})
		if s.diskUsage(from, head) >= worthReclaiming {
			if err := s.db.Compact(ctx, from, head, true); err != nil {
				return err
			}
		}
		if bytes.Equal(head, end) {
			break
		}
		from = slices.Concat(head[:len(head)-8], bytes.Repeat([]byte{0xff}, 9))
	}
	return ctx.Err()
}

// compactSparse cuts the keys into stretches at the tables' ends, and compacts each stretch
// of which much is deleted. It knows nothing of the keys, so it serves every kind of record.
func (s *Store) compactSparse(ctx context.Context) error {
	levels, err := s.db.SSTables()
	if err != nil {
		return err
	}
	var ends [][]byte
	for _, tables := range levels {
		for i := range tables {
			ends = append(ends, tables[i].Largest.UserKey)
		}
	}
	slices.SortFunc(ends, bytes.Compare)
	ends = slices.CompactFunc(ends, bytes.Equal)

	sample := int64(max(minSample, surveyBytes/max(len(ends), 1)))
	from := []byte{0}
	for _, last := range ends {
		if ctx.Err() != nil {
			break
		}
		size := s.diskUsage(from, last)
		if size < worthReclaiming {
			continue
		}
		next := slices.Concat(last, []byte{0})
		if s.isSparse(from, next, size, sample) {
			if err := s.db.Compact(ctx, from, next, true); err != nil {
				return err
			}
		}
		from = next
	}
	return ctx.Err()
}

// isSparse reports whether a quarter or more of the size that [from, to) has on disk is
// deleted. If that has more than sample bytes alive, it goes by their part, and asks for half.
func (s *Store) isSparse(from, to []byte, size, sample int64) bool {
	sparse := true
	s.iterate(from, to, func(it *pebble.Iterator) {
		var alive int64
		for valid := it.First(); valid; valid = it.Next() {
			value := it.LazyValue()
			alive += int64(len(it.Key()) + value.Len() + entryOverhead)
			if alive > size/4*3 {
				sparse = false
				return
			}
			if alive > sample {
				sparse = alive < s.diskUsage(from, it.Key())/2
				return
			}
		}
	})
	return sparse
}

// diskUsage estimates the bytes of the keys from one to another, both included.
func (s *Store) diskUsage(from, last []byte) int64 {
	size, _ := s.db.EstimateDiskUsage(from, last) // a read meets the same error, and reports it
	return int64(size)
}
