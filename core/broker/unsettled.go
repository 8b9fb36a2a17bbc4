package broker

import (
	"iter"
	"slices"
	"sort"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/ordered"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/core/store"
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

// pageTags is how many consecutive tags share a page.
const pageTags = 128

// A deliveryPage is the unit in which deliveries are stored, and in which their memory comes back.
type deliveryPage struct {
	number uint64
	list   []delivery // by tag. Settled ones are left as gaps for a while
	count  int
	// changed says that it is in unsettled.changed, and stored that it has a record.
	changed, stored bool
}

// unsettled lists a channel's deliveries by tag.
type unsettled struct {
	pages ordered.Map[*deliveryPage] // none is empty but newest
	// newest takes new deliveries, and recent is where the last was looked for.
	newest, recent *deliveryPage
	count          int
	// tracks says that pages have records, so that changed must list those to save.
	tracks  bool
	changed []*deliveryPage
}

// sparePages lets a fast consumer do without allocating.
type sparePages [][]delivery

const maxSparePages = 64

func (s *sparePages) take() []delivery {
	last := len(*s) - 1
	if last < 0 {
		return make([]delivery, 0, pageTags)
	}
	list := (*s)[last]
	*s = slices.Delete(*s, last, last+1)
	return list
}

func (s *sparePages) give(settled []delivery) {
	if cap(settled) >= pageTags && len(*s) < maxSparePages {
		*s = append(*s, settled[:0])
	}
}

// add returns a new delivery to fill in. Its tag must be higher than all before.
func (u *unsettled) add(tag uint64, spare *sparePages) *delivery {
	if u.newest == nil || u.newest.number != tag/pageTags {
		u.beginPage(tag/pageTags, spare)
	}
	p := u.newest
	if p.count == 0 {
		p.list = p.list[:0]
	}
	p.list = append(p.list, delivery{})
	p.count++
	u.count++
	u.pageChanged(p)
	d := &p.list[len(p.list)-1]
	d.tag = tag
	return d
}

func (u *unsettled) beginPage(number uint64, spare *sparePages) {
	old := u.newest
	u.newest = &deliveryPage{number: number}
	u.pages.Put(ordered.ID(number), u.newest)
	switch {
	case old == nil:
	case old.count == 0:
		u.newest.list, old.list = old.list, nil
		u.pages.Delete(ordered.ID(old.number))
	case u.count >= pageTags/8:
		u.newest.list = spare.take()
		old.compact(spare)
	default:
		old.compact(spare)
	}
}

// compact frees the gaps of a page that is mostly gaps.
func (p *deliveryPage) compact(spare *sparePages) {
	if p.count <= cap(p.list)/8 {
		p.shrink(spare)
	}
}

func (p *deliveryPage) shrink(spare *sparePages) {
	old := p.list
	p.list = slices.Clone(slices.DeleteFunc(old, func(d delivery) bool { return d.settled }))
	clear(old)
	spare.give(old)
}

// pack frees all gaps and spare room, for a link that may be kept for long. No delivery may be in hand.
func (u *unsettled) pack(spare *sparePages) {
	for p := range u.pages.All() {
		if p.count < cap(p.list) {
			p.shrink(spare)
		}
	}
}

// tidy compacts the page of a tag. It spares the oldest, which is usually about to go.
// No delivery may be in hand.
func (u *unsettled) tidy(tag uint64, spare *sparePages) {
	if u.pages.Len() <= 2 {
		return
	}
	if p := u.pages.Get(ordered.ID(tag / pageTags)); p != nil && p != u.newest && p != u.pages.First() {
		p.compact(spare)
	}
}

// between yields the deliveries with tags from first to last. They may be
// removed meanwhile, but none may be added.
func (u *unsettled) between(first, last uint64) iter.Seq[*delivery] {
	return func(yield func(*delivery) bool) {
		for p := range u.pages.AllFrom(ordered.ID(first / pageTags)) {
			u.recent = p
			list := p.list
			for i := p.search(first); i < len(list) && p.count > 0; i++ {
				if list[i].tag > last || !list[i].settled && !yield(&list[i]) {
					return
				}
			}
			if p.number >= last/pageTags {
				return
			}
		}
	}
}

// search returns the index of the first delivery with that tag or a higher one.
func (p *deliveryPage) search(tag uint64) int {
	if len(p.list) == 0 || tag <= p.list[0].tag {
		return 0
	}
	if i := tag - p.list[0].tag; i < uint64(len(p.list)) && p.list[i].tag == tag { // as it is without gaps
		return int(i)
	}
	return sort.Search(len(p.list), func(i int) bool { return p.list[i].tag >= tag })
}

func (u *unsettled) find(tag uint64) *delivery {
	for d := range u.between(tag, tag) {
		return d
	}
	return nil
}

func (u *unsettled) pageOf(d *delivery) *deliveryPage {
	if u.recent == nil || u.recent.number != d.tag/pageTags {
		u.recent = u.pages.Get(ordered.ID(d.tag / pageTags))
	}
	return u.recent
}

func (u *unsettled) remove(d *delivery, spare *sparePages) {
	p := u.pageOf(d)
	*d = delivery{tag: d.tag, settled: true}
	p.count--
	u.count--
	u.pageChanged(p)
	if p.count == 0 && p != u.newest {
		u.pages.Delete(ordered.ID(p.number))
		spare.give(p.list)
		p.list = nil
	}
}

// touch follows a change to a delivery's stored fields.
func (u *unsettled) touch(d *delivery) { u.pageChanged(u.pageOf(d)) }

// changeAll has every page saved.
func (u *unsettled) changeAll() {
	for p := range u.pages.All() {
		u.pageChanged(p)
	}
}

func (u *unsettled) pageChanged(p *deliveryPage) {
	if u.tracks && !p.changed {
		p.changed = true
		u.changed = append(u.changed, p)
	}
}

// save writes the pages that have changed, as the channel with that id.
func (u *unsettled) save(s store.Store, durable bool, channel uint64) {
	for _, p := range u.changed {
		key := store.Deliveries.Key(channel, p.number)
		if p.count > 0 {
			store.Keep(s, durable, key, p.write)
		} else if p.stored {
			store.Forget(s, durable, key)
		}
		p.changed, p.stored = false, p.count > 0
	}
	u.changed = recycled(u.changed)
}

func (p *deliveryPage) write(w *codec.Walker) {
	w.Grow(24 * p.count)
	w.Len(p.count)
	for i := range p.list {
		if d := &p.list[i]; !d.settled {
			d.walk(w)
		}
	}
}
