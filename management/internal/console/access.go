package console

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

func listUsers(v *visit) (data, error) {
	users, pager, err := pageOf(v, v.caller.Users())
	vhosts, unknown := v.caller.Entrances(users)
	return data{"Users": users, "Pager": pager, "Entered": vhosts}, cmp.Or(err, unknown)
}

// Tags are the check boxes for a user's tags: those that mean something here, and any others that the user has.
func (f form) Tags(held api.Tags) (options []option) {
	tags := []string{api.Management, api.Policymaker, api.Monitoring, api.Administrator, "impersonator"}
	for _, tag := range held {
		if !slices.Contains(tags, tag) {
			tags = append(tags, tag)
		}
	}
	if f.Sent {
		held = f.values["tag"]
	}
	for _, tag := range tags {
		options = append(options, option{tag, slices.Contains(held, tag)})
	}
	return options
}

func putUser(v *visit, name string, keepPassword bool) error {
	if v.field("password") != v.field("again") {
		return invalid("the two passwords differ")
	}
	_, err := v.caller.PutUser(api.User{Name: name, Password: v.field("password"), KeepPassword: keepPassword, Tags: v.r.PostForm["tag"]})
	return err
}

func addUser(v *visit) (outcome, error) {
	name := v.field("name")
	if _, err := v.caller.User(name); err == nil {
		return outcome{}, refusal.New(http.StatusConflict, "the user '%s' exists already", name)
	}
	return done("Added the user “%s”, who needs a permission to enter a virtual host.", name).then(link("/user", "name", name)), putUser(v, name, false)
}

func showUser(v *visit) (data, error) {
	user, err := v.caller.User(v.name())
	if err != nil {
		return nil, err
	}
	vhosts, unknown := v.caller.VHostNames()
	permissions, err := lists.Collect(v.r.Context(), v.caller.Permissions("", user.Name))
	topics, failed := lists.Collect(v.r.Context(), v.caller.TopicPermissions("", user.Name))
	return data{"Account": user, "VHosts": vhosts, "Permissions": permissions, "Topics": topics}, cmp.Or(unknown, err, failed)
}

func userActions() actions {
	return actions{
		"update": {do: func(v *visit) (outcome, error) {
			_, err := v.caller.User(v.name())
			if err == nil {
				err = putUser(v, v.name(), v.field("password") == "")
			}
			return done("Saved the user “%s”.", v.name()), err
		}},
		"delete": {
			func(v *visit) question {
				return question{fmt.Sprintf("Delete the user “%s”?", v.name()), "Their permissions are deleted, and their connections and sessions end.", "Delete user"}
			},
			func(v *visit) (outcome, error) {
				return done("Deleted the user “%s”.", v.name()).then("/users"), v.caller.DeleteUser(v.name())
			},
		},
		"grant": {do: func(v *visit) (outcome, error) {
			_, err := v.caller.PutPermission(api.Permission{
				User: v.name(), VHost: v.field("vhost"), Configure: v.field("configure"), Write: v.field("write"), Read: v.field("read"),
			})
			return done("Set the permission in %s.", v.field("vhost")), err
		}},
		"revoke": {
			func(v *visit) question {
				return question{fmt.Sprintf("Shut “%s” out of %s?", v.name(), v.target("vhost")), "Their connections to that virtual host are closed.", "Revoke permission"}
			},
			func(v *visit) (outcome, error) {
				return done("Revoked the permission in %s.", v.target("vhost")), v.caller.DeletePermission(v.target("vhost"), v.name())
			},
		},
		"restrict": {do: func(v *visit) (outcome, error) {
			_, err := v.caller.PutTopicPermission(api.TopicPermission{
				User: v.name(), VHost: v.field("vhost"), Exchange: v.field("exchange"), Write: v.field("write"), Read: v.field("read"),
			})
			return done("Set the topic permission on “%s”.", v.field("exchange")), err
		}},
		"unrestrict": {
			func(v *visit) question {
				return question{
					fmt.Sprintf("Remove the topic permission of “%s” on “%s”?", v.name(), v.target("exchange")),
					"They may then use every routing key there.", "Remove topic permission",
				}
			},
			func(v *visit) (outcome, error) {
				return done("Removed the topic permission."), v.caller.DeleteTopicPermissions(v.target("vhost"), v.name(), v.target("exchange"))
			},
		},
	}
}

func listVHosts(v *visit) (data, error) {
	vhosts, pager, err := pageOf(v, v.caller.VHosts())
	return data{"Hosts": vhosts, "Pager": pager}, err
}

func vhostActions() actions {
	return actions{
		"add": {do: func(v *visit) (outcome, error) {
			name := v.field("name")
			if err := v.caller.Need(api.Administrator); err != nil {
				return outcome{}, err
			}
			if _, err := v.caller.VHost(name); err == nil {
				return outcome{}, refusal.New(http.StatusConflict, "the virtual host '%s' exists already", name)
			}
			_, err := v.caller.PutVHost(api.VHostSettings{
				Name: name, VHostMetadata: api.VHostMetadata{Description: v.field("description"), DefaultQueueType: v.field("type")},
			})
			return done("Added the virtual host “%s”.", name), err
		}},
		"logins": {do: func(v *visit) (outcome, error) {
			host, err := v.caller.VHost(v.target("name"))
			host.AMQP091Logins = v.field("mode")
			if err == nil {
				_, err = v.caller.PutVHost(host.VHostSettings)
			}
			return done("Set AMQP 0-9-1 logins to “%s” in %s. Connections that are open stay open.", host.AMQP091Logins, host.Name), err
		}},
		"delete": {
			func(v *visit) question {
				return question{
					fmt.Sprintf("Delete the virtual host “%s”?", v.target("name")),
					"All of its queues, messages, exchanges and policies are deleted for good, and its connections are closed.", "Delete virtual host",
				}
			},
			func(v *visit) (outcome, error) {
				return done("Deleted the virtual host “%s”.", v.target("name")), v.caller.DeleteVHost(v.target("name"))
			},
		},
	}
}
