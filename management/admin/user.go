package admin

import (
	"net/http"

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
func (c *Caller) accounts(vhost, name string) lists.Items[catalog.User] {
	return c.findUsers(api.Administrator, vhost, name)
}

func (c *Caller) findUsers(tag, vhost, name string) lists.Items[catalog.User] {
	log, err := c.source(tag, vhost)
	if err != nil {
		return lists.Of[catalog.User](nil, err)
	}
	if name == "" {
		return read(c, log, &report.Users{})
	}
	users, err := commandlog.Ask(c.ctx, log, &report.NamedUsers{Names: []string{name}})
	if err == nil && users[0].Name == "" {
		err = refusal.Missing("user", "", name)
	}
	return lists.Of(users, refusal.Of(err))
}

func showUser(u *catalog.User) api.User { return convert.ShowUser(*u) }

// Users lists the accounts.
func (c *Caller) Users() lists.Items[api.User] { return lists.Convert(c.accounts("", ""), showUser) }

// UsersWithoutPermissions lists the accounts that can enter no virtual host.
func (c *Caller) UsersWithoutPermissions() lists.Items[api.User] {
	return lists.Convert(lists.Keep(c.accounts("", ""), func(u *catalog.User) bool { return len(u.Permissions) == 0 }), showUser)
}

// User returns one account.
func (c *Caller) User(name string) (api.User, error) {
	return find(lists.Convert(c.accounts("", name), showUser), refusal.Missing("user", "", name), func(u *api.User) bool { return u.Name == name })
}

// Entrances returns the virtual hosts that each user of a page may enter.
func (c *Caller) Entrances(page []api.User) (map[string][]string, error) {
	users, err := ask(c, api.Administrator, "", &report.NamedUsers{Names: lists.Map(page, func(u api.User) string { return u.Name })})
	vhosts := map[string][]string{}
	for _, p := range convert.ShowPermissions(users, "") {
		vhosts[p.User] = append(vhosts[p.User], p.VHost)
	}
	return vhosts, err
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
	_, absent := c.User(u.Name)
	return absent != nil, c.together(append([]command.Command{put}, convert.SetLimits("", u.Name, u.Limits)...))
}

// DeleteUser also closes the user's connections.
func (c *Caller) DeleteUser(name string) error {
	_, err := c.administer(api.Administrator, "", &command.DeleteUser{Name: name})
	return err
}

// Permissions lists those in a virtual host and of a user. Either may be empty.
func (c *Caller) Permissions(vhost, user string) lists.Items[api.Permission] {
	return lists.Expand(c.accounts(vhost, user), func(u *catalog.User) lists.Items[api.Permission] {
		return lists.Of(convert.ShowPermissions([]catalog.User{*u}, vhost), nil)
	})
}

// TopicPermissions lists those in a virtual host and of a user. Either may be empty.
func (c *Caller) TopicPermissions(vhost, user string) lists.Items[api.TopicPermission] {
	return lists.Expand(c.accounts(vhost, user), func(u *catalog.User) lists.Items[api.TopicPermission] {
		return lists.Of(convert.ShowTopicPermissions([]catalog.User{*u}, vhost), nil)
	})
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
func (c *Caller) UserLimits(user string) lists.Items[api.OwnedLimits] {
	tag := api.Administrator
	if !c.Has(tag) && (user == "" || user == c.user.Name) {
		tag, user = api.Management, c.user.Name
	}
	limited := lists.Keep(c.findUsers(tag, "", user), func(u *catalog.User) bool { return len(u.Limits) > 0 })
	return lists.Convert(limited, func(u *catalog.User) api.OwnedLimits {
		return api.OwnedLimits{User: u.Name, Value: convert.ShowLimits(u.Limits)}
	})
}

// SetLimit limits a user if one is named, and else a virtual host. A negative value lifts the limit.
func (c *Caller) SetLimit(vhost, user, name string, value int64) error {
	_, err := c.administer(api.Administrator, vhost, &command.SetLimit{VHost: vhost, User: user, Name: name, Value: value})
	return err
}
