package storage

import (
	"bytes"

	"github.com/cockroachdb/pebble/v2"
	"github.com/google/btree"

	"github.com/tandemq/tandemq/core/store"
)

// records implements store.Records. A read looks first in pending, the changes that
// Pebble does not have yet, and then in Pebble.
type records struct {
	store   *Store
	space   byte
	pending *btree.BTreeG[*change]
}

// A change is a record's newest value, and is never modified.
type change struct {
	key, value []byte
	in         *records
	epoch      store.Epoch
	slot       int // its index in Store.dirty.changes
	deleted    bool
}

const changeOverhead = 128

func (c *change) cost() int { return changeOverhead + len(c.key) + len(c.value) }

func newRecords(s *Store, space byte) *records {
	less := func(a, b *change) bool { return bytes.Compare(a.key, b.key) < 0 }
	return &records{store: s, space: space, pending: btree.NewG(16, less)}
}

func (r *records) diskKey(dst, key []byte) []byte {
	return append(append(dst, r.space, recordKind), key...)
}

func (r *records) Get(key []byte) ([]byte, bool) {
	if c, ok := r.pending.Get(&change{key: key}); ok {
		return c.value, !c.deleted
	}
	return r.store.get(r.diskKey(nil, key))
}

func (r *records) Put(key, value []byte) { r.set(&change{key: key, value: value}) }

func (r *records) Delete(key []byte) {
	r.set(&change{key: key, deleted: true})
	if store.Kind(key[0]) == store.Body {
		r.store.consumed += bulkCost
	}
}

func (r *records) set(c *change) {
	s := r.store
	c.in, c.epoch = r, s.open
	if old, ok := r.pending.ReplaceOrInsert(c); ok && old.epoch > s.checkpointBegun {
		c.slot = old.slot
		s.dirty.changes[c.slot] = c
		s.dirty.bytes -= old.cost()
	} else {
		c.slot = len(s.dirty.changes)
		s.dirty.changes = append(s.dirty.changes, c)
	}
	s.dirty.bytes += c.cost()
	s.wrote(c.cost(), r.space == durableSpace)
	if s.ahead != nil && r.space == durableSpace {
		s.ahead.open.changes = append(s.ahead.open.changes, c)
	}
}

func (r *records) isNewest(c *change) bool {
	newest, _ := r.pending.Get(c)
	return newest == c
}

func (r *records) Scan(from, to []byte, visit func(key, value []byte) bool) {
	r.store.iterate(r.diskKey(nil, from), r.diskKey(nil, to), func(it *pebble.Iterator) {
		more := true
		// visitStored visits what Pebble has before limit, and skips limit itself.
		visitStored := func(limit []byte) {
			for ; more && it.Valid(); it.Next() {
				key := it.Key()[2:]
				if order := bytes.Compare(key, limit); order >= 0 {
					if order == 0 {
						it.Next()
					}
					return
				}
				more = visit(bytes.Clone(key), bytes.Clone(valueAt(it)))
				if !more {
					return
				}
			}
		}
		it.First()
		r.pending.AscendRange(&change{key: from}, &change{key: to}, func(c *change) bool {
			visitStored(c.key)
			if more && !c.deleted {
				more = visit(c.key, c.value)
			}
			return more
		})
		visitStored(to)
	})
}
