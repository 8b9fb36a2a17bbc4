package storage

import (
	"slices"
)

// maxRecentBytes bounds what a space remembers of its reads, but for one larger value.
const maxRecentBytes = 2 << 20

// records implements store.Records. A read looks first in the layers of changes that
// Pebble does not have yet, and then in Pebble.
type records struct {
	store *Store
	space byte
	// layers has one for each checkpoint under way, oldest first, and then the dirty one.
	layers []*layer
	gaps   gaps

	// recent has what Get has lately found in Pebble, so that the queues which share a
	// body read it once. A later change hides it, and it is dropped before that change is.
	recent      map[string]lookup
	recentBytes int

	// sizes has the typical size of each kind's values, for deletions that read nothing.
	sizes [256]typicalSize
}

type lookup struct {
	value []byte
	found bool
}

func newRecords(s *Store, space byte) *records {
	return &records{store: s, space: space, layers: []*layer{new(layer)}}
}

func recordKey[K string | []byte](dst []byte, space byte, key K) []byte {
	return append(append(dst, space, recordKind), key...)
}

func (r *records) dirty() *layer { return r.layers[len(r.layers)-1] }

// beginCheckpoint returns the dirty layer, and starts the next.
func (r *records) beginCheckpoint() *layer {
	taken := r.dirty()
	r.layers = append(r.layers, new(layer))
	return taken
}

func (r *records) endCheckpoint() {
	r.layers = slices.Clone(r.layers[1:]) // a scan may be using the old list
	r.forgetReads()
}

func (r *records) forgetReads() { r.recent, r.recentBytes = nil, 0 }

func (r *records) Get(key []byte) ([]byte, bool) {
	for _, l := range slices.Backward(r.layers) {
		if c := l.byKey[string(key)]; c != nil {
			return c.value, !c.deleted
		}
	}
	if known, ok := r.recent[string(key)]; ok {
		return known.value, known.found
	}
	value, found := r.store.get(recordKey(make([]byte, 0, 2+len(key)), r.space, key))
	if found {
		r.sizes[key[0]].add(len(value))
	}
	cost := changeOverhead + len(key) + len(value)
	// The small reads that come between two of a large body must not push it out.
	counted := min(cost, maxRecentBytes/2+1)
	if r.recent == nil || r.recentBytes+counted > maxRecentBytes {
		r.recent, r.recentBytes = map[string]lookup{}, 0
	}
	r.recent[string(key)] = lookup{value, found}
	r.recentBytes += counted
	return value, found
}

func (r *records) Put(key, value []byte) { r.put(key, value, false) }

func (r *records) Insert(key, value []byte) { r.put(key, value, true) }

func (r *records) put(key, value []byte, isNew bool) {
	c := r.open(key, isNew)
	r.update(c, value, false)
	r.sizes[key[0]].add(len(value))
	r.gaps.fill(c.key)
}

func (r *records) Delete(key []byte) {
	s, c := r.store, r.open(key, false)
	freed := len(c.value)
	if c.value == nil {
		freed = r.sizes[key[0]].estimate(s.inherited)
	}
	s.consumed += int64(len(key) + freed)
	s.deletedBytes += int64(len(key) + freed)
	r.update(c, nil, true)
	if c.newToPebble {
		r.dirty().remove(c)
		s.dirty.bytes -= c.cost()
	}
}

// open returns the open epoch's change to a record, which it adds if there is none.
func (r *records) open(key []byte, isNew bool) *change {
	s, dirty := r.store, r.dirty()
	old := dirty.byKey[string(key)]
	if old != nil && old.epoch == s.open {
		return old
	}
	c := &change{epoch: s.open, space: r.space}
	if old != nil {
		c.key, c.value, c.newToPebble = old.key, old.value, old.newToPebble
	} else {
		c.key, c.newToPebble, c.newToJournal = string(key), isNew, isNew
		s.dirty.bytes += c.cost()
	}
	dirty.put(c)
	s.wrote(c.cost(), r.space == durableSpace)
	if s.ahead != nil && r.space == durableSpace {
		s.ahead.open.changes = append(s.ahead.open.changes, c)
	}
	return c
}

func (r *records) update(c *change, value []byte, deleted bool) {
	growth := len(value) - len(c.value)
	r.store.dirty.bytes += growth
	r.store.unsealed += growth
	c.value, c.deleted = value, deleted
}
