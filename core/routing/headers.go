package routing

import (
	"slices"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/shrink"
)

// A HeaderRule asks for all of its conditions, or for any. A condition is a
// header's name with the value that it must have, or nil if it only must be there.
type HeaderRule struct {
	Conditions message.Table
	Any        bool
}

// Headers finds the items whose rule a message meets.
//
// A rule becomes clauses, each of which is enough to meet it: one with all its conditions,
// or one for each. The clauses form a trie over the sorted hashes of their conditions.
// Match hashes the conditions that the message meets, and follows only those. So
// rules that ask for other names or values cost it nothing.
type Headers[T comparable] struct {
	always Set[T]
	rules  shrink.Map[T, *headerRule[T]]
	// names are those in any condition, and uses counts the conditions on each.
	names Set[string]
	uses  shrink.Map[string, int]
	root  headerNode[T]
	edges shrink.Map[headerEdge[T], *headerNode[T]]

	match   uint64
	met     []uint64
	pending []headerVisit[T]
}

type headerRule[T comparable] struct {
	item    T
	clauses []clause[T]
	matched uint64 // the last match that returned it
}

type clause[T comparable] struct {
	conditions message.Table
	rule       *headerRule[T]
	node       *headerNode[T]
}

type headerEdge[T comparable] struct {
	from *headerNode[T]
	hash uint64
}

type headerNode[T comparable] struct {
	edge     headerEdge[T]
	children Set[*headerNode[T]]
	clauses  Set[*clause[T]]
}

// A headerVisit is a node that a match has reached, and the hashes that may lead on from it.
type headerVisit[T comparable] struct {
	node *headerNode[T]
	met  []uint64
}

// hashCondition takes the hash of a name, which alone stands for its presence.
func hashCondition(name uint64, v message.Value) uint64 {
	if v == nil {
		return name
	}
	return mix(name + HashValue(v))
}

// Add files item, which must be new, under rule.
func (h *Headers[T]) Add(rule HeaderRule, item T) {
	if len(rule.Conditions) == 0 {
		if !rule.Any {
			h.always.Add(item)
		}
		return
	}
	added, perClause := &headerRule[T]{item: item}, len(rule.Conditions)
	if rule.Any {
		perClause = 1
	}
	for conditions := range slices.Chunk(rule.Conditions, perClause) {
		added.clauses = append(added.clauses, clause[T]{conditions: conditions, rule: added})
	}
	for i := range added.clauses {
		h.file(&added.clauses[i])
	}
	h.rules.Put(item, added)
}

func (h *Headers[T]) file(c *clause[T]) {
	hashes := make([]uint64, len(c.conditions))
	for i, condition := range c.conditions {
		hashes[i] = hashCondition(HashText(condition.Name), condition.Value)
		h.names.Add(condition.Name)
		h.uses.Put(condition.Name, h.uses.Get(condition.Name)+1)
	}
	slices.Sort(hashes)
	node := &h.root
	for _, hash := range slices.Compact(hashes) {
		edge := headerEdge[T]{node, hash}
		node = h.edges.Get(edge)
		if node == nil {
			node = &headerNode[T]{edge: edge}
			h.edges.Put(edge, node)
			edge.from.children.Add(node)
		}
	}
	c.node = node
	node.clauses.Add(c)
}

// Remove deletes item if it is there.
func (h *Headers[T]) Remove(item T) {
	rule := h.rules.Get(item)
	if rule == nil {
		h.always.Remove(item)
		return
	}
	h.rules.Delete(item)
	for i := range rule.clauses {
		h.unfile(&rule.clauses[i])
	}
	h.met, h.pending = nil, nil // they may be large, and still point at its nodes
}

func (h *Headers[T]) unfile(c *clause[T]) {
	for _, condition := range c.conditions {
		if left := h.uses.Get(condition.Name) - 1; left > 0 {
			h.uses.Put(condition.Name, left)
		} else {
			h.uses.Delete(condition.Name)
			h.names.Remove(condition.Name)
		}
	}
	c.node.clauses.Remove(c)
	for node := c.node; node != &h.root && node.clauses.Len()+node.children.Len() == 0; node = node.edge.from {
		h.edges.Delete(node.edge)
		node.edge.from.children.Remove(node)
	}
}

// Match appends the items whose rule the message meets. It reads the message only if a rule has a condition.
func (h *Headers[T]) Match(r *Reader, dst []T) []T {
	dst = append(dst, h.always.Items()...)
	if h.names.Len() == 0 {
		return dst
	}
	h.match++
	h.pending = append(h.pending[:0], headerVisit[T]{&h.root, h.conditionsMet(r)})
	for len(h.pending) > 0 && !r.Exceeded() {
		last := len(h.pending) - 1
		visit := h.pending[last]
		h.pending = h.pending[:last]
		for _, c := range visit.node.clauses.Items() {
			if c.metBy(r) && c.rule.matched != h.match {
				c.rule.matched = h.match
				dst = append(dst, c.rule.item)
			}
		}
		h.goOn(visit, &r.Meter)
	}
	return dst
}

// conditionsMet returns the sorted hashes of the conditions, on names in use, that the message meets.
func (h *Headers[T]) conditionsMet(r *Reader) []uint64 {
	names, allInUse := h.names.Items(), true
	if len(names) > fewSearches {
		if own := r.Names(); own != nil && len(own) < len(names) {
			names, allInUse = own, false
		}
	}
	h.met = h.met[:0]
	for _, name := range names {
		r.Work += Visit + Work(len(name))
		if !allInUse && h.uses.Get(name) == 0 || r.Exceeded() {
			continue
		}
		if value, ok := r.Header(name); ok {
			r.Work += 4*Visit + Weigh(value)
			present := HashText(name)
			h.met = append(h.met, present, hashCondition(present, value))
		}
	}
	slices.Sort(h.met)
	return slices.Compact(h.met)
}

// goOn finds the children that the message leads to, by whichever list is shorter.
func (h *Headers[T]) goOn(from headerVisit[T], meter *Meter) {
	children := from.node.children.Items()
	meter.Work += 2 * Visit * Work(1+min(len(children), len(from.met)))
	if len(children) <= len(from.met) {
		for _, child := range children {
			if i, ok := slices.BinarySearch(from.met, child.edge.hash); ok {
				h.pending = append(h.pending, headerVisit[T]{child, from.met[i+1:]})
			}
		}
		return
	}
	for i, hash := range from.met {
		if child := h.edges.Get(headerEdge[T]{from.node, hash}); child != nil {
			h.pending = append(h.pending, headerVisit[T]{child, from.met[i+1:]})
		}
	}
}

// metBy compares the values themselves, since unequal ones can have one hash.
func (c *clause[T]) metBy(r *Reader) bool {
	for _, condition := range c.conditions {
		value, ok := r.Header(condition.Name)
		if !ok || r.Exceeded() {
			return false
		}
		if condition.Value == nil {
			continue
		}
		r.Work += Weigh(condition.Value) + Weigh(value)
		if !message.Equal(condition.Value, value) {
			return false
		}
	}
	return true
}
