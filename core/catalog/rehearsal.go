package catalog

import "github.com/tandemq/tandemq/core/command"

// CopyFor fills an empty catalog, in which an import is rehearsed, with the users
// and virtual hosts of source that the import's steps name.
func (c *Catalog) CopyFor(steps []command.ImportStep, source *Catalog) {
	for _, step := range steps {
		user, vhost := namesIn(step)
		if u := source.users[user]; u != nil && c.users[user] == nil {
			c.insertUser(0, User{Name: user}) // no step is refused for what a user has
		}
		if v := source.vhosts[vhost]; v != nil && c.vhosts[vhost] == nil {
			c.insertVHost(&VHost{VHost: v.VHost, Limits: v.Limits})
		}
	}
}

func namesIn(step command.ImportStep) (user, vhost string) {
	switch c := step.Command.(type) {
	case *command.PutUser:
		return c.Name, ""
	case *command.PutVHost:
		return "", c.Name
	case *command.SetPermission:
		return c.User, c.VHost
	case *command.SetTopicPermission:
		return c.User, c.VHost
	case *command.SetLimit:
		return c.User, c.VHost
	case *command.SetPolicy:
		return "", c.VHost
	case *command.SetParameter:
		return "", c.VHost
	}
	return "", step.VHost
}
