package broker

import (
	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/ordered"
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
	closing  int                      // the channels that have left channels, and are still tasks
	owned    ordered.Map[*queueState] // its exclusive queues
	staged   []stagedOutcome
	// suspended are its links whose time runs once their session or it has ended.
	suspended ordered.Map[*channel]
	durable   bool // it has had a durable link
	lost      bool // it is closing, and not at its client's request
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
	c.vhost, c.channels = m.vhosts[c.opened.VHost], map[command.ChannelID]*channel{}
	m.conns[c.id] = c
	c.vhost.conns.Put(c.byID(), c)
	if m.connsOf[c.opened.User] == nil {
		m.connsOf[c.opened.User] = new(ordered.Map[*connection])
	}
	m.connsOf[c.opened.User].Put(c.byID(), c)
	m.index.connections.Add(c)
	if !c.gone {
		m.count(c, 1, 0)
	}
	m.schedule(&c.timer, c)
}

func (m *Machine) removeConnection(c *connection) {
	m.env.Charge(stepsPerObject)
	delete(m.conns, c.id)
	c.vhost.conns.Delete(c.byID())
	m.connsOf[c.opened.User].Delete(c.byID())
	if m.connsOf[c.opened.User].Len() == 0 {
		delete(m.connsOf, c.opened.User)
	}
	m.index.connections.Remove(c)
	store.Forget(m.env.Store, c.durable, c.key())
}

// connection returns nil unless the connection is open.
func (m *Machine) connection(id command.ConnID) *connection {
	if c := m.conns[id]; c != nil && !c.gone {
		return c
	}
	return nil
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
	case v == nil || v.gone:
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
	m.env.Charge(stepsPerObject)
	m.insertConnection(conn)
	m.changed(conn, false)
	m.effects = append(m.effects, command.Effect{Conn: id, Kind: command.Replied, Reply: &command.Reply{Name: conn.vhost.loginMode(c)}})
	if reason := m.catalog.Alarm(); reason != "" {
		m.effects = append(m.effects, command.Effect{Conn: id, Kind: command.Blocked, Reply: &command.Reply{Name: reason}})
	}
}
