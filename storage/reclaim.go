package storage

import (
	"bytes"
	"context"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/tandemq/tandemq/core/store"
)

const (
	// worthReclaiming is the least that a compaction is asked to free.
	worthReclaiming = 128 << 10
)

// Discarded estimates the bytes of the messages that have been deleted since the
// store was opened. It may run beside the goroutine that owns the store.
func (s *Store) Discarded() int64 { return s.discarded.Load() }

// Reclaim gives the room of deleted messages back to the disk, which Pebble does
// only as more is written. It rewrites few live messages, so it suits a disk
// that is nearly full. It may run beside the goroutine that owns the store.
func (s *Store) Reclaim(ctx context.Context) (err error) {
	defer Recover(&err)
	if err := s.Flush(); err != nil {
		return err
	}
	for _, space := range []byte{durableSpace, transientSpace} {
		for _, prefix := range [][]byte{{space, messageKind}, {space, recordKind, byte(store.Body)}} {
			if err := s.compactGaps(ctx, prefix); err != nil {
				return err
			}
		}
	}
	return nil
}

// compactGaps compacts what lies before each lane's first message, or before the
// first shared body. The keys of both end in a rising number.
func (s *Store) compactGaps(ctx context.Context, prefix []byte) error {
	end := store.PrefixEnd(prefix)
	for from := prefix; ctx.Err() == nil; {
		head := end
		s.iterate(from, end, func(it *pebble.Iterator) {
			if it.First() {
				head = bytes.Clone(it.Key())
			}
		})
		if size, _ := s.db.EstimateDiskUsage(from, head); size >= worthReclaiming {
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
