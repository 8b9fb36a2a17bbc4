package broker

import (
	"maps"
	"slices"

	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/store"
)

// DefaultUser is the administrator that a new broker has.
const DefaultUser = "guest"

// A User is an account. Its slices and maps are replaced and never modified, so
// a copy may leave the machine.
type User struct {
	Name       string
	Tags       []string
	Credential []byte
	// Initial marks DefaultUser while it has no Credential, and its name for a password.
	Initial     bool
	Permissions []access.Permission
	Topics      []access.TopicPermission
	Limits      Limits
}

type user struct {
	object
	User
	rights map[string]*access.Rights // compiled, by virtual host
}

func (u *user) walk(w *codec.Walker) {
	w.String(&u.Name)
	w.Strings(&u.Tags)
	w.Bytes(&u.Credential)
	w.Flags(&u.Initial)
	codec.List(w, &u.Permissions, func(p *access.Permission) { p.Walk(w) })
	codec.List(w, &u.Topics, func(p *access.TopicPermission) { p.Walk(w) })
	u.Limits.walk(w)
}

func (u *user) save(s store.Store) { store.Keep(s, true, store.User.Key(u.id), u.walk) }

// User returns an account.
func (m *Machine) User(name string) (User, bool) {
	if u := m.users[name]; u != nil {
		return u.User, true
	}
	return User{}, false
}

// Users returns every account, by name.
func (m *Machine) Users() (users []User) {
	for _, name := range slices.Sorted(maps.Keys(m.users)) {
		users = append(users, m.users[name].User)
	}
	return users
}

func (m *Machine) addUser(account User) {
	u := &user{object: object{id: m.env.NewID()}, User: account}
	m.users[u.Name] = u
	m.changed(u, true)
}

func (m *Machine) addDefaultUser() {
	m.addUser(User{
		Name: DefaultUser, Tags: []string{"administrator"}, Initial: true,
		Permissions: []access.Permission{{VHost: DefaultVHost, Configure: ".*", Write: ".*", Read: ".*"}},
	})
}

func (m *Machine) user(name string) (*user, *command.Error) {
	if u := m.users[name]; u != nil {
		return u, nil
	}
	return nil, command.Refuse(command.NotFound, "no user '%s'", name)
}

func checkName(kind, name string) *command.Error {
	if name == "" || len(name) > maxName {
		return command.Refuse(command.PreconditionFailed, "the name of a %s must have 1 to %d bytes, and has %d", kind, maxName, len(name))
	}
	return nil
}

func (m *Machine) putUser(c *command.PutUser) (command.Reply, *command.Error) {
	u := m.users[c.Name]
	switch {
	case u == nil:
		if err := checkName("user", c.Name); err != nil {
			return command.Reply{}, err
		}
		m.addUser(User{Name: c.Name, Tags: c.Tags, Credential: c.Credential})
	case !c.IfMissing:
		if u.Tags = c.Tags; !c.KeepCredential {
			u.Credential, u.Initial = c.Credential, false
		}
		m.changed(u, true)
	}
	return command.Reply{Created: u == nil}, nil
}

func (m *Machine) deleteUser(c *command.DeleteUser) (command.Reply, *command.Error) {
	u, err := m.user(c.Name)
	if err != nil {
		return command.Reply{}, err
	}
	u.gone = true
	delete(m.users, u.Name)
	store.Forget(m.env.Store, true, store.User.Key(u.id))
	for _, conn := range inOrder(m.conns) {
		if conn.isOf(u.Name) {
			m.evict(conn, command.Refuse(command.Forced, "user '%s' is deleted", u.Name))
		}
	}
	for _, v := range inOrder(m.vhosts) {
		for _, ch := range inOrder(v.links) {
			if ch.link.user == u.Name && ch.suspended() {
				m.closeChannel(ch)
			}
		}
	}
	return command.Reply{}, nil
}

// replace returns a copy of list without what matches, and with item unless remove is set.
func replace[T any](list []T, item T, remove bool, matches func(T) bool) (changed []T, found bool) {
	changed = slices.DeleteFunc(slices.Clone(list), matches)
	if found = len(changed) < len(list); !remove {
		changed = append(changed, item)
	}
	return changed, found
}

// changeRights checks new permissions, and puts them in force.
func (m *Machine) changeRights(name, vhost string, remove bool, edit func(*User) (found bool)) (command.Reply, *command.Error) {
	u, err := m.user(name)
	if err == nil {
		_, err = m.vhost(vhost)
	}
	if err != nil {
		return command.Reply{}, err
	}
	edited := u.User
	found := edit(&edited)
	if remove && !found {
		return command.Reply{}, command.Refuse(command.NotFound, "user '%s' has no such permission in vhost '%s'", name, vhost)
	}
	permission, _ := edited.permissionIn(vhost)
	if _, err := access.OfUser(name, permission, edited.Topics); err != nil {
		return command.Reply{}, command.Refuse(command.PreconditionFailed, "%v", err)
	}
	u.User, u.rights = edited, nil
	m.changed(u, true)
	for _, conn := range inOrder(m.conns) {
		if conn.isOf(name) && conn.vhost.Name == vhost {
			m.enforceRights(conn)
		}
	}
	return command.Reply{Created: !found}, nil
}

func (u *User) permissionIn(vhost string) (access.Permission, bool) {
	if i := slices.IndexFunc(u.Permissions, func(p access.Permission) bool { return p.VHost == vhost }); i >= 0 {
		return u.Permissions[i], true
	}
	return access.Permission{VHost: vhost}, false
}

// rightsIn returns nil if the user may not enter the virtual host.
func (u *user) rightsIn(vhost string) *access.Rights {
	if u == nil {
		return nil
	}
	if p, ok := u.permissionIn(vhost); ok && u.rights[vhost] == nil {
		if u.rights == nil {
			u.rights = map[string]*access.Rights{}
		}
		u.rights[vhost], _ = access.OfUser(u.Name, p, u.Topics) // checked when they were set
	}
	return u.rights[vhost]
}

func (m *Machine) setPermission(c *command.SetPermission) (command.Reply, *command.Error) {
	return m.changeRights(c.User, c.VHost, c.Remove, func(u *User) (found bool) {
		u.Permissions, found = replace(u.Permissions, c.Permission, c.Remove, func(p access.Permission) bool { return p.VHost == c.VHost })
		return found
	})
}

func (m *Machine) setTopicPermission(c *command.SetTopicPermission) (command.Reply, *command.Error) {
	return m.changeRights(c.User, c.VHost, c.Remove, func(u *User) (found bool) {
		u.Topics, found = replace(u.Topics, c.TopicPermission, c.Remove, func(p access.TopicPermission) bool {
			return p.VHost == c.VHost && (p.Exchange == c.Exchange || c.Remove && c.Exchange == "")
		})
		return found
	})
}
