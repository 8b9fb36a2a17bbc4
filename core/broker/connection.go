package broker

import (
	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

type connection struct {
	object
	id       ConnID
	opened   OpenConnection
	vhost    *vhost
	rights   *access.Rights
	since    message.Millis
	timer    timer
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
	codec.Int(w, &c.since)
	codec.List(w, &c.staged, func(s *stagedOutcome) { s.walk(w) })
}

func (c *connection) key() []byte { return store.Connection.Key(uint64(c.id)) }

func (c *connection) save(s store.Store) { store.Keep(s, c.durable, c.key(), c.walk) }

func (m *Machine) insertConnection(c *connection) {
	c.vhost, c.channels, c.owned = m.vhosts[c.opened.VHost], map[ChannelID]*channel{}, map[uint64]*queueState{}
	m.conns[c.id] = c
	m.count(c, 1, 0)
	m.schedule(&c.timer, c)
}

// answer replies to a command whose channel may not exist.
func (m *Machine) answer(id ConnID, channel ChannelID, r Reply) {
	kind := Replied
	if r.Err != nil {
		kind = Failed
	}
	m.effects = append(m.effects, Effect{Conn: id, Channel: channel, Kind: kind, After: m.barrier(), Reply: &r})
}

// loginMode is what the virtual host makes of a client's protocol.
func (v *vhost) loginMode(c *OpenConnection) string {
	if _, inside := c.Transport.Get(InProcess); inside || c.Protocol != message.AMQP091 {
		return ""
	}
	return v.AMQP091Logins
}

func (c *OpenConnection) applyFor(m *Machine, id ConnID) {
	if m.findUp(id.Incarnation()) < 0 || m.conns[id] != nil {
		return
	}
	conn := &connection{id: id, opened: *c, rights: m.rightsOf(c), since: m.env.Now}
	var err *Error
	switch v := m.vhosts[c.VHost]; {
	case v == nil:
		err = refuse(NotAllowed, "vhost %s not found", c.VHost)
	case conn.rights == nil:
		err = vhostRefused(c)
	case v.loginMode(c) == LoginsRefuse:
		err = refuse(NotAllowed, "vhost '%s' has moved to AMQP 1.0, and refuses AMQP 0-9-1 logins", c.VHost)
	default:
		err = m.roomForConnection(c, v)
	}
	if err != nil {
		m.answer(id, 0, Reply{Err: err})
		return
	}
	conn.object.id = m.env.NewID()
	m.insertConnection(conn)
	m.changed(conn, false)
	m.effects = append(m.effects, Effect{Conn: id, Kind: Replied, Reply: &Reply{Name: conn.vhost.loginMode(c)}})
	if reason := m.Alarm(); reason != "" {
		m.effects = append(m.effects, Effect{Conn: id, Kind: Blocked, Reply: &Reply{Name: reason}})
	}
}

func (c *Evict) administer(m *Machine) (Reply, *Error) {
	conn := m.conns[c.Conn]
	if conn == nil {
		return Reply{}, refuse(NotFound, "no such connection")
	}
	m.evict(conn, refuse(Forced, "%s", c.Reason))
	return Reply{}, nil
}

func (m *Machine) evict(c *connection, reason *Error) {
	c.keepUnseen()
	m.closeConnection(c)
	m.answer(c.id, 0, Reply{Err: reason})
}

func (*CloseConnection) applyFor(m *Machine, id ConnID) {
	if conn := m.conns[id]; conn != nil {
		m.closeConnection(conn)
		m.answer(id, 0, Reply{})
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
	m.count(c, -1, 0)
	m.schedule(&c.timer, c)
	store.Forget(m.env.Store, c.durable, c.key())
}
