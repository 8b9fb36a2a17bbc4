// Tandemq is a message broker that speaks AMQP 0-9-1 and AMQP 1.0 on one port.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"syscall"

	"github.com/urfave/cli/v2"

	"github.com/tandemq/tandemq/cmd/tandemq/internal/cmdline"
	"github.com/tandemq/tandemq/cmd/tandemq/internal/operate"
	"github.com/tandemq/tandemq/cmd/tandemq/internal/terminal"
	"github.com/tandemq/tandemq/server"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	app := newApp()
	if err := app.RunContext(ctx, cmdline.Arrange(app, os.Args)); err != nil {
		if text := err.Error(); text != "" {
			fmt.Fprintln(os.Stderr, "tandemq:", terminal.Escape(text, "\n"))
		}
		os.Exit(1)
	}
}

func newApp() *cli.App {
	commands := slices.Concat(
		[]*cli.Command{serveCommand(), publishCommand(), consumeCommand(), benchCommand(), migrateCommand()},
		operate.Commands(defaultHTTPListen), cmdline.CompletionCommands(), []*cli.Command{versionCommand()},
	)
	app := &cli.App{
		Name:                      "tandemq",
		Usage:                     "a message broker for AMQP 0-9-1 and AMQP 1.0",
		Version:                   server.Version(),
		Commands:                  commands,
		Action:                    cmdline.HelpOrUnknown(cli.ShowAppHelp),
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

func onUsageError(c *cli.Context, err error, _ bool) error { return cmdline.Errorf(c, "%v", err) }
