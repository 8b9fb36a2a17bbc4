package queue

import (
	"encoding/binary"
	"math"

	"github.com/cespare/xxhash/v2"
)

// noPlace is after every message's place.
const noPlace Place = math.MaxUint64

// A groupNode is a group in the backlog, and the root of a tree of such groups. The tree
// is a treap: sorted by serial, and balanced by giving each parent a higher rank than its
// children. Each node knows the earliest place under it, so every search takes
// logarithmic time. No result depends on the tree's shape. nil is the empty tree.
type groupNode struct {
	group  *group
	serial uint64   // rises as groups enter the backlog
	first  Position // of the group's positions, in the order of delivery
	// unsure says that first may be stale.
	unsure     bool
	filed      bool
	filedUnder Taker

	rank        uint64
	left, right *groupNode
	// These are the earliest first in the tree, and the earliest of the unsure nodes.
	least, leastUnsure Place
}

func (n *groupNode) earliestPlace() Place {
	if n == nil {
		return noPlace
	}
	return n.least
}

func (n *groupNode) summarise() *groupNode {
	n.least, n.leastUnsure = n.first.Place(), noPlace
	if n.unsure {
		n.leastUnsure = n.least
	}
	for _, child := range [...]*groupNode{n.left, n.right} {
		if child != nil {
			n.least, n.leastUnsure = min(n.least, child.least), min(n.leastUnsure, child.leastUnsure)
		}
	}
	return n
}

// with adds a node, and returns the new root.
func (n *groupNode) with(added *groupNode) *groupNode {
	var serial [8]byte
	binary.BigEndian.PutUint64(serial[:], added.serial)
	added.rank, added.left, added.right = xxhash.Sum64(serial[:]), nil, nil
	before, after := n.split(added.serial)
	return before.join(added.summarise()).join(after)
}

// without removes a node that is in the tree, and returns the new root.
func (n *groupNode) without(removed *groupNode) *groupNode {
	switch {
	case n == removed:
		return n.left.join(n.right)
	case removed.serial < n.serial:
		n.left = n.left.without(removed)
	default:
		n.right = n.right.without(removed)
	}
	return n.summarise()
}

func (n *groupNode) split(serial uint64) (before, after *groupNode) {
	switch {
	case n == nil:
		return nil, nil
	case n.serial < serial:
		n.right, after = n.right.split(serial)
		return n.summarise(), after
	}
	before, n.left = n.left.split(serial)
	return before, n.summarise()
}

// join appends a tree whose serials are all higher.
func (n *groupNode) join(after *groupNode) *groupNode {
	switch {
	case n == nil:
		return after
	case after == nil:
		return n
	case n.rank > after.rank:
		n.right = n.right.join(after)
		return n.summarise()
	}
	after.left = n.join(after.left)
	return after.summarise()
}

// lowestWith returns the node of the lowest serial whose first is at the tree's earliest place.
func (n *groupNode) lowestWith(earliest Place) *groupNode {
	switch {
	case n.earliestPlace() != earliest || n == nil:
		return nil
	case n.left.earliestPlace() == earliest:
		return n.left.lowestWith(earliest)
	case n.first.Place() == earliest:
		return n
	}
	return n.right.lowestWith(earliest)
}

func (n *groupNode) earliestBefore(serial uint64) Place {
	switch {
	case n == nil:
		return noPlace
	case n.serial >= serial:
		return n.left.earliestBefore(serial)
	}
	return min(n.left.earliestPlace(), n.first.Place(), n.right.earliestBefore(serial))
}

func (n *groupNode) nextUnsure(after uint64, before Place) *groupNode {
	if n == nil || n.leastUnsure >= before {
		return nil
	}
	if n.serial > after {
		if found := n.left.nextUnsure(after, before); found != nil {
			return found
		}
		if n.unsure && n.first.Place() < before {
			return n
		}
	}
	return n.right.nextUnsure(after, before)
}

// groupTrees are the groups that one taker may take from.
type groupTrees struct{ free, owned *groupNode }

// earliest returns the node whose first is delivered first, or nil.
func (t groupTrees) earliest() *groupNode {
	place := min(t.free.earliestPlace(), t.owned.earliestPlace())
	return lowerSerial(t.free.lowestWith(place), t.owned.lowestWith(place))
}

// earliestBefore returns the earliest first of the nodes with lower serials.
func (t groupTrees) earliestBefore(serial uint64) Place {
	return min(t.free.earliestBefore(serial), t.owned.earliestBefore(serial))
}

// nextUnsure returns the next unsure node after a serial whose first is before a place, or nil.
func (t groupTrees) nextUnsure(after uint64, before Place) *groupNode {
	return lowerSerial(t.free.nextUnsure(after, before), t.owned.nextUnsure(after, before))
}

func lowerSerial(a, b *groupNode) *groupNode {
	if a == nil || b != nil && b.serial < a.serial {
		return b
	}
	return a
}
