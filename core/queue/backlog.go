package queue

import (
	"github.com/google/btree"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/shrink"
	"github.com/tandemq/tandemq/core/store"
)

// recordSteps is the charge for writing or deleting a small record.
const recordSteps = 2

// A backlog is the positions that a queue's groups have set aside. Only a replica
// stores it, since a standalone node forgets it at a restart.
//
// It keeps to the rules of the level at which it began, until it is empty:
//
//   - At the first level it is a part of the queue's state. A position stays after its
//     message is taken or dropped. It is then stale, until a search forgets it.
//   - Later, each position has a record of its own, and leaves with its message.
type backlog struct {
	id        uint64 // owns the records; 0 at the first level
	positions *btree.BTreeG[asidePosition]
	// ready has the group of each position whose message is known to be ready.
	ready shrink.Map[Position, *group]
	// trees has the groups that each taker owns, and under nobody the free ones.
	// A group that waits for a retry is in none.
	trees      shrink.Map[Taker, *groupNode]
	lastSerial uint64
}

// An asidePosition sorts by its group's serial, and then in the order of delivery.
type asidePosition struct {
	node *groupNode
	at   Position
}

func newBacklog(id uint64) *backlog {
	return &backlog{id: id, positions: btree.NewG(16, func(a, b asidePosition) bool {
		if a.node != b.node {
			return a.node.serial < b.node.serial
		}
		return a.at.Place() < b.at.Place()
	})}
}

func (b *backlog) len() int {
	if b == nil {
		return 0
	}
	return b.positions.Len()
}

func (b *backlog) add(g *group, p Position) {
	if g.aside == nil {
		b.lastSerial++
		g.aside = &groupNode{group: g, serial: b.lastSerial, first: p}
	}
	b.positions.ReplaceOrInsert(asidePosition{g.aside, p})
	if p.Place() < g.aside.first.Place() {
		g.aside.first = p
	}
}

func (b *backlog) remove(g *group, p Position) {
	node := g.aside
	b.positions.Delete(asidePosition{node, p})
	if b.ready.Get(p) == g {
		b.ready.Delete(p)
	}
	if p != node.first {
		return
	}
	b.positions.AscendGreaterOrEqual(asidePosition{node, p}, func(next asidePosition) bool {
		if next.node == node {
			node.first = next.at
		}
		return false
	})
	if node.first == p { // it was the only one
		b.unfile(node)
		g.aside = nil
	}
}

// refile puts a group in the tree of those who may take from it.
func (b *backlog) refile(g *group) {
	node := g.aside
	b.unfile(node)
	if g.waiting > 0 {
		return
	}
	node.filed, node.filedUnder = true, nobody
	if g.out > 0 {
		node.filedUnder = g.owner
	}
	node.unsure = b.ready.Get(node.first) != g
	b.trees.Put(node.filedUnder, b.trees.Get(node.filedUnder).with(node))
}

func (b *backlog) unfile(node *groupNode) {
	if !node.filed {
		return
	}
	node.filed = false
	if root := b.trees.Get(node.filedUnder).without(node); root != nil {
		b.trees.Put(node.filedUnder, root)
	} else {
		b.trees.Delete(node.filedUnder)
	}
}

func (b *backlog) key(p Position) []byte { return store.Aside.Key(b.id, uint64(p)) }

// putAside adds the position of a ready message to the backlog.
func (q *Queue) putAside(name string, p Position) {
	gs := &q.groups
	if gs.backlog == nil {
		gs.backlog = newBacklog(0)
		if q.env.Rules.BoundsGroups {
			gs.backlog.id = q.env.NewID()
		}
	}
	b, g := gs.backlog, gs.get(name)
	b.add(g, p)
	b.ready.Put(p, g)
	b.refile(g)
	q.env.Charge(recordSteps)
	if b.id != 0 && q.env.Store.Replicated() {
		store.Keep(q.env.Store, false, b.key(p), func(w *codec.Walker) { w.String(&g.name) })
	}
}

// forgetAside removes a position from the backlog.
func (q *Queue) forgetAside(g *group, p Position) {
	b := q.groups.backlog
	b.remove(g, p)
	q.groups.refile(g)
	q.env.Charge(recordSteps)
	if b.id != 0 && q.env.Store.Replicated() {
		store.Forget(q.env.Store, false, b.key(p))
	}
	if b.len() == 0 {
		q.groups.backlog = nil
	}
	q.Changed(false)
}

// leaveBacklog is told of each message that is no longer ready.
func (q *Queue) leaveBacklog(p Position) {
	b := q.groups.backlog
	if b == nil {
		return
	}
	switch g := b.ready.Get(p); {
	case g == nil:
	case b.id != 0:
		q.forgetAside(g, p)
	default:
		b.ready.Delete(p)
		b.refile(g)
	}
}

// clearBacklog forgets all that is set aside.
func (q *Queue) clearBacklog() {
	b := q.groups.backlog
	if b == nil {
		return
	}
	q.groups.backlog = nil
	q.env.Charge(b.len() / 4)
	b.positions.Ascend(func(p asidePosition) bool {
		if g := p.node.group; g.aside != nil {
			g.aside = nil
			q.groups.refile(g)
		}
		return true
	})
	if b.id != 0 && q.env.Store.Replicated() {
		q.env.Discard(b.id, false, store.Aside)
	}
}

// nextSetAside returns the first message, in the order of delivery, that is set aside
// and that t may take.
func (q *Queue) nextSetAside(t Taker) (Item, bool) {
	q.forgetStale(t)
	for q.groups.backlog != nil {
		node := q.groups.backlog.openTo(t).earliest()
		if node == nil {
			break
		}
		if it, ok := q.findReady(node.first); ok {
			it.Group = node.group.name
			return it, true
		}
		q.forgetAside(node.group, node.first)
	}
	return Item{}, false
}

func (b *backlog) openTo(t Taker) groupTrees { return groupTrees{b.trees.Get(nobody), b.trees.Get(t)} }

// forgetStale forgets exactly the stale positions that the first release did, because
// the rest are stored. It went through the groups open to t by their serials, and forgot
// each one's stale positions up to the earliest ready message that it had seen so far.
// Only the groups that are unsure of their first position need a visit for that.
func (q *Queue) forgetStale(t Taker) {
	b := q.groups.backlog
	for after, earliest := uint64(0), noPlace; q.groups.backlog != nil; {
		node := b.openTo(t).nextUnsure(after, earliest)
		if node == nil {
			return
		}
		after, earliest = node.serial, b.openTo(t).earliestBefore(node.serial)
		for g := node.group; g.aside != nil; {
			if _, ok := q.findReady(node.first); ok {
				b.confirmFirst(g)
				break
			}
			if node.first.Place() >= earliest {
				break
			}
			q.forgetAside(g, node.first)
		}
	}
}

// confirmFirst notes that a group's first position is ready. A consumer's annotation can
// change a message's group, so another group may have the position too. This one then
// stays unsure, since only the other will hear when the message leaves.
func (b *backlog) confirmFirst(g *group) {
	if b.ready.Get(g.aside.first) == nil {
		b.ready.Put(g.aside.first, g)
		b.refile(g)
	}
}

// A storedGroup is a group in a backlog of the first level.
type storedGroup struct {
	name      string
	positions []Position
}

// walkBacklog encodes or decodes a list of groups, and then the number of their
// positions. After an empty list the number is instead the backlog's id, or 0.
func (q *Queue) walkBacklog(w *codec.Walker) {
	var (
		list   []storedGroup
		number int64
	)
	switch b := q.groups.backlog; {
	case b == nil || !q.env.Store.Replicated():
	case b.id != 0:
		number = int64(b.id)
	default:
		list, number = b.list(), int64(b.len())
	}
	codec.List(w, &list, func(g *storedGroup) {
		w.String(&g.name)
		codec.List(w, &g.positions, func(p *Position) { codec.Uint(w, p) })
	})
	codec.Int(w, &number)
	switch {
	case !w.Reading() || number == 0:
	case len(list) == 0:
		q.loadBacklog(uint64(number))
	default:
		q.restoreBacklog(list)
	}
}

func (b *backlog) list() (list []storedGroup) {
	positions := make([]Position, 0, b.len())
	start := 0
	b.positions.Ascend(func(p asidePosition) bool {
		if p.at == p.node.first {
			list, start = append(list, storedGroup{name: p.node.group.name}), len(positions)
		}
		positions = append(positions, p.at)
		list[len(list)-1].positions = positions[start:]
		return true
	})
	return list
}

func (q *Queue) restoreBacklog(list []storedGroup) {
	b := newBacklog(0)
	q.groups.backlog = b
	for _, stored := range list {
		g := q.groups.get(stored.name)
		for _, p := range stored.positions {
			b.add(g, p)
		}
		q.groups.refile(g)
	}
}

func (q *Queue) loadBacklog(id uint64) {
	b := newBacklog(id)
	q.groups.backlog = b
	q.env.Store.Transient().Scan(store.Aside.Key(id), store.Aside.Key(id+1), func(key, value []byte) bool {
		var name string
		store.Decode(key, value, func(w *codec.Walker) { w.String(&name) })
		g, p := q.groups.get(name), Position(store.Number(key, 1))
		b.add(g, p)
		b.ready.Put(p, g)
		b.refile(g)
		return true
	})
}
