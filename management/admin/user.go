package admin

import (
	"cmp"
	"maps"
	"net/http"
	"slices"

	"github.com/tandemq/tandemq/auth"
	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/broker"
	"github.com/tandemq/tandemq/core/catalog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/management/api"
)

// accounts returns the user that is named, or else all. Vhost must exist unless it is empty.
func (c *Caller) accounts(vhost, name string) (users []catalog.User, err error) {
	err = c.read(api.Administrator, vhost, func(m *broker.Machine) error {
		users, err = findUsers(m, name)
		return err
	})
	return users, err
}

func findUsers(m *broker.Machine, name string) ([]catalog.User, error) {
	if name == "" {
		return m.Users(), nil
	}
	if u, ok := m.User(name); ok {
		return []catalog.User{u}, nil
	}
	return nil, missing("user", "", name)
}

func showLimits(l catalog.Limits) api.Limits {
	shown := api.Limits{}
	maps.Copy(shown, l)
	return shown
}

func showUser(u catalog.User) api.User {
	shown := api.User{Name: u.Name, Tags: u.Tags, Limits: showLimits(u.Limits)}
	shown.PasswordHash, shown.HashingAlgorithm = auth.ExportCredential(u)
	return shown
}

// Users lists the accounts.
func (c *Caller) Users() ([]api.User, error) {
	users, err := c.accounts("", "")
	return each(users, showUser), err
}

// UsersWithoutPermissions lists the accounts that can enter no virtual host.
func (c *Caller) UsersWithoutPermissions() ([]api.User, error) {
	users, err := c.accounts("", "")
	return each(slices.DeleteFunc(users, func(u catalog.User) bool { return len(u.Permissions) > 0 }), showUser), err
}

// User returns one account.
func (c *Caller) User(name string) (api.User, error) {
	users, err := c.accounts("", name)
	return only(each(users, showUser), err, missing("user", "", name), func(u api.User) bool { return u.Name == name })
}

func putUser(u api.User) (put *command.PutUser, err error) {
	put = &command.PutUser{Name: u.Name, Tags: u.Tags, KeepCredential: u.KeepPassword}
	switch {
	case u.Password != "" && u.PasswordHash != "" || u.KeepPassword && u.Password+u.PasswordHash != "":
		return nil, invalid("give only one of password, password_hash and keep_password")
	case u.Password != "":
		put.Credential = auth.NewCredential(u.Password)
	default:
		if put.Credential, err = auth.ImportCredential(u.PasswordHash, u.HashingAlgorithm); err != nil {
			return nil, invalid("%v", err)
		}
	}
	return put, nil
}

// PutUser adds an account, or replaces its tags and password. It also sets the limits that are given.
func (c *Caller) PutUser(u api.User) (created bool, err error) {
	if err := c.Need(api.Administrator); err != nil {
		return false, err
	}
	put, err := putUser(u)
	if err != nil {
		return false, err
	}
	if len(u.Limits) == 0 {
		return c.administer(api.Administrator, "", put)
	}
	_, absent := c.accounts("", u.Name)
	return absent != nil, c.together(append([]command.Command{put}, setLimits("", u.Name, u.Limits)...))
}

// DeleteUser also closes the user's connections.
func (c *Caller) DeleteUser(name string) error {
	_, err := c.administer(api.Administrator, "", &command.DeleteUser{Name: name})
	return err
}

func showPermissions(users []catalog.User, vhost string) []api.Permission {
	list := []api.Permission{}
	for _, u := range users {
		for _, p := range u.Permissions {
			if vhost == "" || p.VHost == vhost {
				list = append(list, api.Permission{User: u.Name, VHost: p.VHost, Configure: p.Configure, Write: p.Write, Read: p.Read})
			}
		}
	}
	slices.SortFunc(list, func(a, b api.Permission) int {
		return cmp.Or(cmp.Compare(a.User, b.User), cmp.Compare(a.VHost, b.VHost))
	})
	return list
}

func showTopicPermissions(users []catalog.User, vhost string) []api.TopicPermission {
	list := []api.TopicPermission{}
	for _, u := range users {
		for _, p := range u.Topics {
			if vhost == "" || p.VHost == vhost {
				list = append(list, api.TopicPermission{User: u.Name, VHost: p.VHost, Exchange: p.Exchange, Write: p.Write, Read: p.Read})
			}
		}
	}
	slices.SortFunc(list, func(a, b api.TopicPermission) int {
		return cmp.Or(cmp.Compare(a.User, b.User), cmp.Compare(a.VHost, b.VHost), cmp.Compare(a.Exchange, b.Exchange))
	})
	return list
}

// Permissions lists those in a virtual host and of a user. Either may be empty.
func (c *Caller) Permissions(vhost, user string) ([]api.Permission, error) {
	users, err := c.accounts(vhost, user)
	return showPermissions(users, vhost), err
}

// TopicPermissions lists those in a virtual host and of a user. Either may be empty.
func (c *Caller) TopicPermissions(vhost, user string) ([]api.TopicPermission, error) {
	users, err := c.accounts(vhost, user)
	return showTopicPermissions(users, vhost), err
}

func setPermission(p api.Permission) *command.SetPermission {
	return &command.SetPermission{User: p.User, Permission: access.Permission{VHost: p.VHost, Configure: p.Configure, Write: p.Write, Read: p.Read}}
}

func setTopicPermission(p api.TopicPermission) *command.SetTopicPermission {
	return &command.SetTopicPermission{User: p.User, TopicPermission: access.TopicPermission{VHost: p.VHost, Exchange: p.Exchange, Write: p.Write, Read: p.Read}}
}

// PutPermission holds at once for open connections.
func (c *Caller) PutPermission(p api.Permission) (created bool, err error) {
	created, err = c.administer(api.Administrator, "", setPermission(p))
	return created, restate(err, http.StatusNotFound)
}

// DeletePermission also closes the user's connections to the virtual host.
func (c *Caller) DeletePermission(vhost, user string) error {
	_, err := c.administer(api.Administrator, "", &command.SetPermission{User: user, Permission: access.Permission{VHost: vhost}, Remove: true})
	return err
}

// PutTopicPermission holds at once for open connections.
func (c *Caller) PutTopicPermission(p api.TopicPermission) (created bool, err error) {
	created, err = c.administer(api.Administrator, "", setTopicPermission(p))
	return created, restate(err, http.StatusNotFound)
}

// DeleteTopicPermissions deletes those on one exchange, or on all if it is empty.
func (c *Caller) DeleteTopicPermissions(vhost, user, exchange string) error {
	remove := setTopicPermission(api.TopicPermission{User: user, VHost: vhost, Exchange: exchange})
	remove.Remove = true
	_, err := c.administer(api.Administrator, "", remove)
	return err
}

// UserLimits lists those of one user, or of all. Others than administrators see only their own.
func (c *Caller) UserLimits(user string) ([]api.OwnedLimits, error) {
	tag, list := api.Administrator, []api.OwnedLimits{}
	if !c.Has(tag) && (user == "" || user == c.user.Name) {
		tag, user = api.Management, c.user.Name
	}
	err := c.read(tag, "", func(m *broker.Machine) error {
		users, err := findUsers(m, user)
		for _, u := range users {
			if len(u.Limits) > 0 {
				list = append(list, api.OwnedLimits{User: u.Name, Value: showLimits(u.Limits)})
			}
		}
		return err
	})
	return list, err
}

// SetLimit limits a user if one is named, and else a virtual host. A negative value lifts the limit.
func (c *Caller) SetLimit(vhost, user, name string, value int64) error {
	_, err := c.administer(api.Administrator, vhost, &command.SetLimit{VHost: vhost, User: user, Name: name, Value: value})
	return err
}

func setLimits(vhost, user string, limits api.Limits) []command.Command {
	return each(slices.Sorted(maps.Keys(limits)), func(name string) command.Command {
		return &command.SetLimit{VHost: vhost, User: user, Name: name, Value: limits[name]}
	})
}
