package operate

func linkVerbs() []verb {
	return []verb{{
		use: "list", usage: "List the AMQP 1.0 links that are kept for resuming", examples: "\n--user alice --sort bytes --reverse",
		flags: anyVHost(listFlags(text("user", "only those of the user `NAME`"))...),
		run: list("GET kept-links kept-links/{vhost} users/{user}/kept-links users/{user}/kept-links/{vhost}",
			"id vhost user container:container_id name role address since:kept_at until:expires_at "+
				"unacked:messages_unacknowledged unsettled:publishes_unsettled bytes"),
	}, {
		use: "delete ID", usage: "Delete a kept link, and requeue the messages that it holds", examples: "4711 --vhost shop", flags: inVHost(),
		deed: "delete kept link {ID}",
		run:  change("DELETE kept-links/{vhost}/{ID}", "kept link {ID} is deleted"),
	}, {
		use: "delete-user USER", usage: "Delete all of a user's kept links", examples: "alice", flags: anyVHost(),
		deed: "delete the kept links of user {USER}",
		run:  change("DELETE users/{USER}/kept-links users/{USER}/kept-links/{vhost}", "the kept links of user {USER} are deleted"),
	}}
}
