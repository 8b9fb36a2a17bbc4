package catalog

import (
	"iter"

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

type account struct {
	record
	// User has no Permissions and no Topics: see view.
	User
	permissions roster[string, access.Permission]
	topics      roster[topicName, access.TopicPermission]
	rights      map[string]*access.Rights // compiled, by virtual host
}

type topicName struct{ vhost, exchange string }

func (u *account) view() User {
	user := u.User
	user.Permissions, user.Topics = u.permissions.list(), u.topics.list()
	return user
}

func (u *account) key() []byte { return store.User.Key(u.id) }

// walk is only for writing.
func (u *account) walk(w *codec.Walker) {
	user := u.view()
	user.walk(w)
}

func (u *User) walk(w *codec.Walker) {
	w.String(&u.Name)
	w.Strings(&u.Tags)
	w.Bytes(&u.Credential)
	w.Flags(&u.Initial)
	codec.List(w, &u.Permissions, func(p *access.Permission) { p.Walk(w) })
	codec.List(w, &u.Topics, func(p *access.TopicPermission) { p.Walk(w) })
	u.Limits.walk(w)
}

func (c *Catalog) loadUser(key, value []byte) {
	var user User
	store.Decode(key, value, user.walk)
	c.insertUser(store.Number(key, 0), user)
}

func (c *Catalog) insertUser(id uint64, user User) *account {
	u := &account{record: record{id: id}, User: user}
	u.Permissions, u.Topics = nil, nil
	u.permissions.keyOf = func(p *access.Permission) string { return p.VHost }
	u.topics.keyOf = func(p *access.TopicPermission) topicName { return topicName{p.VHost, p.Exchange} }
	for _, p := range user.Permissions {
		u.permissions.set(p)
		c.countGrants(u, p.VHost, 1)
	}
	for _, p := range user.Topics {
		u.topics.set(p)
		c.countGrants(u, p.VHost, 1)
	}
	c.users[u.Name] = u
	c.usersByName.Add(u)
	return u
}

func (c *Catalog) addUser(user User) { c.changed(c.insertUser(c.newID(), user)) }

// AddDefaultUser gives a new broker its administrator.
func (c *Catalog) AddDefaultUser() {
	c.addUser(User{
		Name: DefaultUser, Tags: []string{"administrator"}, Initial: true,
		Permissions: []access.Permission{{VHost: DefaultVHost, Configure: ".*", Write: ".*", Read: ".*"}},
	})
}

// User returns an account.
func (c *Catalog) User(name string) (User, bool) {
	if u := c.users[name]; u != nil {
		return u.view(), true
	}
	return User{}, false
}

// Users yields the accounts by name, from a name on.
func (c *Catalog) Users(from string) iter.Seq[User] {
	return func(yield func(User) bool) {
		for _, u := range c.usersByName.From(from) {
			if !yield(u.view()) {
				return
			}
		}
	}
}

func (c *Catalog) account(name string) (*account, *command.Error) {
	if u := c.users[name]; u != nil {
		return u, nil
	}
	return nil, command.Refuse(command.NotFound, "no user '%s'", name)
}

// PutUser adds an account, or changes its tags and credential.
func (c *Catalog) PutUser(put *command.PutUser) (created bool, _ *command.Error) {
	u := c.users[put.Name]
	switch {
	case u == nil:
		if err := checkName("user", put.Name); err != nil {
			return false, err
		}
		c.addUser(User{Name: put.Name, Tags: put.Tags, Credential: put.Credential})
	case !put.IfMissing:
		u.Tags = put.Tags
		if !put.KeepCredential {
			u.Credential, u.Initial = put.Credential, false
		}
		c.changed(u)
	}
	return u == nil, nil
}

// DeleteUser revokes all of the user's rights.
func (c *Catalog) DeleteUser(name string) (Revocation, *command.Error) {
	u, err := c.account(name)
	if err != nil {
		return Revocation{}, err
	}
	for _, p := range u.permissions.list() {
		c.countGrants(u, p.VHost, -1)
	}
	for _, p := range u.topics.list() {
		c.countGrants(u, p.VHost, -1)
	}
	delete(c.users, name)
	c.usersByName.Remove(u)
	c.forget(u)
	return Revocation{User: name, Evict: command.Refuse(command.Forced, "user '%s' is deleted", name)}, nil
}
