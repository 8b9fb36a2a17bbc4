package broker

import "github.com/tandemq/tandemq/core/command"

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

func (m *Machine) roomForChannel(c *connection) *command.Error {
	if c.opened.Protocol == 0 {
		return nil
	}
	return m.catalog.RoomForChannel(c.opened.User, m.usage[c.opened.User].channels)
}
