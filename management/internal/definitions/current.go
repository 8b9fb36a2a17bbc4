package definitions

import (
	"bytes"
	"context"
	"slices"

	"github.com/tandemq/tandemq/auth"
	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/catalog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/shovel"
)

// current is what the broker has, as far as an import must know it.
type current struct {
	ctx context.Context
	log commandlog.Querier

	status     report.StatusInfo
	vhosts     map[string]report.VHostInfo
	parameters []command.Parameter
	policies   map[policyName]*report.Policy

	// These have the users that have been asked for. One that is missing is empty.
	users       map[string]catalog.User
	permissions map[rightName]access.Permission
	topics      map[rightName]access.TopicPermission
	// err is the first failure to ask for a user.
	err error
}

type policyName struct {
	vhost, name string
	operator    bool
}

type rightName struct{ user, vhost, exchange string }

// read forgets what was read before.
func (c *current) read(ctx context.Context, log commandlog.Querier) (err error) {
	*c = current{
		ctx: ctx, log: commandlog.Local(log), vhosts: map[string]report.VHostInfo{}, policies: map[policyName]*report.Policy{},
		users: map[string]catalog.User{}, permissions: map[rightName]access.Permission{}, topics: map[rightName]access.TopicPermission{},
	}
	c.status, err = commandlog.Ask(ctx, log, &report.Status{})
	if err != nil {
		return err
	}
	err = commandlog.Each(ctx, c.log, &report.VHosts{}, func(v *report.VHostInfo) {
		c.vhosts[v.Name] = *v
		for i, p := range v.Policies {
			c.policies[policyName{v.Name, p.Name, p.Operator}] = &v.Policies[i]
		}
	})
	if err != nil {
		return err
	}
	c.parameters, err = commandlog.Collect(ctx, c.log, &report.Parameters{})
	return err
}

// readUsers asks for those that have not been asked for.
func (c *current) readUsers(names []string) {
	names = slices.DeleteFunc(names, func(name string) bool {
		_, known := c.users[name]
		return known
	})
	slices.Sort(names)
	for part := range slices.Chunk(slices.Compact(names), report.PageSize) {
		users, err := commandlog.Ask(c.ctx, c.log, &report.NamedUsers{Names: part})
		if err != nil {
			c.err = err
			return
		}
		for i, u := range users {
			c.users[part[i]] = u
			for _, p := range u.Permissions {
				c.permissions[rightName{u.Name, p.VHost, ""}] = p
			}
			for _, p := range u.Topics {
				c.topics[rightName{u.Name, p.VHost, p.Exchange}] = p
			}
		}
	}
}

// keepCredential replaces a password by the stored hash, if that is of the same
// password. A new hash would have another salt, and so would always be a change.
func (c *current) keepCredential(u *api.User) {
	if u.Password == "" || u.PasswordHash != "" || u.KeepPassword || c.log == nil {
		return
	}
	c.readUsers([]string{u.Name})
	stored := c.users[u.Name]
	if auth.IsCredentialOf(stored.Credential, u.Password) {
		u.Password = ""
		u.PasswordHash, u.HashingAlgorithm = auth.ExportCredential(stored)
	}
}

// keepRevision replaces a shovel by the stored one, if it is defined alike. A new revision would restart it.
func (c *current) keepRevision(set *command.SetParameter) {
	stored, found := catalog.FindParameter(c.parameters, set.VHost, set.Component, set.Name)
	if !found {
		return
	}
	both := shovel.Definitions([]command.Parameter{stored, set.Parameter})
	if both[0].Owner == both[1].Owner && bytes.Equal(both[0].Value, both[1].Value) {
		set.Value = stored.Value
	}
}
