package broker

import (
	"cmp"
	"slices"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/ordered"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/core/store"
)

// userCursor is the place of a recoverable link in the index by user.
func userCursor(user, vhost string, id uint64) report.Cursor {
	return report.Cursor{Name: user, Key: vhost, IDs: [3]uint64{id}}
}

// linksOf is the scope of a user's links in a virtual host, or in all if that is empty.
func linksOf(user, vhost string) scope {
	return scope{userCursor(user, vhost, 0), func(at report.Cursor) bool {
		return at.Name == user && (vhost == "" || at.Key == vhost)
	}}
}

// dropLink closes a link without its client. Nobody can tell which of its deliveries
// reached the client, so all are requeued, whatever their default outcome.
func (m *Machine) dropLink(ch *channel) {
	ch.lost = true
	m.closeChannel(ch)
}

func (m *Machine) deleteLinks(c *command.DeleteLinks) (command.Reply, *command.Error) {
	if c.ID == 0 {
		m.removeLinks(&linkRemoval{user: c.User, vhost: c.VHost})
		return command.Reply{}, nil
	}
	v, err := m.vhost(c.VHost)
	if err != nil {
		return command.Reply{}, err
	}
	ch := v.linksByID.Get(ordered.ID(c.ID))
	if ch == nil || !ch.suspended() || c.User != "" && c.User != ch.link.user {
		return command.Reply{}, command.Refuse(command.NotFound, "no kept link %d in vhost '%s'", c.ID, c.VHost)
	}
	m.dropLink(ch)
	return command.Reply{}, nil
}

// deleteLinksOfUser follows the user's deletion.
func (m *Machine) deleteLinksOfUser(user string) {
	if m.env.Rules.BoundsLinks {
		m.removeLinks(&linkRemoval{user: user})
		return
	}
	var kept []*channel
	own := linksOf(user, "")
	for at, ch := range m.index.linksByUser.From(own.first) {
		if !own.has(at) {
			break
		}
		if ch.suspended() {
			kept = append(kept, ch)
		}
	}
	slices.SortStableFunc(kept, func(a, b *channel) int { return cmp.Compare(a.conn.vhost.id, b.conn.vhost.id) })
	for _, ch := range kept {
		m.closeChannel(ch)
	}
}

// deleteLinksOfPermission follows the end of a user's permission in a virtual host.
func (m *Machine) deleteLinksOfPermission(user, vhost string) {
	if m.env.Rules.BoundsLinks {
		m.removeLinks(&linkRemoval{user: user, vhost: vhost, sparesTokens: true})
	}
}

// A linkRemoval is the task that drops a user's kept links, and those that a closing
// connection is about to leave. It spares links that are newer than itself.
type linkRemoval struct {
	object
	user         string
	vhost        string // empty for all
	sparesTokens bool
	// The place of the next link to look at.
	nextVHost string
	nextID    uint64
}

func (m *Machine) removeLinks(r *linkRemoval) {
	if m.linkAccounts.Get(r.user) == nil {
		return
	}
	r.id, r.nextVHost = m.env.NewID(), r.vhost
	if !r.dropSome(m) {
		m.linkRemovals[r.user]++
		store.Keep(m.env.Store, true, store.LinkRemoval.Key(r.id), func(*codec.Walker) {})
		m.postpone(r)
	}
}

func (r *linkRemoval) dropSome(m *Machine) (done bool) {
	own := linksOf(r.user, r.vhost)
	for {
		ch := m.index.linksByUser.First(userCursor(r.user, r.nextVHost, r.nextID))
		if ch == nil || !own.has(userCursor(ch.link.user, ch.link.vhost, ch.id)) {
			return true
		}
		if m.env.Spent() {
			return false
		}
		m.env.Charge(2)
		r.nextVHost, r.nextID = ch.link.vhost, ch.id+1
		spared := ch.id > r.id || r.sparesTokens && ch.link.ofToken
		if !spared && (ch.suspended() || ch.conn.gone) {
			m.dropLink(ch)
		}
	}
}

func (r *linkRemoval) advance(m *Machine) (done bool) {
	if !r.dropSome(m) {
		return false
	}
	m.linkRemovals[r.user]--
	if m.linkRemovals[r.user] == 0 {
		delete(m.linkRemovals, r.user)
	}
	store.Forget(m.env.Store, true, store.LinkRemoval.Key(r.id))
	return true
}

func (r *linkRemoval) walkTask(w *codec.Walker) {
	w.String(&r.user)
	w.String(&r.vhost)
	w.Flags(&r.sparesTokens)
	w.String(&r.nextVHost)
	codec.Uint(w, &r.nextID)
}

func (*linkRemoval) outlivesRestart() bool { return true }

func (l *loader) loadLinkRemoval(id uint64, _ *codec.Walker) {
	r := &linkRemoval{object: object{id: id}}
	l.loadTask(r)
	l.require(r.job != 0, "its task is missing")
	l.linkRemovals[r.user]++
}

// mayBeDropped reports whether a task may be about to drop a link, which must then not be resumed yet.
func (m *Machine) mayBeDropped(ch *channel) bool {
	l := ch.link
	return l.spec.Recoverable && m.linkRemovals[l.user] > 0 || ch.suspended() && ch.conn.vhost.isLeaving(l.node)
}
