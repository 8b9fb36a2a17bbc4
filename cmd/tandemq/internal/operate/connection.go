package operate

import "github.com/urfave/cli/v2"

func connectionVerbs() []verb {
	reason := func() []cli.Flag { return []cli.Flag{text("reason", "the `TEXT` that the client is told")} }
	return []verb{{
		use: "list", usage: "List connections, over both protocols", examples: "\n--user alice",
		flags: anyVHost(listFlags(text("user", "only those of the user `NAME`"))...),
		run: list("GET connections vhosts/{vhost}/connections connections/username/{user}",
			"name protocol vhost user state channels since:connected_at client:user_provided_name"),
	}, {
		use: "show CONNECTION", usage: "Show a connection", examples: "'10.0.0.7:51234 -> 10.0.0.1:5672'", run: show("GET connections/{CONNECTION}"),
	}, {
		use: "channels [CONNECTION]", usage: "List AMQP 0-9-1 channels and AMQP 1.0 links", flags: anyVHost(listFlags()...),
		run: list("GET channels vhosts/{vhost}/channels connections/{CONNECTION}/channels",
			"name vhost user consumers:consumer_count prefetch:prefetch_count unacked:messages_unacknowledged link:link.role address:link.address"),
	}, {
		use: "consumers", usage: "List consumers", examples: "--vhost shop", flags: anyVHost(),
		run: list("GET consumers consumers/{vhost}",
			"vhost:queue.vhost queue:queue.name tag:consumer_tag active prefetch:prefetch_count unacked:messages_unacknowledged channel:channel_details.name"),
	}, {
		use: "close CONNECTION", usage: "Close a connection", examples: "'10.0.0.7:51234 -> 10.0.0.1:5672' --reason maintenance", flags: reason(),
		deed: "close connection {CONNECTION}",
		run: func(c *call) error {
			c.reason = c.String("reason")
			return c.apply("DELETE connections/{CONNECTION}", nil, "connection {CONNECTION} is closed")
		},
	}, {
		use: "close-user USER", usage: "Close all of a user's connections", examples: "alice", flags: reason(),
		deed: "close all connections of user {USER}",
		run: func(c *call) error {
			var open []struct{}
			if err := c.do("GET connections/username/{USER}", nil, &open); err != nil {
				return err
			}
			c.reason = c.String("reason")
			return c.apply("DELETE connections/username/{USER}", nil, "closed "+count(len(open), "connection")+" of user {USER}")
		},
	}}
}
