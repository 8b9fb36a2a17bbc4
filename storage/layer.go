package storage

import (
	"github.com/google/btree"

	"github.com/tandemq/tandemq/core/store"
)

const (
	changeOverhead = 160
	// A layer orders its keys once it has maxUnordered, so that no Scan has many to sort.
	maxUnordered = 8192
	treeDegree   = 16
)

// A change is a record's newest value. It is modified only while its epoch is open.
type change struct {
	key     string
	value   []byte
	epoch   store.Epoch
	space   byte
	deleted bool
	// newToPebble and newToJournal say who has never had the record, and so need
	// not hear of its deletion.
	newToPebble, newToJournal bool
}

func (c *change) cost() int { return changeOverhead + len(c.key) + len(c.value) }

// A layer has the changes to one space of records that go to Pebble in one
// checkpoint. It is dropped whole when that ends.
type layer struct {
	// byKey does not change once the checkpoint has begun, which then reads it.
	byKey map[string]*change
	// ordered has the same changes. It is nil until it is needed: most records are never scanned.
	ordered *btree.BTreeG[*change]
}

func (l *layer) put(c *change) {
	if l.byKey == nil {
		l.byKey = map[string]*change{}
	}
	l.byKey[c.key] = c
	if l.ordered != nil {
		l.ordered.ReplaceOrInsert(c)
	} else if len(l.byKey) >= maxUnordered {
		l.order()
	}
}

func (l *layer) remove(c *change) {
	delete(l.byKey, c.key)
	if l.ordered != nil {
		l.ordered.Delete(c)
	}
}

func (l *layer) order() {
	l.ordered = btree.NewG(treeDegree, func(a, b *change) bool { return a.key < b.key })
	for _, c := range l.byKey {
		l.ordered.ReplaceOrInsert(c)
	}
}

// first returns the change with the lowest key from that of from on, or nil.
func (l *layer) first(from *change) (found *change) {
	if len(l.byKey) == 0 {
		return nil
	}
	if l.ordered == nil {
		l.order()
	}
	l.ordered.AscendGreaterOrEqual(from, func(c *change) bool {
		found = c
		return false
	})
	return found
}
