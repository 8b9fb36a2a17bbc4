// Package cmdline adds to urfave/cli what every command shares: usage errors,
// flags in any place, the choice of a URL, and shell completion. It is not an API.
package cmdline

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"
)

// Errorf reports a misuse of a command, and points to its help.
func Errorf(c *cli.Context, format string, args ...any) error {
	return fmt.Errorf("%s (see %q)", fmt.Sprintf(format, args...), c.Command.HelpName+" --help")
}

// CheckArguments holds a command to its ArgsUsage, such as "NAME [TAG...]".
func CheckArguments(c *cli.Context) error {
	names := strings.Fields(c.Command.ArgsUsage)
	switch given := c.NArg(); {
	case given < len(names) && names[given][0] != '[':
		return Errorf(c, "%s is missing", strings.TrimSuffix(names[given], "..."))
	case given > len(names) && !strings.Contains(c.Command.ArgsUsage, "..."):
		return Errorf(c, "unexpected argument %q", c.Args().Get(len(names)))
	}
	return nil
}

// HelpOrUnknown is the action of a command that only has subcommands.
func HelpOrUnknown(show cli.ActionFunc) cli.ActionFunc {
	return func(c *cli.Context) error {
		if c.Args().Present() {
			return Errorf(c, "there is no command %q", c.Args().First())
		}
		return show(c)
	}
}

// Switch is a flag that takes no value.
func Switch(name, usage string, aliases ...string) cli.Flag {
	return &cli.BoolFlag{Name: name, Usage: usage, Aliases: aliases, DisableDefaultText: true}
}

// URLFlag is the flag that URL reads.
func URLFlag(fallback, usage string) cli.Flag {
	return &cli.StringFlag{Name: "url", Value: fallback, EnvVars: []string{"TANDEMQ_URL"}, Usage: usage}
}

// URL picks the one for a scheme, "amqp" or "http", or for its TLS form. One of each
// may be given, with a space between, so that one variable serves every command.
// The other port is never guessed: it may be another broker's.
func URL(c *cli.Context, scheme string) (string, error) {
	for _, url := range strings.Fields(c.String("url")) {
		if given, _, _ := strings.Cut(url, "://"); strings.TrimSuffix(strings.ToLower(given), "s") == scheme {
			return url, nil
		}
	}
	return "", Errorf(c, "this command needs the URL of the broker's %s port, like %s://USER:PASSWORD@HOST:PORT: "+
		"give it with --url, or in TANDEMQ_URL, which may hold an http:// and an amqp:// URL with a space between",
		strings.ToUpper(scheme), scheme)
}

// A line is a command line, taken apart.
type line struct {
	command                *cli.Command
	path, flags, arguments []string
	// unfinished says that the last flag lacks its value.
	unfinished bool
}

func split(app *cli.App, words []string) line {
	l := line{command: &cli.Command{Subcommands: app.Commands}}
	for i := 0; i < len(words); i++ {
		word := words[i]
		_, notNumber := strconv.Atoi(word)
		switch next := l.command.Command(word); {
		case word == "--" || l.command.SkipFlagParsing:
			if word == "--" && !l.command.SkipFlagParsing {
				i++
			}
			l.arguments = append(l.arguments, words[i:]...)
			return l
		case len(word) > 1 && word[0] == '-' && notNumber != nil:
			l.flags = append(l.flags, word)
			if takesValue(l.command, strings.TrimLeft(word, "-")) {
				i++
				l.unfinished = i == len(words)
				if !l.unfinished {
					l.flags = append(l.flags, words[i])
				}
			}
		case next != nil && l.arguments == nil:
			l.command, l.path = next, append(l.path, word)
		default:
			l.arguments = append(l.arguments, word)
		}
	}
	return l
}

// takesValue also asks the subcommands, since their flags may come before their names.
func takesValue(command *cli.Command, name string) bool {
	return slices.ContainsFunc(command.Flags, func(f cli.Flag) bool {
		return slices.Contains(f.Names(), name) && f.(cli.DocGenerationFlag).TakesValue()
	}) || slices.ContainsFunc(command.Subcommands, func(sub *cli.Command) bool { return takesValue(sub, name) })
}

// Arrange puts flags between the command and its arguments, the only place where
// urfave/cli takes them. Whatever follows "--" is an argument.
func Arrange(app *cli.App, args []string) []string {
	l := split(app, args[1:])
	wantsHelp := slices.Contains(l.flags, "--help") || slices.Contains(l.flags, "-h")
	switch {
	case l.command.SkipFlagParsing:
		return args
	case len(l.command.Subcommands) > 0 && l.arguments != nil: // "help", or a misspelt command
		return slices.Concat(args[:1], l.path, l.arguments)
	case l.unfinished || wantsHelp || l.arguments == nil:
		return slices.Concat(args[:1], l.path, l.flags)
	}
	return slices.Concat(args[:1], l.path, l.flags, []string{"--"}, l.arguments)
}
