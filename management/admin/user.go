package admin

import (
	"net/http"
	"slices"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/catalog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/convert"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

// accounts returns to an administrator the user that is named, or else all. Vhost must exist unless it is empty.
func (c *Caller) accounts(vhost, name string) ([]catalog.User, error) {
	return c.findUsers(api.Administrator, vhost, name)
}

func (c *Caller) findUsers(tag, vhost, name string) ([]catalog.User, error) {
	log, err := c.source(tag, vhost)
	if err != nil {
		return nil, err
	}
	if name == "" {
		users, err := commandlog.Collect(c.ctx, log, &report.Users{})
		return users, refusal.Of(err)
	}
	users, err := commandlog.Ask(c.ctx, log, &report.NamedUsers{Names: []string{name}})
	if err == nil && users[0].Name == "" {
		return nil, refusal.Missing("user", "", name)
	}
	return users, refusal.Of(err)
}

// Users lists the accounts.
func (c *Caller) Users() ([]api.User, error) {
	users, err := c.accounts("", "")
	return lists.Map(users, convert.ShowUser), err
}

// UsersWithoutPermissions lists the accounts that can enter no virtual host.
func (c *Caller) UsersWithoutPermissions() ([]api.User, error) {
	users, err := c.accounts("", "")
	return lists.Map(slices.DeleteFunc(users, func(u catalog.User) bool { return len(u.Permissions) > 0 }), convert.ShowUser), err
}

// User returns one account.
func (c *Caller) User(name string) (api.User, error) {
	users, err := c.accounts("", name)
	return only(lists.Map(users, convert.ShowUser), err, refusal.Missing("user", "", name), func(u api.User) bool { return u.Name == name })
}

// PutUser adds an account, or replaces its tags and password. It also sets the limits that are given.
func (c *Caller) PutUser(u api.User) (created bool, err error) {
	if err := c.Need(api.Administrator); err != nil {
		return false, err
	}
	put, err := convert.PutUser(u)
	if err != nil {
		return false, err
	}
	if len(u.Limits) == 0 {
		return c.administer(api.Administrator, "", put)
	}
	_, absent := c.accounts("", u.Name)
	return absent != nil, c.together(append([]command.Command{put}, convert.SetLimits("", u.Name, u.Limits)...))
}

// DeleteUser also closes the user's connections.
func (c *Caller) DeleteUser(name string) error {
	_, err := c.administer(api.Administrator, "", &command.DeleteUser{Name: name})
	return err
}

// Permissions lists those in a virtual host and of a user. Either may be empty.
func (c *Caller) Permissions(vhost, user string) ([]api.Permission, error) {
	users, err := c.accounts(vhost, user)
	return convert.ShowPermissions(users, vhost), err
}

// TopicPermissions lists those in a virtual host and of a user. Either may be empty.
func (c *Caller) TopicPermissions(vhost, user string) ([]api.TopicPermission, error) {
	users, err := c.accounts(vhost, user)
	return convert.ShowTopicPermissions(users, vhost), err
}

// PutPermission holds at once for open connections.
func (c *Caller) PutPermission(p api.Permission) (created bool, err error) {
	created, err = c.administer(api.Administrator, "", convert.SetPermission(p))
	return created, refusal.Restate(err, http.StatusNotFound)
}

// DeletePermission also closes the user's connections to the virtual host.
func (c *Caller) DeletePermission(vhost, user string) error {
	_, err := c.administer(api.Administrator, "", &command.SetPermission{User: user, Permission: access.Permission{VHost: vhost}, Remove: true})
	return err
}

// PutTopicPermission holds at once for open connections.
func (c *Caller) PutTopicPermission(p api.TopicPermission) (created bool, err error) {
	created, err = c.administer(api.Administrator, "", convert.SetTopicPermission(p))
	return created, refusal.Restate(err, http.StatusNotFound)
}

// DeleteTopicPermissions deletes those on one exchange, or on all if it is empty.
func (c *Caller) DeleteTopicPermissions(vhost, user, exchange string) error {
	remove := convert.SetTopicPermission(api.TopicPermission{User: user, VHost: vhost, Exchange: exchange})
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
	users, err := c.findUsers(tag, "", user)
	for _, u := range users {
		if len(u.Limits) > 0 {
			list = append(list, api.OwnedLimits{User: u.Name, Value: convert.ShowLimits(u.Limits)})
		}
	}
	return list, err
}

// SetLimit limits a user if one is named, and else a virtual host. A negative value lifts the limit.
func (c *Caller) SetLimit(vhost, user, name string, value int64) error {
	_, err := c.administer(api.Administrator, vhost, &command.SetLimit{VHost: vhost, User: user, Name: name, Value: value})
	return err
}
