package broker

import (
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
)

// usage counts what the clients with one user name have open.
type usage struct{ connections, channels int }

func (m *Machine) count(c *connection, connections, channels int) {
	if c.opened.Protocol == 0 {
		return
	}
	c.vhost.connections += connections
	u := m.usage[c.opened.User]
	u.connections += connections
	u.channels += channels
	if u == (usage{}) {
		delete(m.usage, c.opened.User)
	} else {
		m.usage[c.opened.User] = u
	}
}

func (m *Machine) roomForConnection(o *command.OpenConnection, v *vhost) *command.Error {
	if o.Protocol == 0 {
		return nil
	}
	return m.catalog.RoomForConnection(v.VHost, o.User, v.connections, m.usage[o.User].connections)
}

// roomForChannel leaves the user's kept links to roomBesideKeptLinks if the channel
// is to be a link, since only its attach shows whether it resumes one of them.
func (m *Machine) roomForChannel(c *connection) *command.Error {
	switch user := c.opened.User; c.opened.Protocol {
	case 0:
		return nil
	case message.AMQP10:
		return m.catalog.RoomForChannel(user, m.usage[user].channels, 0)
	default:
		return m.catalog.RoomForChannel(user, m.usage[user].channels, m.keptLinks(user))
	}
}

// roomBesideKeptLinks is for a channel that is open already, and is to be a new link.
func (m *Machine) roomBesideKeptLinks(c *connection) *command.Error {
	user := c.opened.User
	if c.opened.Protocol == 0 || m.keptLinks(user) == 0 {
		return nil
	}
	return m.catalog.RoomForChannel(user, m.usage[user].channels-1, m.keptLinks(user))
}
