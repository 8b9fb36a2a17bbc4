// Package routing holds the indexes that find which bindings match a message.
//
// What an index returns, taken as a set, depends only on what it holds: never on
// the order of additions and removals. So does the Work that it counts. Adding and
// removing take amortised constant time, removal gives memory back, and matching
// an ordinary message allocates nothing. The zero value of each index is empty and
// ready, and one goroutine at a time may use it, even to match. This package is not an API.
package routing

import "slices"

// scanLimit is the size up to which searching a Set beats indexing it.
const scanLimit = 16

// A Set holds distinct items in no particular order.
type Set[T comparable] struct {
	items []T
	place map[T]int // nil while the set is small
}

// Items returns the members. The slice is valid until the set changes.
func (s *Set[T]) Items() []T { return s.items }

// Len returns the number of members.
func (s *Set[T]) Len() int { return len(s.items) }

// Add inserts item unless it is there.
func (s *Set[T]) Add(item T) {
	if s.find(item) >= 0 {
		return
	}
	s.items = append(s.items, item)
	if s.place != nil {
		s.place[item] = len(s.items) - 1
	} else {
		s.reindex()
	}
}

// Remove deletes item if it is there.
func (s *Set[T]) Remove(item T) {
	i := s.find(item)
	if i < 0 {
		return
	}
	last := len(s.items) - 1
	s.items[i] = s.items[last]
	if s.place != nil {
		s.place[s.items[i]] = i
		delete(s.place, item)
	}
	clear(s.items[last:])
	s.items = s.items[:last]
	if last <= cap(s.items)/4 {
		s.items = append([]T(nil), s.items...)
		s.reindex()
	}
}

func (s *Set[T]) find(item T) int {
	if s.place == nil {
		return slices.Index(s.items, item)
	}
	if i, ok := s.place[item]; ok {
		return i
	}
	return -1
}

func (s *Set[T]) reindex() {
	s.place = nil
	if len(s.items) > scanLimit {
		s.place = make(map[T]int, len(s.items))
		for i, item := range s.items {
			s.place[item] = i
		}
	}
}
