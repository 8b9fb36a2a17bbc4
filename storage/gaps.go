package storage

import "github.com/google/btree"

const (
	// worthGap is how many deleted records a Scan passes before it notes a gap.
	worthGap = 32
	maxGaps  = 8192
)

// A gap is a range of keys, [from, to), that has no record. A deleted record stays in a
// layer or in Pebble for a while as a tombstone, and a Scan jumps those in a gap.
type gap struct {
	from, to string
	used     bool // by a Scan, since the gaps were last thinned
}

// gaps are disjoint, and ordered by their ends. They only save time, so any may be forgotten.
type gaps struct {
	tree  *btree.BTreeG[*gap] // nil while there are none
	pivot gap
}

// after returns the first gap that ends after key, or nil.
func (g *gaps) after(key string) (found *gap) {
	if g.tree == nil {
		return nil
	}
	g.pivot.to = key
	g.tree.AscendGreaterOrEqual(&g.pivot, func(next *gap) bool {
		if next.to > key {
			found = next
		}
		return found == nil
	})
	return found
}

// add notes that [from, to) has no record, and joins the gaps that it overlaps.
func (g *gaps) add(from, to string) {
	if g.tree == nil {
		g.tree = btree.NewG(treeDegree, func(a, b *gap) bool { return a.to < b.to })
	}
	for old := g.after(from); old != nil && old.from <= to; old = g.after(from) {
		from, to = min(from, old.from), max(to, old.to)
		g.tree.Delete(old)
	}
	g.tree.ReplaceOrInsert(&gap{from, to, true})
	g.thin()
}

// fill takes a new record's key out of its gap, if it is in one.
func (g *gaps) fill(key string) {
	old := g.after(key)
	if old == nil || old.from > key {
		return
	}
	if old.from < key {
		g.tree.ReplaceOrInsert(&gap{from: old.from, to: key})
	}
	old.from = successor(key)
	if old.from == old.to {
		g.tree.Delete(old)
	}
	g.thin()
}

// thin halves the gaps when there are too many, and keeps those that are in use.
func (g *gaps) thin() {
	if g.tree.Len() <= maxGaps {
		return
	}
	var kept []*gap
	g.tree.Ascend(func(next *gap) bool {
		if next.used {
			kept = append(kept, next)
		}
		return len(kept) < maxGaps/2
	})
	g.tree.Clear(false)
	for _, next := range kept {
		next.used = false
		g.tree.ReplaceOrInsert(next)
	}
}

// successor is the first key after key.
func successor(key string) string { return key + "\x00" }
