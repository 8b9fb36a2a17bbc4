package queue

import (
	"slices"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/message"
)

const (
	groupHeader = "x-group-id"
	// maxSetAside bounds how far a queue looks past the messages of busy groups.
	maxSetAside = 250_000
)

// groups lets one taker at a time hold the messages of a group. A group is free
// again when none of its messages is held. Messages without one form the group
// "", which no taker owns.
//
// A search that meets a message of another taker's group sets it aside, so that later
// searches need not read it again. It is still ready.
type groups struct {
	byName   map[string]*group
	backlog  []*group // those with messages set aside
	setAside int
}

type group struct {
	name string
	// aside has the positions that were set aside, in the order of delivery. Some of
	// those messages may have been taken or removed since.
	aside []Position
	// out counts the messages that the owner holds, and waiting those in back-off.
	owner        Taker
	out, waiting int
}

// allows reports whether t may take a message of the group, which may be nil.
func (g *group) allows(t Taker) bool {
	return g == nil || g.waiting == 0 && (g.out == 0 || g.owner == t)
}

func (gs *groups) walk(w *codec.Walker) {
	codec.List(w, &gs.backlog, func(g **group) {
		if w.Reading() {
			var name string
			w.String(&name)
			*g = gs.get(name)
		} else {
			w.String(&(*g).name)
		}
		codec.List(w, &(*g).aside, func(p *Position) { codec.Uint(w, p) })
	})
	codec.Int(w, &gs.setAside)
}

func (gs *groups) get(name string) *group {
	g := gs.byName[name]
	if g == nil {
		if gs.byName == nil {
			gs.byName = map[string]*group{}
		}
		g = &group{name: name}
		gs.byName[name] = g
	}
	return g
}

func (gs *groups) dropIfUnused(g *group) {
	if g.out+g.waiting+len(g.aside) == 0 {
		delete(gs.byName, g.name)
	}
}

func (gs *groups) putAside(name string, p Position) {
	g := gs.get(name)
	if len(g.aside) == 0 {
		gs.backlog = append(gs.backlog, g)
	}
	i, found := slices.BinarySearchFunc(g.aside, p, compareDeliveryOrder)
	if !found {
		g.aside = slices.Insert(g.aside, i, p)
		gs.setAside++
	}
}

func (gs *groups) clearBacklog() {
	for _, g := range gs.backlog {
		g.aside = nil
		gs.dropIfUnused(g)
	}
	gs.backlog, gs.setAside = nil, 0
}

func (q *Queue) groupOf(it *Item) string {
	m := q.open(it)
	view := q.env.Inspect(m)
	id, ok := view.Header(groupHeader)
	if !ok && m.Format == message.AMQP10 { // a 0-9-1 message would show its app_id
		id, _ = view.Property(message.GroupID)
	}
	if id == nil {
		return ""
	}
	return message.ToText(id)
}

// Own records who holds a message's group. Call it for each held message on loading.
func (q *Queue) Own(h Held, t Taker) {
	if h.Group == "" {
		return
	}
	if g := q.groups.get(h.Group); t == nobody {
		g.waiting++
	} else {
		g.owner, g.out = t, g.out+1
	}
}

// disown undoes Own. Call it before the message's note changes.
func (q *Queue) disown(h Held) {
	if h.Group == "" {
		return
	}
	g := q.groups.byName[h.Group]
	if n := q.notes[h.Position]; n != nil && n.state == waiting {
		g.waiting--
	} else {
		g.out--
	}
	q.groups.dropIfUnused(g)
}

// setAsideRequeued sets a requeued message aside if searches have passed it, so that
// it is delivered before the rest of its group.
func (q *Queue) setAsideRequeued(h Held) {
	if l := q.laneOf(h.Position); q.grouped && h.Seq() < max(l.frontier, l.head) {
		q.groups.putAside(h.Group, h.Position)
	}
}

func (q *Queue) nextInGroups(t Taker) (Item, Search) {
	gs := &q.groups
	aside, hasAside := q.nextSetAside(t)
	for _, l := range q.lanes {
		if hasAside && l.priority <= aside.priority() {
			break
		}
		q.atHead(l) // keeps the head from falling behind
		for ; gs.setAside < maxSetAside; q.env.Steps-- {
			if q.env.Steps <= 0 {
				return Item{}, Unfinished
			}
			e, ok := l.Next(max(l.frontier, l.head), l.tail)
			if !ok {
				break
			}
			if it := q.item(l.priority, e); q.isReady(it.Position) {
				it.Group = q.groupOf(&it)
				if g := gs.byName[it.Group]; g.allows(t) {
					return it, Found
				}
				gs.putAside(it.Group, it.Position)
			}
			l.frontier = e.Seq + 1
			q.Changed(false)
		}
	}
	if hasAside {
		return aside, Found
	}
	return Item{}, None
}

// nextSetAside returns the first message, in the order of delivery, that is set aside
// and that t may take. On the way it forgets positions that are no longer ready.
func (q *Queue) nextSetAside(t Taker) (best Item, found bool) {
	gs := &q.groups
	gs.backlog = slices.DeleteFunc(gs.backlog, func(g *group) bool {
		for g.allows(t) && len(g.aside) > 0 && (!found || compareDeliveryOrder(g.aside[0], best.Position) < 0) {
			if it, ok := q.findReady(g.aside[0]); ok {
				it.Group = g.name
				best, found = it, true
				break
			}
			g.aside = g.aside[1:]
			gs.setAside--
			q.Changed(false)
		}
		gs.dropIfUnused(g)
		return len(g.aside) == 0
	})
	return best, found
}
