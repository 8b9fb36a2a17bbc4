package routing

import "github.com/tandemq/tandemq/core/shrink"

// Keyed holds a set of items under each key.
type Keyed[K, T comparable] struct {
	sets shrink.Map[K, Set[T]]
}

// Add files item under key.
func (k *Keyed[K, T]) Add(key K, item T) {
	set := k.sets.Get(key)
	set.Add(item)
	k.sets.Put(key, set)
}

// Remove takes item from under key if it is there.
func (k *Keyed[K, T]) Remove(key K, item T) {
	set := k.sets.Get(key)
	set.Remove(item)
	if set.Len() == 0 {
		k.sets.Delete(key)
	} else {
		k.sets.Put(key, set)
	}
}

// Get returns the items under key. The slice is valid until the index changes.
func (k *Keyed[K, T]) Get(key K) []T { return k.sets.Get(key).items }

// Len returns the number of keys that have items.
func (k *Keyed[K, T]) Len() int { return k.sets.Len() }
