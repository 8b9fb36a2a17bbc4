package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/tandemq/tandemq/cmd/tandemq/internal/cmdline"
	"github.com/tandemq/tandemq/cmd/tandemq/internal/httpapi"
	"github.com/tandemq/tandemq/cmd/tandemq/internal/terminal"
	"github.com/tandemq/tandemq/migrate"
)

// progressEvery spaces the lines of progress where there is no terminal to redraw one.
const progressEvery = 2 * time.Second

func migrateCommand() *cli.Command {
	address := func(name, usage string) cli.Flag {
		return &cli.StringFlag{Name: name, Usage: usage, EnvVars: []string{"TANDEMQ_" + strings.ToUpper(strings.ReplaceAll(name, "-", "_"))}}
	}
	return &cli.Command{
		Name:  "migrate",
		Usage: "Move a live RabbitMQ's definitions and messages into TandemQ",
		Description: `Adds the definitions that TandemQ lacks, moves each queue's messages, and copies streams.
A message leaves the source only once TandemQ has confirmed it, so it is safe to kill and to run again.
It fails if a message is left. Both users need the tag administrator.

Examples:
  tandemq migrate --dry-run --from-amqp amqp://admin:secret@old --from-http http://old:15672 --to-amqp amqp://admin:secret@new --to-http http://new:15672
  tandemq migrate --follow --vhost shop --match '^orders'`,
		Flags: []cli.Flag{
			address("from-amqp", "the `URL` of RabbitMQ's AMQP port"),
			address("from-http", "the `URL` of RabbitMQ's management port"),
			address("to-amqp", "the `URL` of TandemQ's AMQP port"),
			address("to-http", "the `URL` of TandemQ's HTTP port"),
			&cli.StringSliceFlag{Name: "vhost", Usage: "only the virtual host `NAME` and its users; may be repeated"},
			&cli.StringFlag{Name: "match", Aliases: []string{"pattern"}, Usage: "only the queues whose names match the regular expression `PATTERN`"},
			cmdline.Switch("dry-run", "change nothing, and report what would move and what TandemQ cannot honour"),
			cmdline.Switch("follow", "keep moving new queues and messages until Ctrl-C"),
			cmdline.Switch("skip-definitions", "move only messages, into the queues that TandemQ has"),
			&cli.StringFlag{Name: "ca-file", Usage: "trust only the authorities in this PEM `FILE`, for amqps:// and https://"},
			cmdline.Switch("json", "print the report as JSON"),
			cmdline.Switch("yes", "do not ask before starting", "y"),
		},
		Before: cmdline.CheckArguments,
		Action: runMigration,
	}
}

func runMigration(c *cli.Context) error {
	options, err := migrationOptions(c)
	if err != nil {
		return err
	}
	var progress terminal.Progress
	options.Say = func(text string) {
		progress.Clear()
		fmt.Fprintln(c.App.ErrWriter, terminal.Escape(text, ""))
	}
	var printed time.Time
	var last string
	options.Progress = func(moved, waiting int64) {
		line := fmt.Sprintf("moved %d messages, %d to go", moved, waiting)
		progress.Show("%s", line)
		if !terminal.Is(os.Stderr) && line != last && time.Since(printed) >= progressEvery {
			printed, last = time.Now(), line
			options.Say(line)
		}
	}
	if !c.Bool("yes") && terminal.Is(os.Stdin) && terminal.Is(os.Stderr) {
		options.Approve = func(plan *migrate.Report) error {
			deed := fmt.Sprintf("move these messages from %s to %s", options.From.AMQP.Host, options.To.AMQP.Host)
			_ = terminal.Table(c.App.ErrWriter, migrationRows(plan)) // the question names the brokers anyway
			return terminal.Confirm(c.Context, deed)
		}
	}

	report, err := migrate.Run(c.Context, options)
	progress.Clear()
	if report == nil && c.Err() != nil {
		return terminal.ErrInterrupted
	} else if report == nil {
		return err
	}
	err = cmp.Or(err, printMigration(c, report))
	switch n := report.Unfinished(); {
	case err != nil || report.DryRun:
		return err
	case report.Interrupted:
		return errors.New("interrupted: run the command again to go on")
	case n > 0:
		return fmt.Errorf("%d of %d queues still have messages on the source: run the command again to move them", n, len(report.Queues))
	}
	return nil
}

func migrationOptions(c *cli.Context) (o migrate.Options, err error) {
	o = migrate.Options{VHosts: c.StringSlice("vhost"), DryRun: c.Bool("dry-run"), Follow: c.Bool("follow"), SkipDefinitions: c.Bool("skip-definitions")}
	if c.IsSet("match") {
		if o.Match, err = regexp.Compile(c.String("match")); err != nil {
			return o, cmdline.Errorf(c, "--match: %v", err)
		}
	}
	var fromTLS, toTLS bool
	if o.From, fromTLS, err = migrationBroker(c, "from"); err != nil {
		return o, err
	}
	if o.To, toTLS, err = migrationBroker(c, "to"); err == nil && c.IsSet("ca-file") && !fromTLS && !toTLS {
		err = cmdline.Errorf(c, "--ca-file needs an amqps:// or https:// URL")
	}
	return o, err
}

func migrationURL(c *cli.Context, side, scheme string) (*url.URL, error) {
	flag := side + "-" + scheme
	if c.String(flag) == "" {
		return nil, cmdline.Errorf(c, "--%s is missing", flag)
	}
	u, err := url.Parse(c.String(flag)) // its error would show the password
	if err != nil || strings.TrimSuffix(u.Scheme, "s") != scheme || u.Host == "" || u.RawQuery != "" || u.Fragment != "" || strings.Contains(u.Path, "@") {
		return nil, cmdline.Errorf(c, "--%s is not like %s://USER:PASSWORD@HOST:PORT; a password's / ? # and %% must be percent-encoded", flag, scheme)
	}
	return u, nil
}

func migrationBroker(c *cli.Context, side string) (b migrate.Broker, usesTLS bool, err error) {
	if b.AMQP, err = migrationURL(c, side, "amqp"); err != nil {
		return b, false, err
	}
	web, err := migrationURL(c, side, "http")
	if err != nil {
		return b, false, err
	}
	if vhost := strings.TrimPrefix(b.AMQP.Path, "/"); vhost != "" && vhost != "/" && !slices.Contains(c.StringSlice("vhost"), vhost) {
		return b, false, cmdline.Errorf(c, "--%s-amqp names a virtual host: choose those with --vhost, and they keep their names", side)
	}
	login := cmp.Or(b.AMQP.User, web.User, url.UserPassword("guest", "guest"))
	b.AMQP.User, web.User = login, cmp.Or(web.User, login)

	caFile := c.String("ca-file")
	if caFile != "" {
		if b.TLS, err = cmdline.Trust(caFile); err != nil {
			return b, false, err
		}
	}
	if web.Scheme != "https" {
		caFile = ""
	}
	client, err := httpapi.New(web.String(), caFile)
	b.HTTP = func(ctx context.Context, method, path string, body any) (io.ReadCloser, error) {
		return client.Open(ctx, httpapi.Request{Method: method, Path: path, Body: body})
	}
	return b, web.Scheme == "https" || b.AMQP.Scheme == "amqps", err
}
