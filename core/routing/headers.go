package routing

import "github.com/tandemq/tandemq/core/message"

// A HeaderRule asks for all of its conditions, or for any. A condition is a
// header's name with the value that it must have, or nil if it only must be there.
type HeaderRule struct {
	Conditions message.Table
	Any        bool
}

// Headers finds the items whose rule a message meets. Matching costs one look-up
// for each header name in use, and tests only rules that have a condition met.
type Headers[T comparable] struct {
	always Set[T]
	rules  shrinkingMap[T, *headerEntry[T]]
	names  Set[*headerName[T]]
	byName shrinkingMap[string, *headerName[T]]
	match  uint64
}

type headerEntry[T comparable] struct {
	HeaderRule
	item   T
	tested uint64 // the last match that tested it
}

// A headerName holds the rules that are filed under conditions on one header.
type headerName[T comparable] struct {
	name    string
	byValue Keyed[uint64, *headerEntry[T]] // under HashValue; nil stands for presence
}

// Add files item, which must be new, under rule.
func (h *Headers[T]) Add(rule HeaderRule, item T) {
	if len(rule.Conditions) == 0 {
		if !rule.Any {
			h.always.Add(item)
		}
		return
	}
	entry := &headerEntry[T]{HeaderRule: rule, item: item}
	h.rules.put(item, entry)
	if !rule.Any {
		h.file(h.rarest(rule.Conditions), entry)
		return
	}
	for _, condition := range rule.Conditions {
		h.file(condition, entry)
	}
}

// rarest picks the condition that the fewest rules are filed under. Any one would
// do for a rule that needs them all; this one keeps the candidates few.
func (h *Headers[T]) rarest(conditions message.Table) message.Field {
	best, fewest := conditions[0], -1
	for _, condition := range conditions {
		count := 0
		if header := h.byName.entries[condition.Name]; header != nil {
			count = len(header.byValue.Get(HashValue(condition.Value)))
		}
		if fewest < 0 || count < fewest {
			best, fewest = condition, count
		}
	}
	return best
}

func (h *Headers[T]) file(condition message.Field, entry *headerEntry[T]) {
	header := h.byName.entries[condition.Name]
	if header == nil {
		header = &headerName[T]{name: condition.Name}
		h.byName.put(condition.Name, header)
		h.names.Add(header)
	}
	header.byValue.Add(HashValue(condition.Value), entry)
}

// Remove deletes item if it is there.
func (h *Headers[T]) Remove(item T) {
	entry := h.rules.entries[item]
	if entry == nil {
		h.always.Remove(item)
		return
	}
	h.rules.delete(item)
	for _, condition := range entry.Conditions {
		header := h.byName.entries[condition.Name]
		if header == nil {
			continue
		}
		header.byValue.Remove(HashValue(condition.Value), entry)
		if header.byValue.Len() == 0 {
			h.byName.delete(header.name)
			h.names.Remove(header)
		}
	}
}

// Match appends the items whose rule m meets. It opens a view only if a rule has a condition.
func (h *Headers[T]) Match(m *message.Message, inspect message.Inspector, dst []T) []T {
	dst = append(dst, h.always.Items()...)
	if h.names.Len() == 0 {
		return dst
	}
	h.match++
	view, present := inspect(m), HashValue(nil)
	for _, header := range h.names.Items() {
		value, ok := view.Header(header.name)
		if !ok {
			continue
		}
		for _, hash := range [...]uint64{present, HashValue(value)} {
			for _, entry := range header.byValue.Get(hash) {
				if entry.tested != h.match && entry.metBy(view) {
					dst = append(dst, entry.item)
				}
				entry.tested = h.match
			}
		}
	}
	return dst
}

func (r HeaderRule) metBy(view message.View) bool {
	for _, condition := range r.Conditions {
		value, ok := view.Header(condition.Name)
		if met := ok && (condition.Value == nil || message.Equal(condition.Value, value)); met == r.Any {
			return met
		}
	}
	return !r.Any
}
