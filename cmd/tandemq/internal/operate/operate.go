// Package operate holds the operator's commands, which work through the HTTP API.
//
// Each is a verb in a table. Its routes and sentences are templates, in which {NAME}
// stands for an argument and {name} for a flag. This package is not an API.
package operate

import (
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/tandemq/tandemq/cmd/tandemq/internal/cmdline"
)

// A verb is one command.
type verb struct {
	// use is the name and the arguments, as in "move FROM TO".
	use, usage string
	aliases    []string
	// about is more help, and examples are what follows the name, one a line.
	about, examples string
	flags           []cli.Flag
	// deed makes the verb ask first, as in "delete queue {NAME}".
	deed string
	// offline verbs work on a data directory, and call no broker.
	offline bool
	run     action
}

type action func(*call) error

// Commands returns the operator's commands. They call the HTTP port at defaultAddr, unless told.
func Commands(defaultAddr string) []*cli.Command {
	noun := func(name, usage string, verbs []verb) *cli.Command {
		command := &cli.Command{Name: name, Usage: usage, Action: cmdline.HelpOrUnknown(cli.ShowSubcommandHelp), Description: "Examples:"}
		for _, v := range verbs {
			command.Subcommands = append(command.Subcommands, v.command("tandemq "+name, defaultAddr))
			first, _, _ := strings.Cut(v.examples, "\n")
			command.Description += v.example("tandemq "+name, first)
		}
		return command
	}
	commands := []*cli.Command{
		noun("queue", "Manage queues and their messages", queueVerbs()),
		noun("exchange", "Manage exchanges, and explain their routing", exchangeVerbs()),
		noun("binding", "Manage bindings", bindingVerbs()),
		noun("user", "Manage users", userVerbs()),
		noun("vhost", "Manage virtual hosts", vhostVerbs()),
		noun("permission", "Manage what users may do", permissionVerbs()),
		noun("policy", "Manage policies and operator policies", policyVerbs()),
		noun("parameter", "Manage runtime parameters", parameterVerbs()),
		noun("shovel", "Manage shovels, which move messages between brokers", shovelVerbs()),
		noun("connection", "Inspect and close clients' connections", connectionVerbs()),
		noun("link", "Inspect and delete the AMQP 1.0 links that are kept after a detach", linkVerbs()),
		noun("definitions", "Export and import everything but the messages", definitionsVerbs()),
		noun("cluster", "Inspect or change a cluster", clusterVerbs()),
	}
	for _, v := range slices.Concat(statusVerbs(), protocolVerbs(), backupVerbs()) {
		commands = append(commands, v.command("tandemq", defaultAddr))
	}
	return commands
}

func (v verb) example(parent, rest string) string {
	return "\n  " + strings.TrimSpace(parent+" "+strings.Fields(v.use)[0]+" "+rest)
}

func (v verb) command(parent, defaultAddr string) *cli.Command {
	name, arguments, _ := strings.Cut(v.use, " ")
	command := &cli.Command{
		Name: name, Aliases: v.aliases, ArgsUsage: arguments, Usage: v.usage, Flags: slices.Clone(v.flags),
		Description: strings.TrimSpace(v.about + "\n\nExamples:"),
		Before:      cmdline.CheckArguments,
		Action: func(context *cli.Context) error {
			c := &call{Context: context}
			defer c.progress.Clear()
			if !v.offline {
				if err := c.prepare(); err != nil {
					return err
				}
			}
			if v.deed != "" {
				if err := c.confirm(v.deed); err != nil {
					return err
				}
			}
			return v.run(c)
		},
	}
	for example := range strings.SplitSeq(v.examples, "\n") {
		command.Description += v.example(parent, example)
	}
	if v.deed != "" {
		command.Flags = append(command.Flags, yesFlag())
	}
	if !v.offline {
		command.Flags = append(command.Flags,
			cmdline.Switch("json", "print JSON"),
			cmdline.URLFlag("http://guest:guest@"+defaultAddr, "the `URL` of any node's HTTP port"),
			&cli.StringFlag{Name: "ca-file", EnvVars: []string{"TANDEMQ_CA_FILE"}, Usage: "trust the authorities in the PEM `FILE`, for https"},
		)
	}
	return command
}

func yesFlag() cli.Flag { return cmdline.Switch("yes", "do not ask first", "y") }

func text(name, usage string, aliases ...string) cli.Flag {
	return &cli.StringFlag{Name: name, Usage: usage, Aliases: aliases}
}

func textOr(name, fallback, usage string) cli.Flag {
	return &cli.StringFlag{Name: name, Value: fallback, Usage: usage}
}

func repeated(name, usage string, aliases ...string) cli.Flag {
	return &cli.StringSliceFlag{Name: name, Usage: usage, Aliases: aliases, KeepSpace: true}
}

func argFlag() cli.Flag { return repeated("arg", "an argument, as `KEY=VALUE`") }

func keyFlag() cli.Flag { return text("key", "the routing `KEY`", "k", "routing-key") }

// inVHost are the flags of a verb that works in one virtual host.
func inVHost(own ...cli.Flag) []cli.Flag {
	return append(own, textOr("vhost", "/", "the virtual host's `NAME`"))
}

// anyVHost are the flags of a verb that covers every virtual host, unless told.
func anyVHost(own ...cli.Flag) []cli.Flag {
	return append(own, text("vhost", "only the virtual host `NAME`"))
}
