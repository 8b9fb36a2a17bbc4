package routing

import "maps"

// A shrinkingMap gives memory back as it empties, which a Go map never does.
type shrinkingMap[K comparable, V any] struct {
	entries map[K]V
	peak    int
}

func (m *shrinkingMap[K, V]) put(key K, value V) {
	if m.entries == nil {
		m.entries = make(map[K]V)
	}
	m.entries[key] = value
	m.peak = max(m.peak, len(m.entries))
}

func (m *shrinkingMap[K, V]) delete(key K) {
	delete(m.entries, key)
	if len(m.entries) > m.peak/4 {
		return
	}
	old := m.entries
	*m = shrinkingMap[K, V]{peak: len(old)}
	if len(old) > 0 {
		m.entries = make(map[K]V, len(old))
		maps.Copy(m.entries, old)
	}
}

// Keyed holds a set of items under each key.
type Keyed[K, T comparable] struct {
	sets shrinkingMap[K, Set[T]]
}

// Add files item under key.
func (k *Keyed[K, T]) Add(key K, item T) {
	set := k.sets.entries[key]
	set.Add(item)
	k.sets.put(key, set)
}

// Remove takes item from under key if it is there.
func (k *Keyed[K, T]) Remove(key K, item T) {
	set := k.sets.entries[key]
	set.Remove(item)
	if set.Len() == 0 {
		k.sets.delete(key)
	} else {
		k.sets.put(key, set)
	}
}

// Get returns the items under key. The slice is valid until the index changes.
func (k *Keyed[K, T]) Get(key K) []T { return k.sets.entries[key].items }

// Len returns the number of keys that have items.
func (k *Keyed[K, T]) Len() int { return len(k.sets.entries) }
