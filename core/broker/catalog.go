package broker

import (
	"github.com/tandemq/tandemq/core/catalog"
	"github.com/tandemq/tandemq/core/command"
)

// The catalog decides these commands. What is here is their effect on clients.

func (m *Machine) putUser(c *command.PutUser) (command.Reply, *command.Error) {
	created, err := m.catalog.PutUser(c)
	return command.Reply{Created: created}, err
}

func (m *Machine) deleteUser(c *command.DeleteUser) (command.Reply, *command.Error) {
	revoked, err := m.catalog.DeleteUser(c.Name)
	if err != nil {
		return command.Reply{}, err
	}
	m.revoke(revoked)
	m.readLinkLimit(c.Name)
	m.deleteLinksOfUser(c.Name)
	return command.Reply{}, nil
}

func (m *Machine) setPermission(c *command.SetPermission) (command.Reply, *command.Error) {
	created, revoked, err := m.catalog.SetPermission(c)
	if err == nil {
		m.revoke(revoked)
	}
	if err == nil && c.Remove {
		m.deleteLinksOfPermission(c.User, c.VHost)
	}
	return command.Reply{Created: created}, err
}

func (m *Machine) setTopicPermission(c *command.SetTopicPermission) (command.Reply, *command.Error) {
	created, revoked, err := m.catalog.SetTopicPermission(c)
	if err == nil {
		m.revoke(revoked)
	}
	return command.Reply{Created: created}, err
}

func (m *Machine) revoke(r catalog.Revocation) {
	conns := m.connsOf[r.User]
	if conns == nil {
		return
	}
	for conn := range conns.All() {
		switch {
		case conn.gone || !r.Covers(&conn.opened):
		case r.Evict != nil:
			m.evict(conn, r.Evict)
		default:
			m.enforceRights(conn)
		}
	}
}

func (m *Machine) setLimit(c *command.SetLimit) (command.Reply, *command.Error) {
	err := m.catalog.SetLimit(c, m.env.Rules)
	m.readLinkLimit(c.User)
	return command.Reply{}, err
}

func (m *Machine) setParameter(c *command.SetParameter) (command.Reply, *command.Error) {
	created, err := m.catalog.SetParameter(c)
	return command.Reply{Created: created}, err
}
