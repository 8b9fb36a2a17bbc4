package main

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"io"
	"os/signal"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/tandemq/tandemq/cmd/tandemq/internal/client"
	"github.com/tandemq/tandemq/cmd/tandemq/internal/cmdline"
)

// maxBody is the most that a broker can be set to take.
const maxBody = 512 << 20

func publishCommand() *cli.Command {
	return &cli.Command{
		Name:      "publish",
		Usage:     "Publish a message, and wait for the broker's confirm",
		ArgsUsage: "[BODY]",
		Description: `Without BODY, the message is standard input. It fails unless a queue takes the message.

Examples:
  tandemq publish --queue orders 'one pizza'
  tandemq publish --protocol 1.0 --exchange amq.topic --key eu.paid --header shop=12 < order.json
  seq 100 | tandemq publish --queue numbers --lines`,
		Flags: clientFlags(
			&cli.StringSliceFlag{Name: "header", Aliases: []string{"H"}, KeepSpace: true,
				Usage: "add `NAME=VALUE` as a header (0-9-1) or application property (1.0)"},
			&cli.StringFlag{Name: "content-type", Usage: "the body's MIME `TYPE`"},
			cmdline.Switch("transient", "do not ask that the message survive a restart"),
			cmdline.Switch("lines", "publish each line of standard input as a message"),
		),
		Action: publish,
	}
}

func publish(c *cli.Context) error {
	if c.NArg() > 1 {
		return cmdline.Errorf(c, "unexpected argument %q: a body with spaces needs quotes", c.Args().Get(1))
	}
	if c.NArg() > 0 && c.Bool("lines") {
		return cmdline.Errorf(c, "--lines reads standard input, and takes no body")
	}
	m := client.Message{ContentType: c.String("content-type"), Durable: !c.Bool("transient"), Headers: map[string]any{}}
	for _, header := range c.StringSlice("header") {
		name, value, found := strings.Cut(header, "=")
		if !found || name == "" {
			return cmdline.Errorf(c, "--header is %q, and must be NAME=VALUE", header)
		}
		m.Headers[name] = value
	}

	signal.Reset() // there is nothing to finish, and Ctrl-C must end a read of standard input
	broker, err := connect(c)
	if err != nil {
		return err
	}
	err = eachBody(c, func(body []byte) error {
		m.Body = body
		return broker.Publish(context.Background(), m)
	})
	return cmp.Or(err, broker.Close())
}

func eachBody(c *cli.Context, use func(body []byte) error) error {
	if c.Args().Present() {
		return use([]byte(c.Args().First()))
	}
	if c.Bool("lines") {
		return eachLine(c.App.Reader, use)
	}
	body, err := io.ReadAll(io.LimitReader(c.App.Reader, maxBody+1))
	if err != nil {
		return fmt.Errorf("reading standard input: %w", err)
	}
	if len(body) > maxBody {
		return fmt.Errorf("standard input is longer than the largest message, %d bytes", maxBody)
	}
	return use(body)
}

func eachLine(input io.Reader, use func(line []byte) error) error {
	lines := bufio.NewScanner(input)
	lines.Buffer(nil, maxBody)
	for number := 1; lines.Scan(); number++ {
		if err := use(lines.Bytes()); err != nil {
			return fmt.Errorf("line %d: %w", number, err)
		}
	}
	if err := lines.Err(); err != nil {
		return fmt.Errorf("reading standard input: %w", err)
	}
	return nil
}
