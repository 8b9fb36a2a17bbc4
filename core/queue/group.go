package queue

import (
	"crypto/sha256"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/shrink"
)

const (
	groupHeader = "x-group-id"
	// maxSetAside bounds how far a queue looks past the messages of busy groups.
	maxSetAside = 250_000
	// maxGroupName is the length beyond which a group goes by a hash of its name.
	maxGroupName = 64
)

// groups lets one taker at a time hold the messages of a group. A group is free
// again when none of its messages is held. Messages without one form the group
// "", which no taker owns.
//
// A search that meets a message of another taker's group sets it aside, so that later
// searches need not read it again. It is still ready.
type groups struct {
	byName  shrink.Map[string, *group]
	backlog *backlog // nil while nothing is set aside
}

type group struct {
	name string
	// out counts the messages that the owner holds, and waiting those in back-off.
	owner        Taker
	out, waiting int
	aside        *groupNode // nil unless it has positions in the backlog
}

// allows reports whether t may take a message of the group, which may be nil.
func (g *group) allows(t Taker) bool {
	return g == nil || g.waiting == 0 && (g.out == 0 || g.owner == t)
}

func (gs *groups) get(name string) *group {
	g := gs.byName.Get(name)
	if g == nil {
		g = &group{name: name}
		gs.byName.Put(name, g)
	}
	return g
}

// refile follows each change to who holds a group, or to what it has set aside.
func (gs *groups) refile(g *group) {
	if g.aside != nil {
		gs.backlog.refile(g)
	} else if g.out+g.waiting == 0 {
		gs.byName.Delete(g.name)
	}
}

// groupOf returns the name of a message's group.
func (q *Queue) groupOf(it *Item) string {
	q.env.ChargeBytes(int(it.size))
	m := q.open(it)
	view := q.env.Inspect(m)
	id, ok := view.Header(groupHeader)
	if !ok && m.Format == message.AMQP10 { // a 0-9-1 message would show its app_id
		id, _ = view.Property(message.GroupID)
	}
	if id == nil {
		return ""
	}
	name := message.ToText(id)
	// A group's messages share one copy of its name. That also lets a group with a
	// long name, which was busy when the level rose, keep the name until it is free.
	if g := q.groups.byName.Get(name); g != nil {
		return g.name
	}
	if len(name) > maxGroupName && q.env.Rules.BoundsGroups {
		sum := sha256.Sum256([]byte(name))
		return string(sum[:])
	}
	return name
}

// Own records who holds a message's group. Call it for each held message on loading.
func (q *Queue) Own(h Held, t Taker) {
	if h.Group == "" {
		return
	}
	g := q.groups.get(h.Group)
	if t == nobody {
		g.waiting++
	} else {
		g.owner, g.out = t, g.out+1
	}
	q.groups.refile(g)
}

// disown undoes Own. Call it before the message's note changes.
func (q *Queue) disown(h Held) {
	if h.Group == "" {
		return
	}
	g := q.groups.byName.Get(h.Group)
	if n := q.note(h.Position); n != nil && n.state == waiting {
		g.waiting--
	} else {
		g.out--
	}
	q.groups.refile(g)
}

// setAsideRequeued sets a requeued message aside if searches have passed it, so that
// it is delivered before the rest of its group.
func (q *Queue) setAsideRequeued(h Held) {
	if l := q.laneOf(h.Position); q.grouped && h.Seq() < max(l.frontier, l.head) {
		q.putAside(h.Group, h.Position)
	}
}

func (q *Queue) nextInGroups(t Taker) (Item, Search) {
	aside, hasAside := q.nextSetAside(t)
	for _, l := range q.lanes {
		if hasAside && l.priority <= aside.priority() {
			break
		}
		q.atHead(l) // keeps the head from falling behind
		for ; q.groups.backlog.len() < maxSetAside; q.env.Steps-- {
			if q.env.Steps <= 0 {
				return Item{}, Unfinished
			}
			e, ok := l.Next(max(l.frontier, l.head), l.tail)
			if !ok {
				break
			}
			if it := q.item(l.priority, e); q.isReady(it.Position) {
				it.Group = q.groupOf(&it)
				if q.groups.byName.Get(it.Group).allows(t) {
					return it, Found
				}
				q.putAside(it.Group, it.Position)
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
