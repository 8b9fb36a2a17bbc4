package broker

import (
	"iter"
	"slices"
	"sort"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/queue"
)

// A delivery is a message that a channel has been sent and has not settled.
type delivery struct {
	tag uint64
	// queue is nil for a browser's copy, and may have been deleted.
	queue   *queueState
	queueID uint64
	held    queue.Held
	taker   queue.Taker
	// consumer is nil after a Get, and may have ended.
	consumer *consumer
	overdue  message.Millis
	abandon  command.Outcome
	browsed  bool
	staged   bool // a transaction holds its outcome
	settled  bool
}

func (d *delivery) walk(w *codec.Walker) {
	codec.Uint(w, &d.tag)
	codec.Uint(w, &d.queueID)
	d.held.Walk(w)
	codec.Uint(w, &d.taker)
	codec.Int(w, &d.overdue)
	codec.Uint(w, &d.abandon)
	w.Flags(&d.staged, &d.browsed)
}

// unsettled lists deliveries by tag. Settled ones are left as gaps for a while.
type unsettled struct {
	list  []delivery
	first int // the gaps at the start
	count int
}

func (u *unsettled) add(d delivery) {
	if len(u.list) == cap(u.list) && u.count <= len(u.list)/2 {
		u.list, u.first = slices.DeleteFunc(u.list, func(d delivery) bool { return d.settled }), 0
	}
	u.list = append(u.list, d)
	u.count++
}

// between yields the deliveries with tags from first to last. They may be
// removed meanwhile, but none may be added.
func (u *unsettled) between(first, last uint64) iter.Seq[*delivery] {
	return func(yield func(*delivery) bool) {
		list := u.list[u.first:]
		list = list[sort.Search(len(list), func(i int) bool { return list[i].tag >= first }):]
		for i := 0; i < len(list) && list[i].tag <= last; i++ {
			if !list[i].settled && !yield(&list[i]) {
				return
			}
		}
	}
}

func (u *unsettled) find(tag uint64) *delivery {
	for d := range u.between(tag, tag) {
		return d
	}
	return nil
}

func (u *unsettled) remove(d *delivery) {
	*d = delivery{tag: d.tag, settled: true}
	u.count--
	for u.first < len(u.list) && u.list[u.first].settled {
		u.first++
	}
}
