package convert

import (
	"cmp"
	"maps"
	"slices"

	"github.com/tandemq/tandemq/auth"
	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/catalog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

// ShowLimits returns a copy that is not nil.
func ShowLimits(l catalog.Limits) api.Limits {
	shown := api.Limits{}
	maps.Copy(shown, l)
	return shown
}

// ShowUser includes the password's hash.
func ShowUser(u catalog.User) api.User {
	shown := api.User{Name: u.Name, Tags: u.Tags, Limits: ShowLimits(u.Limits)}
	shown.PasswordHash, shown.HashingAlgorithm = auth.ExportCredential(u)
	return shown
}

// PutUser hashes a password, or checks a hash.
func PutUser(u api.User) (put *command.PutUser, err error) {
	put = &command.PutUser{Name: u.Name, Tags: u.Tags, KeepCredential: u.KeepPassword}
	switch {
	case u.Password != "" && u.PasswordHash != "" || u.KeepPassword && u.Password+u.PasswordHash != "":
		return nil, refusal.Invalid("give only one of password, password_hash and keep_password")
	case u.Password != "":
		put.Credential = auth.NewCredential(u.Password)
	default:
		if put.Credential, err = auth.ImportCredential(u.PasswordHash, u.HashingAlgorithm); err != nil {
			return nil, refusal.Invalid("%v", err)
		}
	}
	return put, nil
}

// ShowPermissions lists those in one virtual host, or in all if it is empty.
func ShowPermissions(users []catalog.User, vhost string) []api.Permission {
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

// ShowTopicPermissions lists those in one virtual host, or in all if it is empty.
func ShowTopicPermissions(users []catalog.User, vhost string) []api.TopicPermission {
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

// SetPermission leaves the patterns for the core to check.
func SetPermission(p api.Permission) *command.SetPermission {
	return &command.SetPermission{User: p.User, Permission: access.Permission{VHost: p.VHost, Configure: p.Configure, Write: p.Write, Read: p.Read}}
}

// SetTopicPermission leaves the patterns for the core to check.
func SetTopicPermission(p api.TopicPermission) *command.SetTopicPermission {
	return &command.SetTopicPermission{User: p.User, TopicPermission: access.TopicPermission{VHost: p.VHost, Exchange: p.Exchange, Write: p.Write, Read: p.Read}}
}

// SetLimits returns a command for each limit of a user or else a virtual host.
func SetLimits(vhost, user string, limits api.Limits) []command.Command {
	return lists.Map(slices.Sorted(maps.Keys(limits)), func(name string) command.Command {
		return &command.SetLimit{VHost: vhost, User: user, Name: name, Value: limits[name]}
	})
}
