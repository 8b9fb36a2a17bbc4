package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/urfave/cli/v2"

	"github.com/tandemq/tandemq/cmd/tandemq/internal/cmdline"
	"github.com/tandemq/tandemq/cmd/tandemq/internal/terminal"
)

func consumeCommand() *cli.Command {
	return &cli.Command{
		Name:  "consume",
		Usage: "Print messages, and acknowledge each once it is printed",
		Description: `Prints each body and a newline, until Ctrl-C, --count or --timeout.
With --exchange it sees what is published from now on, through a queue of its own.

Examples:
  tandemq consume --queue orders
  tandemq consume --protocol 1.0 --queue orders --count 1 --timeout 5s
  tandemq consume --exchange amq.topic --key 'eu.#'`,
		Flags: clientFlags(
			&cli.UintFlag{Name: "count", Aliases: []string{"n"}, DefaultText: "no limit", Usage: "stop after `N` messages"},
			&cli.DurationFlag{Name: "timeout", DefaultText: "no limit", Usage: "stop after `DURATION`, and fail if --count is not reached"},
		),
		Before: cmdline.CheckArguments,
		Action: consume,
	}
}

func consume(c *cli.Context) error {
	count, timeout := c.Uint("count"), c.Duration("timeout")
	if timeout < 0 {
		return cmdline.Errorf(c, "--timeout is %v, and cannot be negative", timeout)
	}
	broker, err := connect(c)
	if err != nil {
		return err
	}
	ctx := c.Context
	if timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, timeout)
		defer cancel()
	}

	var printed uint
	onTerminal := terminal.Is(os.Stdout)
	err = broker.Consume(ctx, count, func(body []byte) error {
		text := string(body)
		if onTerminal {
			text = terminal.Escape(text, "\n\t")
		}
		printed++
		_, err := fmt.Println(text)
		return err
	})
	if count > 0 && errors.Is(err, context.DeadlineExceeded) {
		err = fmt.Errorf("%d of %d messages came within %v", printed, count, timeout)
	} else if errors.Is(err, ctx.Err()) {
		err = nil
	}
	return cmp.Or(err, broker.Close())
}
