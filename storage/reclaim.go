package storage

import (
	"bytes"
	"context"
	"slices"

	"github.com/cockroachdb/pebble/v2"
)

const (
	// worthReclaiming is the least that a compaction is asked to free.
	worthReclaiming = 128 << 10
)

// Reclaim gives the room of deleted messages back to the disk, which Pebble does
// only as more is written. It rewrites little that is alive, so it suits a disk
// that is nearly full. It may run beside the goroutine that owns the store.
func (s *Store) Reclaim(ctx context.Context) (err error) {
	defer Recover(&err)
	if err := s.Flush(); err != nil {
		return err
	}
	for _, space := range []byte{durableSpace, transientSpace} {
		end := []byte{space, messageKind + 1}
		// Each turn takes the gap between one lane and the first message of the next.
		for from := []byte{space, messageKind}; ctx.Err() == nil; {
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
	}
	return ctx.Err()
}
