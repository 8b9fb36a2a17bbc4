package catalog

import (
	"slices"

	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/command"
)

// A Revocation names the clients that may have lost rights: those that logged in
// as a stored user, and not with a token.
type Revocation struct {
	User string
	// VHost is empty if all are meant.
	VHost string
	// Evict is the reason to close them with. If it is nil, their rights must be checked anew.
	Evict *command.Error
}

// Covers reports whether a client is among them.
func (r *Revocation) Covers(client *command.OpenConnection) bool {
	isUser := client.User == r.User && client.Token == nil && !client.Trusted
	return isUser && (r.VHost == "" || client.VHost == r.VHost)
}

// Rights returns nil if there is no such user, or the user may not enter the virtual host.
func (c *Catalog) Rights(user, vhost string) *access.Rights {
	u := c.users[user]
	if u == nil {
		return nil
	}
	if rights := u.rights[vhost]; rights != nil {
		return rights
	}
	p, ok := u.permissions.get(vhost)
	if !ok {
		return nil
	}
	if u.rights == nil {
		u.rights = map[string]*access.Rights{}
	}
	var topics []access.TopicPermission
	if c.grants[vhost][u] > 1 {
		topics = u.topics.list()
	}
	u.rights[vhost], _ = access.OfUser(u.Name, p, topics) // checked when they were set
	return u.rights[vhost]
}

// countGrants notes that a user has more or fewer permissions, of either kind, in a virtual host.
func (c *Catalog) countGrants(u *account, vhost string, change int) {
	if c.grants[vhost] == nil {
		c.grants[vhost] = map[*account]int{}
	}
	c.grants[vhost][u] += change
	if c.grants[vhost][u] == 0 {
		delete(c.grants[vhost], u)
	}
}

// SetPermission sets or removes a user's permission in a virtual host.
func (c *Catalog) SetPermission(set *command.SetPermission) (created bool, _ Revocation, _ *command.Error) {
	return c.changeRights(set.User, set.VHost, set.Remove, func(u *account) (int, error) {
		if set.Remove {
			return -oneIf(u.permissions.remove(set.VHost)), nil
		}
		if _, err := access.OfUser(u.Name, set.Permission, nil); err != nil {
			return 0, err
		}
		return oneIf(!u.permissions.set(set.Permission)), nil
	})
}

// SetTopicPermission sets or removes a user's permission on a topic exchange.
func (c *Catalog) SetTopicPermission(set *command.SetTopicPermission) (created bool, _ Revocation, _ *command.Error) {
	return c.changeRights(set.User, set.VHost, set.Remove, func(u *account) (int, error) {
		switch {
		case set.Remove && set.Exchange == "":
			return -u.removeTopics(set.VHost), nil
		case set.Remove:
			return -oneIf(u.topics.remove(topicName{set.VHost, set.Exchange})), nil
		}
		if _, err := access.OfUser(u.Name, access.Permission{VHost: set.VHost}, []access.TopicPermission{set.TopicPermission}); err != nil {
			return 0, err
		}
		return oneIf(!u.topics.set(set.TopicPermission)), nil
	})
}

func oneIf(yes bool) int {
	if yes {
		return 1
	}
	return 0
}

// removeTopics returns how many the user had in a virtual host.
func (u *account) removeTopics(vhost string) (removed int) {
	for _, p := range u.topics.list() {
		if p.VHost == vhost {
			u.topics.remove(topicName{vhost, p.Exchange})
			removed++
		}
	}
	return removed
}

// changeRights runs an edit, which returns by how many the user's permissions have grown, or else changes nothing.
func (c *Catalog) changeRights(name, vhost string, remove bool, edit func(*account) (int, error)) (created bool, _ Revocation, _ *command.Error) {
	u, err := c.account(name)
	if err == nil {
		_, err = c.VHost(vhost)
	}
	if err != nil {
		return false, Revocation{}, err
	}
	grown, badPattern := edit(u)
	switch {
	case badPattern != nil:
		return false, Revocation{}, command.Refuse(command.PreconditionFailed, "%v", badPattern)
	case remove && grown == 0:
		return false, Revocation{}, command.Refuse(command.NotFound, "user '%s' has no such permission in vhost '%s'", name, vhost)
	}
	c.countGrants(u, vhost, grown)
	delete(u.rights, vhost)
	c.changed(u)
	return grown > 0, Revocation{User: name, VHost: vhost}, nil
}

// dropGrants removes every permission in a virtual host.
func (c *Catalog) dropGrants(vhost string) {
	names := make([]string, 0, len(c.grants[vhost]))
	for u := range c.grants[vhost] {
		names = append(names, u.Name)
	}
	slices.Sort(names)
	for _, name := range names {
		u := c.users[name]
		if c.grants[vhost][u] > oneIf(u.permissions.remove(vhost)) {
			u.removeTopics(vhost)
		}
		delete(u.rights, vhost)
		c.changed(u)
	}
	delete(c.grants, vhost)
}
