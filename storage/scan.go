package storage

import (
	"bytes"

	"github.com/cockroachdb/pebble/v2"
)

// A scan merges a space's layers with Pebble. It never reads ahead of the record that
// it returns, so the tombstones behind that record cost nothing.
type scan struct {
	*records
	// These two are of the same moment. A visitor that reads a lane may end a checkpoint.
	pending []*layer
	stored  *pebble.Iterator
	// at is the first key that has not been looked at, and to ends the scan.
	at, to string
	// onLast says that the iterator is on the record just before at.
	onLast bool
	// skipped counts the tombstones that have been passed, and steps is Pebble's count of its own.
	skipped, steps int

	pivot       change
	seek, limit []byte
}

func (r *records) Scan(from, to []byte, visit func(key, value []byte) bool) {
	if bytes.Compare(from, to) >= 0 {
		return
	}
	r.store.iterate(recordKey(nil, r.space, from), recordKey(nil, r.space, to), func(it *pebble.Iterator) {
		s := &scan{records: r, pending: r.layers, stored: it, at: string(from), to: string(to)}
		for more := true; more; {
			start, skipped := s.at, s.skipped
			key, value, found := s.next()
			if s.skipped-skipped >= worthGap {
				r.gaps.add(start, key)
			}
			more = found && visit([]byte(key), value)
		}
		r.store.tombstonesPassed += s.skipped
	})
}

// next returns the next record, or else the key that ends the scan.
func (s *scan) next() (key string, value []byte, found bool) {
	for s.at < s.to {
		end := s.to
		if g := s.gaps.after(s.at); g != nil {
			if g.from <= s.at {
				s.at, s.onLast, g.used = g.to, false, true
				s.skipped += worthGap / 2 // so that neighbouring gaps are joined
				continue
			}
			end = min(end, g.from)
		}
		c := s.firstChange(end)
		if c != nil {
			end = c.key
		}
		if s.findStored(end) {
			key, value = string(s.stored.Key()[2:]), bytes.Clone(valueAt(s.stored))
			s.sizes[key[0]].add(len(value))
			s.at = successor(key)
			return key, value, true
		}
		if c == nil {
			s.at = end
			continue
		}
		s.at = successor(c.key)
		if !c.deleted {
			return c.key, c.value, true
		}
		s.skipped++
	}
	return s.to, nil, false
}

// firstChange returns the newest change to the first key in [at, end) that has one, or nil.
func (s *scan) firstChange(end string) (first *change) {
	s.pivot.key = s.at
	for _, l := range s.pending {
		c := l.first(&s.pivot)
		if c != nil && c.key < end && (first == nil || c.key <= first.key) {
			first = c
		}
	}
	return first
}

// findStored puts the iterator on Pebble's first record in [at, end), if there is one.
func (s *scan) findStored(end string) bool {
	s.limit = recordKey(s.limit[:0], s.space, end)
	var state pebble.IterValidityState
	if s.onLast {
		state = s.stored.NextWithLimit(s.limit)
	} else {
		s.seek = recordKey(s.seek[:0], s.space, s.at)
		state = s.stored.SeekGEWithLimit(s.seek, s.limit)
	}
	steps := stepsOf(s.stored)
	s.skipped += max(0, steps-s.steps-1)
	s.steps = steps
	// A failed read must not pass for the end of the records.
	if err := s.stored.Error(); err != nil {
		fail("cannot read the store", err)
	}
	s.onLast = state == pebble.IterValid && bytes.Compare(s.stored.Key(), s.limit) < 0
	return s.onLast
}
