package amqp10

import (
	"cmp"
	"slices"
)

// minLedger is the capacity below which a ledger is not made smaller.
const minLedger = 1024

// A ledger maps a session's unsettled delivery ids to their links and the
// core's tags. It has at most twice as many entries as are unsettled, however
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
	// previous is the index of the link's entry before this one.
	previous int
}

// A chain leads through one link's entries, the newest first, so that a link
// which goes costs only as much as it had.
type chain struct {
	newest int
	// live counts those that are not removed. The chain ends with the last of them.
	live int
}

// add takes an id above all earlier ones.
func (l *ledger) add(e entry) {
	c := &e.link.chain
	e.previous, c.newest = c.newest, len(l.entries)
	c.live++
	l.entries = append(l.entries, e)
}

// take removes an id, and says whether it was there.
func (l *ledger) take(id int64) (found bool) {
	l.removeIf(id, id, func(*entry) bool {
		found = true
		return true
	})
	return found
}

// search returns the index of the first entry that has this id or a later one.
func (l *ledger) search(id int64) int {
	i, _ := slices.BinarySearchFunc(l.entries, id, func(e entry, id int64) int { return cmp.Compare(e.id, id) })
	return i
}

// count is the number of ids from first to last.
func (l *ledger) count(first, last int64) (n int) {
	for _, e := range l.entries[l.search(first):l.search(last+1)] {
		if e.link != nil {
			n++
		}
	}
	return n
}

// removeIf visits the ids from first to last, and takes out those for which visit is true.
func (l *ledger) removeIf(first, last int64, visit func(*entry) bool) {
	for i := l.search(first); i < len(l.entries) && l.entries[i].id <= last; i++ {
		if e := &l.entries[i]; e.link != nil && visit(e) {
			l.remove(e)
		}
	}
	l.compact()
}

func (l *ledger) remove(e *entry) {
	e.link.chain.live--
	e.link, e.claim = nil, nil
	l.removed++
}

// forget drops a link's entries.
func (l *ledger) forget(link *outbound) {
	for i := link.chain.newest; link.chain.live > 0; i = l.entries[i].previous {
		if e := &l.entries[i]; e.link != nil {
			l.lost = max(l.lost, e.id+1)
			l.remove(e)
		}
	}
	l.compact()
}

// compact closes the gaps that removed entries have left, once they are the most.
func (l *ledger) compact() {
	if l.removed <= len(l.entries)/2 {
		return
	}
	l.entries, l.removed = slices.DeleteFunc(l.entries, func(e entry) bool { return e.link == nil }), 0
	if cap(l.entries) > max(minLedger, 8*len(l.entries)) {
		l.entries = append(make([]entry, 0, 2*len(l.entries)), l.entries...)
	}
	for i := range l.entries {
		e := &l.entries[i]
		e.previous, e.link.chain.newest = e.link.chain.newest, i
	}
}
