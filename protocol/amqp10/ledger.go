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
}

type entry struct {
	id   int64
	tag  uint64
	link *outbound
}

// add takes an id above all earlier ones.
func (l *ledger) add(id int64, link *outbound, tag uint64) {
	l.entries = append(l.entries, entry{id, tag, link})
}

// remove takes out the ids from first to last, and calls visit for each that was there.
func (l *ledger) remove(first, last int64, visit func(entry)) {
	i, _ := slices.BinarySearchFunc(l.entries, first, func(e entry, id int64) int { return cmp.Compare(e.id, id) })
	for ; i < len(l.entries) && l.entries[i].id <= last; i++ {
		if e := &l.entries[i]; e.link != nil {
			visit(*e)
			e.link = nil
			l.removed++
		}
	}
	if l.removed > len(l.entries)/2 {
		l.forget(nil)
	}
}

// forget drops a link's entries, and closes the gaps that removed ones left.
func (l *ledger) forget(link *outbound) {
	l.entries = slices.DeleteFunc(l.entries, func(e entry) bool { return e.link == link || e.link == nil })
	l.removed = 0
}
