// Package shrink has a map that gives memory back as it empties, which a Go map
// never does. This package is not an API.
package shrink

import (
	"iter"
	"maps"
)

// smallMap is the size up to which a Go map takes no more room than an empty one.
const smallMap = 8

// A Map's zero value is empty and ready. Each change takes amortised constant time.
type Map[K comparable, V any] struct {
	entries map[K]V
	peak    int
}

// Get returns the zero value for a key that is not there.
func (m *Map[K, V]) Get(key K) V { return m.entries[key] }

// Len returns the number of keys.
func (m *Map[K, V]) Len() int { return len(m.entries) }

// Keys yields the keys in no order. The map must not change meanwhile.
func (m *Map[K, V]) Keys() iter.Seq[K] { return maps.Keys(m.entries) }

// Put sets a key's value.
func (m *Map[K, V]) Put(key K, value V) {
	if m.entries == nil {
		m.entries = make(map[K]V)
	}
	m.entries[key] = value
	m.peak = max(m.peak, len(m.entries))
}

// Delete removes a key if it is there.
func (m *Map[K, V]) Delete(key K) {
	delete(m.entries, key)
	if m.peak <= smallMap || len(m.entries) > m.peak/4 {
		return
	}
	old := m.entries
	m.entries, m.peak = make(map[K]V, len(old)), len(old)
	maps.Copy(m.entries, old)
}
