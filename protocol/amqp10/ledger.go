package amqp10

import (
	"cmp"
	"slices"
)

// A ledger maps a session's unsettled delivery ids to their links and the
// core's tags. It takes at most twice the room of what is unsettled, however
// long one delivery stays so.
type ledger struct {
	// entries are in the order of their ids. A removed one has no link.
	entries []entry
	removed int
	// Some ids below lost were still unsettled when their link went.
	lost int64
}

type entry struct {
	id   int64
	tag  uint64
	link *outbound
	// claim may be nil, or that of a transaction that has ended.
	claim *claim
}

// add takes an id above all earlier ones.
func (l *ledger) add(e entry) { l.entries = append(l.entries, e) }

// take removes an id, and says whether it was there.
func (l *ledger) take(id int64) (found bool) {
	l.removeIf(id, id, func(*entry) bool {
		found = true
		return true
	})
	return found
}

// removeIf visits the ids from first to last, and takes out those for which visit is true.
func (l *ledger) removeIf(first, last int64, visit func(*entry) bool) {
	i, _ := slices.BinarySearchFunc(l.entries, first, func(e entry, id int64) int { return cmp.Compare(e.id, id) })
	for ; i < len(l.entries) && l.entries[i].id <= last; i++ {
		if e := &l.entries[i]; e.link != nil && visit(e) {
			e.link, e.claim = nil, nil
			l.removed++
		}
	}
	if l.removed > len(l.entries)/2 {
		l.forget(nil)
	}
}

func (l *ledger) has(link *link) bool {
	return slices.ContainsFunc(l.entries, func(e entry) bool { return e.link != nil && e.link.link == link })
}

// forget drops a link's entries, and closes the gaps that removed ones left.
func (l *ledger) forget(link *link) {
	l.entries = slices.DeleteFunc(l.entries, func(e entry) bool {
		lost := e.link != nil && link != nil && e.link.link == link
		if lost {
			l.lost = max(l.lost, e.id+1)
		}
		return lost || e.link == nil
	})
	l.removed = 0
}
