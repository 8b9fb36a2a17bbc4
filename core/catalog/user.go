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
	User
	rights map[string]*access.Rights // compiled, by virtual host
}

func (u *account) key() []byte { return store.User.Key(u.id) }

func (u *account) walk(w *codec.Walker) {
	w.String(&u.Name)
	w.Strings(&u.Tags)
	w.Bytes(&u.Credential)
	w.Flags(&u.Initial)
	codec.List(w, &u.Permissions, func(p *access.Permission) { p.Walk(w) })
	codec.List(w, &u.Topics, func(p *access.TopicPermission) { p.Walk(w) })
	u.Limits.walk(w)
}

func (c *Catalog) loadUser(key, value []byte) {
	u := &account{record: record{id: store.Number(key, 0)}}
	store.Decode(key, value, u.walk)
	c.insertUser(u)
}

func (c *Catalog) insertUser(u *account) {
	c.users[u.Name] = u
	c.usersByName.Add(u)
}

func (c *Catalog) addUser(user User) {
	u := &account{record: record{id: c.newID()}, User: user}
	c.insertUser(u)
	c.changed(u)
}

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
		return u.User, true
	}
	return User{}, false
}

// Users yields the accounts by name, from a name on.
func (c *Catalog) Users(from string) iter.Seq[User] {
	return func(yield func(User) bool) {
		for _, u := range c.usersByName.From(from) {
			if !yield(u.User) {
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
	delete(c.users, name)
	c.usersByName.Remove(u)
	c.forget(u)
	return Revocation{User: name, Evict: command.Refuse(command.Forced, "user '%s' is deleted", name)}, nil
}
