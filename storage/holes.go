package storage

import (
	"cmp"
	"slices"
)

const (
	// worthHole is the shortest run of deleted messages that a lane remembers.
	worthHole = 256
	maxHoles  = 64
)

// A hole is a run of a lane's numbers, [from, to), that has no message.
type hole struct{ from, to uint64 }

// holes are disjoint and in order. A read jumps them, where it would pass a tombstone
// for each message. They only save time, so any may be forgotten.
type holes []hole

// after returns the first hole that ends after seq.
func (h holes) after(seq uint64) (hole, bool) {
	for _, next := range h {
		if next.to > seq {
			return next, true
		}
	}
	return hole{}, false
}

// add notes a hole, and joins those that it touches. With too many, the shortest goes.
func (h *holes) add(from, to uint64) {
	list := slices.DeleteFunc(*h, func(old hole) bool {
		touches := old.from <= to && from <= old.to
		if touches {
			from, to = min(from, old.from), max(to, old.to)
		}
		return touches
	})
	at, _ := slices.BinarySearchFunc(list, from, func(old hole, from uint64) int { return cmp.Compare(old.from, from) })
	list = slices.Insert(list, at, hole{from, to})
	if len(list) > maxHoles {
		shortest := slices.MinFunc(list, func(a, b hole) int { return cmp.Compare(a.to-a.from, b.to-b.from) })
		list = slices.DeleteFunc(list, func(old hole) bool { return old == shortest })
	}
	*h = list
}

// endAt forgets what was known from seq on, where the lane now has a message.
func (h *holes) endAt(seq uint64) {
	for n := len(*h) - 1; n >= 0 && (*h)[n].to > seq; n-- {
		if (*h)[n].from < seq {
			(*h)[n].to = seq
		} else {
			*h = (*h)[:n]
		}
	}
}
