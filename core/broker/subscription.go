package broker

import (
	"github.com/google/btree"

	"github.com/tandemq/tandemq/core/shrink"
)

// subscriptions sum up a queue's bindings by their source, which is all that sightings
// need of them. Each source has a watch of its own, so their order does not matter.
type subscriptions map[*exchangeState]*subscription

type subscription struct {
	bindings *btree.BTreeG[*binding] // oldest first
	keys     shrink.Map[string, int] // how many bindings have each
	withArgs int
}

func (q *queueState) subscriptions() subscriptions {
	w := q.watch()
	if w.subscriptions == nil {
		w.subscriptions = subscriptions{}
		for b := range q.inbound.All() {
			w.bound(b)
		}
	}
	return w.subscriptions
}

// bound follows a new binding to the watch's queue or exchange. The watch may be nil.
func (w *watch) bound(b *binding) {
	if w == nil || w.subscriptions == nil {
		return
	}
	s := w.subscriptions[b.source]
	if s == nil {
		s = &subscription{bindings: btree.NewG(16, func(a, b *binding) bool { return a.ID < b.ID })}
		w.subscriptions[b.source] = s
	}
	s.bindings.ReplaceOrInsert(b)
	s.count(b, 1)
}

// unbound undoes bound.
func (w *watch) unbound(b *binding) {
	if w == nil || w.subscriptions == nil {
		return
	}
	s := w.subscriptions[b.source]
	s.bindings.Delete(b)
	s.count(b, -1)
	if s.bindings.Len() == 0 {
		delete(w.subscriptions, b.source)
	}
}

func (s *subscription) count(b *binding, change int) {
	if n := s.keys.Get(b.Key) + change; n > 0 {
		s.keys.Put(b.Key, n)
	} else {
		s.keys.Delete(b.Key)
	}
	if len(b.Args) > 0 {
		s.withArgs += change
	}
}
