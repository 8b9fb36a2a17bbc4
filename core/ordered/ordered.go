// Package ordered keeps objects sorted by a key that they carry, so that a scan
// can stop anywhere and go on from a key later. This package is not an API.
package ordered

import (
	"iter"

	"github.com/google/btree"
)

// An Index holds a pointer for each object, and no copy of its key. So an
// object's key must not change while it is in the index. One goroutine owns it.
type Index[K, T any] struct {
	tree *btree.BTreeG[*T]
	key  func(*T) K
	// start is the key of the scan under way. The tree can only search for an
	// object, so a nil one stands for this key.
	start K
}

// New returns an empty index.
func New[K, T any](key func(*T) K, compare func(a, b K) int) *Index[K, T] {
	x := &Index[K, T]{key: key}
	x.tree = btree.NewG(16, func(a, b *T) bool { return compare(x.keyOrStart(a), x.keyOrStart(b)) < 0 })
	return x
}

func (x *Index[K, T]) keyOrStart(object *T) K {
	if object == nil {
		return x.start
	}
	return x.key(object)
}

// Add replaces any object with the same key.
func (x *Index[K, T]) Add(object *T) { x.tree.ReplaceOrInsert(object) }

// Remove does nothing if no object has that one's key.
func (x *Index[K, T]) Remove(object *T) { x.tree.Delete(object) }

// From yields the objects whose keys are start or later, in order. Nothing may
// be added or removed meanwhile.
func (x *Index[K, T]) From(start K) iter.Seq2[K, *T] {
	return func(yield func(K, *T) bool) {
		outer := x.start
		defer func() { x.start = outer }()
		x.start = start
		x.tree.AscendGreaterOrEqual(nil, func(object *T) bool { return yield(x.key(object), object) })
	}
}

// First returns the first object whose key is start or later, or nil.
func (x *Index[K, T]) First(start K) *T {
	for _, object := range x.From(start) {
		return object
	}
	return nil
}
