package broker

import (
	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

type connection struct {
	object
	id       command.ConnID
	opened   command.OpenConnection
	vhost    *vhost
	rights   *access.Rights
	since    message.Millis
	timer    timer
	channels map[command.ChannelID]*channel
	owned    map[uint64]*queueState // its exclusive queues
	staged   []stagedOutcome
	// suspended are its links whose time runs once their session or it has ended.
	suspended map[uint64]*channel
	durable   bool // it has had a durable link
}

func (c *connection) walk(w *codec.Walker) {
	codec.Uint(w, &c.object.id)
	w.Record(func() { c.opened.Walk(w) })
	w.Flags(&c.durable)
	codec.Int(w, &c.since)
	codec.List(w, &c.staged, func(s *stagedOutcome) { s.walk(w) })
}

func (c *connection) key() []byte { return store.Connection.Key(uint64(c.id)) }

func (c *connection) save(s store.Store) { store.Keep(s, c.durable, c.key(), c.walk) }

func (m *Machine) insertConnection(c *connection) {
	c.vhost, c.channels, c.owned = m.vhosts[c.opened.VHost], map[command.ChannelID]*channel{}, map[uint64]*queueState{}
	m.conns[c.id] = c
	m.index.connections.Add(c)
	m.count(c, 1, 0)
	m.schedule(&c.timer, c)
}

// answer replies to a command whose channel may not exist.
func (m *Machine) answer(id command.ConnID, channel command.ChannelID, r command.Reply) {
	kind := command.Replied
	if r.Err != nil {
		kind = command.Failed
	}
	m.effects = append(m.effects, command.Effect{Conn: id, Channel: channel, Kind: kind, After: m.barrier(), Reply: &r})
}

// loginMode is what the virtual host makes of a client's protocol.
func (v *vhost) loginMode(c *command.OpenConnection) string {
	if _, inside := c.Transport.Get(command.InProcess); inside || c.Protocol != message.AMQP091 {
		return ""
	}
	return v.AMQP091Logins
}

func (m *Machine) openConnection(id command.ConnID, c *command.OpenConnection) {
	if !m.catalog.IsUp(id.Incarnation()) || m.conns[id] != nil {
		return
	}
	conn := &connection{id: id, opened: *c, rights: m.rightsOf(c), since: m.env.Now}
	var err *command.Error
	switch v := m.vhosts[c.VHost]; {
	case v == nil:
		err = command.Refuse(command.NotAllowed, "vhost %s not found", c.VHost)
	case conn.rights == nil:
		err = vhostRefused(c)
	case v.loginMode(c) == command.LoginsRefuse:
		err = command.Refuse(command.NotAllowed, "vhost '%s' has moved to AMQP 1.0, and refuses AMQP 0-9-1 logins", c.VHost)
	default:
		err = m.roomForConnection(c, v)
	}
	if err != nil {
		m.answer(id, 0, command.Reply{Err: err})
		return
	}
	conn.object.id = m.env.NewID()
	m.insertConnection(conn)
	m.changed(conn, false)
	m.effects = append(m.effects, command.Effect{Conn: id, Kind: command.Replied, Reply: &command.Reply{Name: conn.vhost.loginMode(c)}})
	if reason := m.catalog.Alarm(); reason != "" {
		m.effects = append(m.effects, command.Effect{Conn: id, Kind: command.Blocked, Reply: &command.Reply{Name: reason}})
	}
}

func (m *Machine) evictClient(c *command.Evict) (command.Reply, *command.Error) {
	conn := m.conns[c.Conn]
	if conn == nil {
		return command.Reply{}, command.Refuse(command.NotFound, "no such connection")
	}
	m.evict(conn, command.Refuse(command.Forced, "%s", c.Reason))
	return command.Reply{}, nil
}

func (m *Machine) evict(c *connection, reason *command.Error) {
	c.keepUnseen()
	m.closeConnection(c)
	m.answer(c.id, 0, command.Reply{Err: reason})
}

func (m *Machine) closeConnectionOf(id command.ConnID) {
	if conn := m.conns[id]; conn != nil {
		m.closeConnection(conn)
		m.answer(id, 0, command.Reply{})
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
	m.index.connections.Remove(c)
	m.count(c, -1, 0)
	m.schedule(&c.timer, c)
	store.Forget(m.env.Store, c.durable, c.key())
}
