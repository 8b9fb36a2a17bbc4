// Tandemq is a message broker that speaks AMQP 0-9-1 and AMQP 1.0 on one port.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"syscall"

	"github.com/urfave/cli/v2"

	"github.com/tandemq/tandemq/server"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	if err := newApp().RunContext(ctx, os.Args); err != nil {
		if text := err.Error(); text != "" {
			fmt.Fprintln(os.Stderr, "tandemq:", text)
		}
		os.Exit(1)
	}
}

func newApp() *cli.App {
	app := &cli.App{
		Name:                      "tandemq",
		Usage:                     "a message broker for AMQP 0-9-1 and AMQP 1.0",
		Version:                   server.Version(),
		Commands:                  []*cli.Command{serveCommand(), publishCommand(), consumeCommand(), clusterCommand(), versionCommand()},
		Action:                    helpOrUnknownCommand,
		OnUsageError:              onUsageError,
		ExitErrHandler:            func(*cli.Context, error) {}, // main reports errors
		DisableSliceFlagSeparator: true,
	}
	configure(app.Commands)
	return app
}

func configure(commands []*cli.Command) {
	for _, command := range commands {
		command.OnUsageError, command.HideHelpCommand = onUsageError, true
		configure(command.Subcommands)
	}
}

func helpOrUnknownCommand(c *cli.Context) error {
	if c.Args().Present() {
		return usageError(c, "there is no command %q", c.Args().First())
	}
	return cli.ShowAppHelp(c)
}

func onUsageError(c *cli.Context, err error, _ bool) error { return usageError(c, "%v", err) }

func usageError(c *cli.Context, format string, args ...any) error {
	return fmt.Errorf("%s (see %q)", fmt.Sprintf(format, args...), c.Command.HelpName+" --help")
}

func noArguments(c *cli.Context) error {
	if c.Args().Present() {
		return usageError(c, "unexpected argument %q", c.Args().First())
	}
	return nil
}

func versionCommand() *cli.Command {
	return &cli.Command{
		Name:   "version",
		Usage:  "Print the version",
		Before: noArguments,
		Action: func(c *cli.Context) error {
			_, err := fmt.Fprintf(c.App.Writer, "tandemq %s (%s %s/%s)\n", server.Version(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
			return err
		},
	}
}
