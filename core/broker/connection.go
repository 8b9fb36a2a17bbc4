package broker

import (
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/store"
)

type connection struct {
	object
	id       ConnID
	opened   OpenConnection
	vhost    *vhost
	channels map[ChannelID]*channel
	owned    map[uint64]*queueState // its exclusive queues
	staged   []stagedOutcome
	// suspended are its links whose time runs once their session or it has ended.
	suspended map[uint64]*channel
	durable   bool // it has had a durable link
}

func (c *connection) walk(w *codec.Walker) {
	codec.Uint(w, &c.object.id)
	w.Record(func() { c.opened.walk(w) })
	w.Flags(&c.durable)
	codec.List(w, &c.staged, func(s *stagedOutcome) { s.walk(w) })
}

func (c *connection) key() []byte { return store.Connection.Key(uint64(c.id)) }

func (c *connection) save(s store.Store) { store.Keep(s, c.durable, c.key(), c.walk) }

func (m *Machine) insertConnection(c *connection) {
	c.vhost, c.channels, c.owned = m.vhosts[c.opened.VHost], map[ChannelID]*channel{}, map[uint64]*queueState{}
	m.conns[c.id] = c
}

// answer replies to a command whose channel may not exist.
func (m *Machine) answer(id ConnID, on On, kind Kind, err *Error) {
	m.effects = append(m.effects, Effect{
		Conn: id, Channel: on.Channel, Kind: kind, After: m.barrier(), Reply: &Reply{Ref: on.Ref, Err: err},
	})
}

func (c *OpenConnection) applyFor(m *Machine, id ConnID) {
	switch {
	case m.findUp(id.Incarnation()) < 0 || m.conns[id] != nil:
	case m.vhosts[c.VHost] == nil:
		m.answer(id, On{}, Failed, refuse(NotAllowed, "vhost %s not found", c.VHost))
	default:
		conn := &connection{object: object{id: m.env.NewID()}, id: id, opened: *c}
		m.insertConnection(conn)
		m.changed(conn, false)
		m.effects = append(m.effects, Effect{Conn: id, Kind: Replied, Reply: &Reply{}})
		if reason := m.Alarm(); reason != "" {
			m.effects = append(m.effects, Effect{Conn: id, Kind: Blocked, Reply: &Reply{Name: reason}})
		}
	}
}

func (*CloseConnection) applyFor(m *Machine, id ConnID) {
	if conn := m.conns[id]; conn != nil {
		m.closeConnection(conn)
		m.answer(id, On{}, Replied, nil)
	}
}

func (m *Machine) closeConnection(c *connection) {
	for _, ch := range inOrder(c.channels) {
		m.suspend(ch)
	}
	for _, ch := range inOrder(c.suspended) {
		m.startExpiry(ch)
	}
	for _, q := range inOrder(c.owned) {
		m.deleteQueue(q)
	}
	c.gone = true
	delete(m.conns, c.id)
	store.Forget(m.env.Store, c.durable, c.key())
}
