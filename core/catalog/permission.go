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
	p, ok := u.permissionIn(vhost)
	if !ok {
		return nil
	}
	if u.rights == nil {
		u.rights = map[string]*access.Rights{}
	}
	u.rights[vhost], _ = access.OfUser(u.Name, p, u.Topics) // checked when they were set
	return u.rights[vhost]
}

func (u *User) permissionIn(vhost string) (access.Permission, bool) {
	if i := slices.IndexFunc(u.Permissions, func(p access.Permission) bool { return p.VHost == vhost }); i >= 0 {
		return u.Permissions[i], true
	}
	return access.Permission{VHost: vhost}, false
}

// SetPermission sets or removes a user's permission in a virtual host.
func (c *Catalog) SetPermission(set *command.SetPermission) (created bool, _ Revocation, _ *command.Error) {
	return c.changeRights(set.User, set.VHost, set.Remove, func(u *User) (found bool) {
		u.Permissions, found = replace(u.Permissions, set.Permission, set.Remove, func(p access.Permission) bool { return p.VHost == set.VHost })
		return found
	})
}

// SetTopicPermission sets or removes a user's permission on a topic exchange.
func (c *Catalog) SetTopicPermission(set *command.SetTopicPermission) (created bool, _ Revocation, _ *command.Error) {
	return c.changeRights(set.User, set.VHost, set.Remove, func(u *User) (found bool) {
		u.Topics, found = replace(u.Topics, set.TopicPermission, set.Remove, func(p access.TopicPermission) bool {
			return p.VHost == set.VHost && (p.Exchange == set.Exchange || set.Remove && set.Exchange == "")
		})
		return found
	})
}

// changeRights edits a copy of a user, and keeps it if its patterns compile.
func (c *Catalog) changeRights(name, vhost string, remove bool, edit func(*User) (found bool)) (created bool, _ Revocation, _ *command.Error) {
	u, err := c.account(name)
	if err == nil {
		_, err = c.VHost(vhost)
	}
	if err != nil {
		return false, Revocation{}, err
	}
	edited := u.User
	found := edit(&edited)
	if remove && !found {
		return false, Revocation{}, command.Refuse(command.NotFound, "user '%s' has no such permission in vhost '%s'", name, vhost)
	}
	permission, _ := edited.permissionIn(vhost)
	if _, err := access.OfUser(name, permission, edited.Topics); err != nil {
		return false, Revocation{}, command.Refuse(command.PreconditionFailed, "%v", err)
	}
	u.User, u.rights = edited, nil
	c.changed(u)
	return !found, Revocation{User: name, VHost: vhost}, nil
}
