package ordered

import (
	"iter"
	"slices"
)

// A Key orders by Major, and then by Minor.
type Key struct{ Major, Minor uint64 }

// ID returns the key of a plain number.
func ID(n uint64) Key { return Key{Minor: n} }

// Next returns the key that follows k.
func (k Key) Next() Key {
	k.Minor++
	if k.Minor == 0 {
		k.Major++
	}
	return k
}

func (k Key) before(other Key) bool {
	return k.Major < other.Major || k.Major == other.Major && k.Minor < other.Minor
}

// maxRun bounds the entries that one change moves.
const maxRun = 256

// A Map keeps values in the order of their keys. The zero value is empty.
//
// Every queue, channel and connection has several, and most hold one value or none.
// So it is a sorted slice, cut into runs once it is long, and not a tree: it then
// costs no more than a slice, and unlike Go's map it shrinks.
type Map[V any] struct {
	runs [][]entry[V] // none is empty, unless it is the only one
	len  int
}

type entry[V any] struct {
	key   Key
	value V
}

// Len is the number of keys.
func (m *Map[V]) Len() int { return m.len }

// seek finds the first entry whose key is k or later. If there is none, i is the
// length of the last run. The map must have a run.
func (m *Map[V]) seek(k Key) (run, i int) {
	for end := len(m.runs) - 1; run < end; {
		middle := (run + end) / 2
		if entries := m.runs[middle]; entries[len(entries)-1].key.before(k) {
			run = middle + 1
		} else {
			end = middle
		}
	}
	entries := m.runs[run]
	for end := len(entries); i < end; {
		middle := (i + end) / 2
		if entries[middle].key.before(k) {
			i = middle + 1
		} else {
			end = middle
		}
	}
	return run, i
}

// From returns the first entry whose key is start or later.
func (m *Map[V]) From(start Key) (k Key, v V, ok bool) {
	if m.len == 0 {
		return k, v, false
	}
	if first := &m.runs[0][0]; !first.key.before(start) {
		return first.key, first.value, true
	}
	run, i := m.seek(start)
	if i == len(m.runs[run]) {
		return k, v, false
	}
	e := &m.runs[run][i]
	return e.key, e.value, true
}

// First returns the value with the lowest key, or the zero value.
func (m *Map[V]) First() (v V) {
	if m.len == 0 {
		return v
	}
	return m.runs[0][0].value
}

// Get returns a key's value, or the zero value.
func (m *Map[V]) Get(k Key) (zero V) {
	if m.len == 0 {
		return zero
	}
	if found, v, ok := m.From(k); ok && found == k {
		return v
	}
	return zero
}

// Put adds a key, or replaces its value.
func (m *Map[V]) Put(k Key, v V) {
	if len(m.runs) == 0 {
		m.runs = make([][]entry[V], 1)
	}
	run, i := m.seek(k)
	entries := m.runs[run]
	if i < len(entries) && entries[i].key == k {
		entries[i].value = v
		return
	}
	m.len++
	if len(entries) == maxRun {
		// Keys mostly rise, and then the full run stays full.
		split := max(maxRun/2, min(i, maxRun))
		m.runs = slices.Insert(m.runs, run+1, slices.Clone(entries[split:]))
		m.runs[run] = slices.Delete(entries, split, maxRun)
		if i >= split {
			run, i = run+1, i-split
		}
	}
	m.runs[run] = slices.Insert(m.runs[run], i, entry[V]{k, v})
}

// Delete removes a key, if the map has it.
func (m *Map[V]) Delete(k Key) {
	if m.len == 0 {
		return
	}
	run, i := m.seek(k)
	entries := m.runs[run]
	if i == len(entries) || entries[i].key != k {
		return
	}
	m.len--
	m.runs[run] = shrunk(slices.Delete(entries, i, i+1))
	if len(entries) == 1 && len(m.runs) > 1 {
		m.runs = shrunk(slices.Delete(m.runs, run, run+1))
	}
}

// shrunk gives up the room of a slice that is mostly unused.
func shrunk[T any](s []T) []T {
	if cap(s) > 8 && len(s) <= cap(s)/4 {
		return append([]T(nil), s...)
	}
	return s
}

// Move gives the value of a key that the map has to a later key that it lacks.
func (m *Map[V]) Move(from, to Key) {
	last := m.runs[len(m.runs)-1]
	if e := &last[len(last)-1]; e.key == from {
		e.key = to
		return
	}
	v := m.Get(from)
	m.Delete(from)
	m.Put(to, v)
}

// All yields the values in order. The map may change meanwhile: each value is the
// first after the last one's key.
func (m *Map[V]) All() iter.Seq[V] { return m.AllFrom(Key{}) }

// AllFrom is All, from a key on.
func (m *Map[V]) AllFrom(start Key) iter.Seq[V] {
	return func(yield func(V) bool) {
		for k, v, ok := m.From(start); ok && yield(v); k, v, ok = m.From(k.Next()) {
		}
	}
}
