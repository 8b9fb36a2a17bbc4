package catalog

import (
	"maps"
	"slices"
	"strings"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/level"
)

// Limits are by name. An absent one does not limit, unless it has a default. They are replaced, and never modified.
type Limits map[string]int64

func (l *Limits) walk(w *codec.Walker) {
	names := slices.Sorted(maps.Keys(*l))
	codec.List(w, &names, func(name *string) {
		w.String(name)
		value := (*l)[*name]
		codec.Int(w, &value)
		if w.Reading() {
			*l = l.with(*name, value)
		}
	})
}

func (l Limits) with(name string, value int64) Limits {
	changed := Limits{}
	maps.Copy(changed, l)
	changed[name] = value
	if value < 0 {
		delete(changed, name)
	}
	return changed
}

// Reached reports whether count leaves no room for one more.
func (l Limits) Reached(name string, count int) bool {
	limit, ok := l[name]
	return ok && int64(count) >= limit
}

// SetLimit sets or lifts a limit of a user or a virtual host. It closes nothing that is open.
func (c *Catalog) SetLimit(set *command.SetLimit, rules level.Rules) *command.Error {
	if set.User != "" {
		u, err := c.account(set.User)
		if err != nil {
			return err
		}
		return c.putLimit(set, u, &u.Limits, UserLimitNames(rules)...)
	}
	v, err := c.VHost(set.VHost)
	if err != nil {
		return err
	}
	return c.putLimit(set, v, &v.Limits, VHostLimitNames(rules)...)
}

// UserLimitNames are the limits that a user can have.
func UserLimitNames(rules level.Rules) []string {
	known := []string{command.MaxConnections, command.MaxChannels}
	if rules.BoundsLinks {
		known = append(known, command.MaxKeptLinks, command.MaxKeptLinkBytes)
	}
	return known
}

// VHostLimitNames are the limits that a virtual host can have.
func VHostLimitNames(rules level.Rules) []string {
	known := []string{command.MaxConnections, command.MaxQueues}
	if rules.LimitsCommits {
		known = append(known, command.MaxCommitEnqueues)
	}
	return known
}

func (c *Catalog) putLimit(set *command.SetLimit, owner stored, limits *Limits, known ...string) *command.Error {
	if !slices.Contains(known, set.Name) {
		return command.Refuse(command.PreconditionFailed, "'%s' is not one of the limits %s", set.Name, strings.Join(known, ", "))
	}
	*limits = limits.with(set.Name, set.Value)
	c.changed(owner)
	return nil
}

func (c *Catalog) limitsOf(user string) Limits {
	if u := c.users[user]; u != nil {
		return u.Limits
	}
	return nil
}

// RoomForConnection takes the number of connections that the virtual host has, and that the user has.
func (c *Catalog) RoomForConnection(v *VHost, user string, inVHost, ofUser int) *command.Error {
	limits := c.limitsOf(user)
	switch {
	case v.Limits.Reached(command.MaxConnections, inVHost):
		return command.Refuse(command.NotAllowed, "access to vhost '%s' refused for user '%s': connection limit (%d) is reached",
			v.Name, user, v.Limits[command.MaxConnections])
	case limits.Reached(command.MaxConnections, ofUser):
		return command.Refuse(command.NotAllowed, "connection refused for user '%s': user connection limit (%d) is reached",
			user, limits[command.MaxConnections])
	}
	return nil
}

// RoomForChannel takes the number of channels that the user has open, and of kept links.
func (c *Catalog) RoomForChannel(user string, open, kept int) *command.Error {
	limits := c.limitsOf(user)
	if !limits.Reached(command.MaxChannels, open+kept) {
		return nil
	}
	const reached = "number of channels opened for user '%s' has reached the maximum allowed user limit of (%d)"
	limit := limits[command.MaxChannels]
	if kept > 0 {
		return command.Refuse(command.NotAllowed, reached+": %s counts the user's %d kept links too", user, limit, command.MaxChannels, kept)
	}
	return command.Refuse(command.NotAllowed, reached, user, limit)
}

// UserLimit returns a limit that has a default, which also holds for a name that has no account.
func (c *Catalog) UserLimit(user, name string, byDefault int64) int64 {
	if limit, ok := c.limitsOf(user)[name]; ok {
		return limit
	}
	return byDefault
}
