package broker

import (
	"maps"
	"slices"
	"strings"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
)

// maxName is the longest name of anything, in bytes.
const maxName = 255

// Limits are by name. An absent one does not limit.
type Limits map[string]int64

func (l *Limits) walk(w *codec.Walker) {
	names := slices.Sorted(maps.Keys(*l))
	codec.List(w, &names, func(name *string) {
		w.String(name)
		value := (*l)[*name]
		if codec.Int(w, &value); w.Reading() {
			*l = l.with(*name, value)
		}
	})
}

func (l Limits) with(name string, value int64) Limits {
	changed := Limits{}
	maps.Copy(changed, l)
	if changed[name] = value; value < 0 {
		delete(changed, name)
	}
	return changed
}

func (l Limits) reached(name string, count int) bool {
	limit, ok := l[name]
	return ok && int64(count) >= limit
}

func (m *Machine) setLimit(c *command.SetLimit) (command.Reply, *command.Error) {
	if c.User != "" {
		u, err := m.user(c.User)
		if err != nil {
			return command.Reply{}, err
		}
		return m.putLimit(c, u, &u.Limits, command.MaxConnections, command.MaxChannels)
	}
	v, err := m.vhost(c.VHost)
	if err != nil {
		return command.Reply{}, err
	}
	return m.putLimit(c, v, &v.limits, command.MaxConnections, command.MaxQueues)
}

func (m *Machine) putLimit(c *command.SetLimit, owner stored, limits *Limits, known ...string) (command.Reply, *command.Error) {
	if !slices.Contains(known, c.Name) {
		return command.Reply{}, command.Refuse(command.PreconditionFailed, "'%s' is not one of the limits %s", c.Name, strings.Join(known, ", "))
	}
	*limits = limits.with(c.Name, c.Value)
	m.changed(owner, true)
	return command.Reply{}, nil
}

// usage counts what the clients with one user name have open.
type usage struct{ connections, channels int }

func (m *Machine) count(c *connection, connections, channels int) {
	if c.opened.Protocol == 0 {
		return
	}
	c.vhost.connections += connections
	u := m.usage[c.opened.User]
	if u = (usage{u.connections + connections, u.channels + channels}); u == (usage{}) {
		delete(m.usage, c.opened.User)
	} else {
		m.usage[c.opened.User] = u
	}
}

func (m *Machine) limitsOf(user string) Limits {
	account, _ := m.User(user)
	return account.Limits
}

func (m *Machine) roomForConnection(o *command.OpenConnection, v *vhost) *command.Error {
	switch own := m.limitsOf(o.User); {
	case o.Protocol == 0:
	case v.limits.reached(command.MaxConnections, v.connections):
		return command.Refuse(command.NotAllowed, "access to vhost '%s' refused for user '%s': connection limit (%d) is reached",
			v.Name, o.User, v.limits[command.MaxConnections])
	case own.reached(command.MaxConnections, m.usage[o.User].connections):
		return command.Refuse(command.NotAllowed, "connection refused for user '%s': user connection limit (%d) is reached", o.User, own[command.MaxConnections])
	}
	return nil
}

func (m *Machine) roomForChannel(c *connection) *command.Error {
	if own := m.limitsOf(c.opened.User); c.opened.Protocol != 0 && own.reached(command.MaxChannels, m.usage[c.opened.User].channels) {
		return command.Refuse(command.NotAllowed, "number of channels opened for user '%s' has reached the maximum allowed user limit of (%d)",
			c.opened.User, own[command.MaxChannels])
	}
	return nil
}
