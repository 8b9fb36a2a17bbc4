package operate

import (
	"github.com/urfave/cli/v2"

	"github.com/tandemq/tandemq/cmd/tandemq/internal/cmdline"
	"github.com/tandemq/tandemq/management/api"
)

// onPolicies makes an action for the kind of policy that --operator picks.
func onPolicies(pick func(root string) action) action {
	return func(c *call) error {
		if c.Bool("operator") {
			return pick("operator-policies")(c)
		}
		return pick("policies")(c)
	}
}

func policyVerbs() []verb {
	const one = "/{vhost}/{POLICY}"
	operator := func() cli.Flag { return cmdline.Switch("operator", "work on operator policies") }
	return []verb{{
		use: "list", usage: "List policies", examples: "\n--operator", flags: anyVHost(listFlags(operator())...),
		run: onPolicies(func(root string) action {
			return list("GET "+root+" "+root+"/{vhost}", "vhost name pattern apply-to priority definition")
		}),
	}, {
		use: "show POLICY", usage: "Show a policy", examples: "short-lived", flags: inVHost(operator()),
		run: onPolicies(func(root string) action { return show("GET " + root + one) }),
	}, {
		use: "set POLICY PATTERN KEY=VALUE...", aliases: []string{"declare"}, usage: "Add or replace a policy, for the names that match",
		examples: `short-lived '^tmp\.' message-ttl=60000 max-length=1000` + "\n" + `cap '.*' '{"max-length": 1000000}' --operator`,
		flags: inVHost(operator(),
			text("apply-to", "the `KIND`: all, exchanges, queues, classic_queues, quorum_queues or streams"),
			&cli.Int64Flag{Name: "priority", Usage: "of the policies that match, the one with the highest `N` applies"},
		),
		run: onPolicies(func(root string) action {
			return send("PUT "+root+one, "policy {POLICY} is set", func(c *call) (any, error) {
				definition, err := c.table(c.Args().Slice()[2:])
				return api.Policy{Pattern: c.value("PATTERN"), ApplyTo: c.String("apply-to"), Priority: api.Int(c.Int64("priority")), Definition: definition}, err
			})
		}),
	}, {
		use: "delete POLICY", usage: "Delete a policy", examples: "short-lived", flags: inVHost(operator()),
		deed: "delete policy {POLICY} in vhost {vhost}",
		run:  onPolicies(func(root string) action { return change("DELETE "+root+one, "policy {POLICY} is deleted") }),
	}}
}

func parameterVerbs() []verb {
	const one = " global-parameters/{NAME} parameters/{component}/{vhost}/{NAME}"
	owner := func() []cli.Flag {
		return []cli.Flag{text("component", "the component's `NAME`; without it, the parameter is global"), text("vhost", "the virtual host's `NAME`, with --component")}
	}
	return []verb{{
		use: "list", usage: "List global parameters, or a component's", examples: "\n--component vhost-limits", flags: owner(),
		run: list("GET global-parameters parameters/{component} parameters/{component}/{vhost}", "vhost name value"),
	}, {
		use: "show NAME", usage: "Show a parameter", examples: "cluster_name", flags: owner(), run: show("GET" + one),
	}, {
		use: "set NAME VALUE", usage: "Set a parameter to a JSON value or a text", examples: "cluster_name production", flags: owner(),
		run: send("PUT"+one, "parameter {NAME} is set", func(c *call) (any, error) { return document{"value": jsonOrText(c.value("VALUE"))}, nil }),
	}, {
		use: "delete NAME", usage: "Delete a parameter", examples: "owner", flags: owner(),
		deed: "delete parameter {NAME}", run: change("DELETE"+one, "parameter {NAME} is deleted"),
	}}
}
