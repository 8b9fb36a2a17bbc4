package operate

import (
	"cmp"
	"errors"
	"net/http"
	"os"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/tandemq/tandemq/cmd/tandemq/internal/cmdline"
	"github.com/tandemq/tandemq/cmd/tandemq/internal/terminal"
	"github.com/tandemq/tandemq/management/api"
)

const aboutPasswords = "The password is asked for on a terminal, and is otherwise the first line of standard input."

func userVerbs() []verb {
	noPassword := func() cli.Flag { return cmdline.Switch("no-password", "allow no login by password") }
	return append([]verb{{
		use: "list", usage: "List users", flags: listFlags(), run: list("GET users", "name tags limits"),
	}, {
		use: "show USER", usage: "Show a user", examples: "alice", run: show("GET users/{USER}"),
	}, {
		use: "whoami", usage: "Show the user that these commands log in as", run: show("GET whoami"),
	}, {
		use: "add USER", aliases: []string{"create", "declare"}, usage: "Add a user, who has no permissions yet", about: aboutPasswords,
		examples: "alice --tags administrator\nshop < password.txt",
		flags:    []cli.Flag{text("tags", "`TAGS` with commas between: administrator, monitoring, policymaker or management"), noPassword()},
		run: send("PUT users/{USER}", "user {USER} is added", func(c *call) (any, error) {
			if err := c.do("GET users/{USER}", nil, nil); !api.Refused(err, http.StatusNotFound) {
				return nil, cmp.Or(err, errors.New(c.sentence("user {USER} exists: change it with set-password or set-tags")))
			}
			return c.withPassword(api.SplitTags(c.String("tags")))
		}),
	}, {
		use: "set-password USER", usage: "Change a user's password", about: aboutPasswords, examples: "alice", flags: []cli.Flag{noPassword()},
		run: send("PUT users/{USER}", "the password of {USER} is changed", func(c *call) (any, error) {
			var user api.User
			if err := c.do("GET users/{USER}", nil, &user); err != nil {
				return nil, err
			}
			return c.withPassword(user.Tags)
		}),
	}, {
		use: "set-tags USER [TAG...]", usage: "Replace a user's tags", examples: "alice monitoring policymaker",
		run: send("PUT users/{USER}", "the tags of {USER} are set", func(c *call) (any, error) {
			return api.User{Tags: api.SplitTags(strings.Join(c.Args().Tail(), ",")), KeepPassword: true}, c.do("GET users/{USER}", nil, nil)
		}),
	}, {
		use: "delete USER", usage: "Delete a user, and close its connections", examples: "alice",
		deed: "delete user {USER}", run: change("DELETE users/{USER}", "user {USER} is deleted"),
	}}, limitVerbs("user", "alice", "max-connections, max-channels, max-kept-links or max-kept-link-bytes")...)
}

func (c *call) withPassword(tags api.Tags) (user api.User, err error) {
	user.Tags = tags
	switch ctx := c.Context.Context; {
	case c.Bool("no-password"):
		return user, nil
	case !terminal.Is(os.Stdin):
		user.Password, err = terminal.Line(ctx)
	default:
		var again string
		if user.Password, err = terminal.Password(ctx, c.sentence("New password of {USER}")); err == nil {
			again, err = terminal.Password(ctx, "Once more")
		}
		if err == nil && again != user.Password {
			err = errors.New("the passwords differ")
		}
	}
	if err == nil && user.Password == "" {
		err = c.misuse("the password is empty: type one, give it on standard input, or add --no-password")
	}
	return user, err
}

// limitVerbs are for an owner, which is "user" or "vhost".
func limitVerbs(owner, example, names string) []verb {
	argument := strings.ToUpper(owner)
	all := owner + "-limits"
	own := all + "/{" + argument + "}"
	return []verb{{
		use: "limits [" + argument + "]", usage: "List limits", examples: example, run: list("GET "+all+" "+own, owner+" limits:value"),
	}, {
		use: "set-limit " + argument + " LIMIT VALUE", usage: "Set " + names, examples: example + " max-connections 100",
		run: send("PUT "+own+"/{LIMIT}", "limit {LIMIT} is set", func(c *call) (any, error) {
			value, err := strconv.ParseInt(c.value("VALUE"), 10, 64)
			if err != nil {
				return nil, c.misuse("VALUE is %q, and must be a whole number", c.value("VALUE"))
			}
			return document{"value": value}, nil
		}),
	}, {
		use: "clear-limit " + argument + " LIMIT", usage: "Lift a limit", examples: example + " max-connections",
		run: change("DELETE "+own+"/{LIMIT}", "limit {LIMIT} is lifted"),
	}}
}

func vhostVerbs() []verb {
	return append([]verb{{
		use: "list", usage: "List virtual hosts", flags: listFlags(),
		run: list("GET vhosts", "name ready:messages_ready unacked:messages_unacknowledged queue-type:default_queue_type 0-9-1:amqp091_logins tags description"),
	}, {
		use: "show VHOST", usage: "Show a virtual host", examples: "shop", run: show("GET vhosts/{VHOST}"),
	}, {
		use: "declare VHOST", aliases: []string{"create", "add"}, usage: "Add a virtual host, or change the settings that are given",
		examples: "shop --default-queue-type quorum\nshop --amqp091-logins warn",
		flags: []cli.Flag{
			text("description", "a `TEXT` for people"), text("tags", "`TAGS` with commas between"),
			text("default-queue-type", "the `TYPE` of queues that are declared without one"),
			text("amqp091-logins", "the `MODE` for new AMQP 0-9-1 connections: allow, warn or refuse"),
		},
		run: send("PUT vhosts/{VHOST}", "vhost {VHOST} is declared", vhostSettings),
	}, {
		use: "delete VHOST", usage: "Delete a virtual host and all that is in it", examples: "shop",
		deed: "delete vhost {VHOST}, with all its queues and messages", run: change("DELETE vhosts/{VHOST}", "vhost {VHOST} is deleted"),
	}}, limitVerbs("vhost", "shop", "max-connections, max-queues or max-commit-enqueues")...)
}

func vhostSettings(c *call) (any, error) {
	var v api.VHostMetadata
	if err := c.do("GET vhosts/{VHOST}", nil, &v); err != nil && !api.Refused(err, http.StatusNotFound) {
		return nil, err
	}
	if c.IsSet("description") {
		v.Description = c.String("description")
	}
	if c.IsSet("tags") {
		v.Tags = api.SplitTags(c.String("tags"))
	}
	v.DefaultQueueType, v.AMQP091Logins = c.String("default-queue-type"), c.String("amqp091-logins") // the broker keeps what is empty
	return v, nil
}

func permissionVerbs() []verb {
	const path, topicPath = "permissions/{vhost}/{USER}", "topic-permissions/{vhost}/{USER}"
	const aboutPatterns = "Each pattern is a regular expression. '.*' allows everything, and '' nothing."
	return []verb{{
		use: "list [USER]", usage: "List permissions", examples: "\nalice", flags: anyVHost(),
		run: list("GET permissions users/{USER}/permissions vhosts/{vhost}/permissions", "user vhost configure write read"),
	}, {
		use: "show USER", usage: "Show a user's permission in a virtual host", examples: "alice --vhost shop", flags: inVHost(), run: show("GET " + path),
	}, {
		use: "set USER CONFIGURE WRITE READ", usage: "Set the patterns of the names that a user may use", about: aboutPatterns,
		examples: `alice '^alice\.' '.*' '.*' --vhost shop`, flags: inVHost(),
		run: send("PUT "+path, "the permission of {USER} in vhost {vhost} is set", func(c *call) (any, error) {
			return api.Permission{Configure: c.value("CONFIGURE"), Write: c.value("WRITE"), Read: c.value("READ")}, nil
		}),
	}, {
		use: "delete USER", usage: "Shut a user out of a virtual host", examples: "alice --vhost shop", flags: inVHost(),
		deed: "shut user {USER} out of vhost {vhost}", run: change("DELETE "+path, "the permission of {USER} in vhost {vhost} is deleted"),
	}, {
		use: "list-topic [USER]", usage: "List topic permissions", examples: "alice", flags: anyVHost(),
		run: list("GET topic-permissions users/{USER}/topic-permissions vhosts/{vhost}/topic-permissions "+topicPath, "user vhost exchange write read"),
	}, {
		use: "set-topic USER EXCHANGE WRITE READ", usage: "Set the patterns of a user's keys on a topic exchange", about: aboutPatterns,
		examples: `alice events '^eu\.' '.*'`, flags: inVHost(),
		run: send("PUT "+topicPath, "the topic permission of {USER} on {EXCHANGE} is set", func(c *call) (any, error) {
			return api.TopicPermission{Exchange: c.value("EXCHANGE"), Write: c.value("WRITE"), Read: c.value("READ")}, nil
		}),
	}, {
		use: "delete-topic USER [EXCHANGE]", usage: "Lift a user's topic permission on one exchange, or on all", examples: "alice events", flags: inVHost(),
		deed: "lift topic permissions of user {USER} in vhost {vhost}",
		run:  change("DELETE "+topicPath+" "+topicPath+"/{EXCHANGE}", "topic permissions of {USER} in vhost {vhost} are lifted"),
	}}
}
