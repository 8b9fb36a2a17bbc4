package main

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/tandemq/tandemq/cmd/tandemq/internal/bench"
	"github.com/tandemq/tandemq/cmd/tandemq/internal/client"
	"github.com/tandemq/tandemq/cmd/tandemq/internal/cmdline"
	"github.com/tandemq/tandemq/cmd/tandemq/internal/settings"
	"github.com/tandemq/tandemq/cmd/tandemq/internal/terminal"
)

const (
	benchDuration = 10 * time.Second
	// benchWindow is the confirm window and the prefetch for persistent messages.
	benchWindow = 1000
)

func benchCommand() *cli.Command {
	const withPersistent = "0, or 1000 with --persistent"
	return &cli.Command{
		Name:  "bench",
		Usage: "Measure any AMQP broker, and check it for loss and order",
		Description: `It declares durable queues named tandemq-bench-NAME-1 and so on, and deletes those that it
made, unless it has no consumers. It fails if a message is lost, repeated, damaged or out of order.

Examples:
  tandemq bench
  tandemq bench --persistent --size 1KiB --protocol 1.0 --consumer-protocol 0-9-1
  tandemq bench --ahead 1 --duration 5s
  tandemq bench --rate 20000 --exchange topic --bindings 10000 --changing-key --json
  tandemq bench --name backlog --consumers 0 --count 1000000
  tandemq bench --name backlog --publishers 0 --count 1000000`,
		Flags: []cli.Flag{
			amqpURLFlag(),
			&cli.StringFlag{Name: "consumer-url", Usage: "connect the consumers to another node's `URL`"},
			&cli.StringFlag{Name: "ca-file", EnvVars: []string{"TANDEMQ_CA_FILE"}, Usage: "trust the authorities in the PEM `FILE`, for amqps"},
			protocolFlag(),
			&cli.StringFlag{Name: "consumer-protocol", Usage: "let the consumers speak another `VERSION`"},

			&cli.DurationFlag{Name: "duration", Aliases: []string{"d"}, DefaultText: "10s, unless there is a count or a backlog", Usage: "stop after `TIME`"},
			&cli.Uint64Flag{Name: "count", Aliases: []string{"n"}, DefaultText: "no limit", Usage: "publish `N` messages in all; without publishers, expect that many"},
			&cli.Float64Flag{Name: "rate", Aliases: []string{"r"}, DefaultText: "no limit", Usage: "publish `N` messages a second in all, and time each from when it was due"},
			&cli.StringFlag{Name: "size", Aliases: []string{"s"}, Value: "16", Usage: "the `SIZE` of a body, such as 256 or 4MiB"},
			cmdline.Switch("persistent", "ask that messages survive a restart"),
			&cli.IntFlag{Name: "confirms", DefaultText: withPersistent, Usage: "let a publisher await `N` confirms at a time; 0 asks for none"},
			&cli.IntFlag{Name: "prefetch", DefaultText: withPersistent, Usage: "let a consumer hold `N` unacknowledged messages; 0 acknowledges nothing"},
			&cli.IntFlag{Name: "ahead", DefaultText: "20000, or 64 MiB in all", Usage: "let a publisher run `N` messages ahead of the consumers; 1 measures latency, and 0 is no limit"},

			&cli.IntFlag{Name: "queues", Value: 1, Usage: "use `N` queues"},
			&cli.IntFlag{Name: "publishers", Value: 1, Usage: "connect `N` publishers for each queue, or for the fanout; 0 drains a backlog"},
			&cli.IntFlag{Name: "consumers", Value: 1, Usage: "connect `N` consumers for each queue; 0 builds a backlog"},
			&cli.StringFlag{Name: "queue-type", Usage: "declare queues of this `TYPE`: classic, quorum or stream"},
			&cli.StringFlag{Name: "exchange", Value: "default", Usage: "publish through this `TYPE` of exchange: default, fanout (to every queue) or topic"},
			&cli.IntFlag{Name: "bindings", DefaultText: "one for each queue", Usage: "give the topic exchange `N` wildcard bindings, of which a key matches one"},
			cmdline.Switch("changing-key", "give each message a new topic key"),
			&cli.StringFlag{Name: "name", DefaultText: "a random one", Usage: "the `NAME` in the queues' names, by which a later run finds a backlog"},
			cmdline.Switch("no-declare", "attach to the queues' bare names and delete nothing, for an AMQP 1.0 broker without /management"),

			&cli.DurationFlag{Name: "timeout", Value: 10 * time.Second, Usage: "fail if the broker does nothing for `TIME`"},
			cmdline.Switch("json", "print the result as JSON"),
		},
		Before: cmdline.CheckArguments,
		Action: runBench,
	}
}

func runBench(c *cli.Context) error {
	plan, err := benchPlan(c)
	if err != nil {
		return err
	}
	var line terminal.Progress
	report, err := bench.Run(c.Context, plan, benchProgress(&line))
	line.Clear()
	switch {
	case report == nil:
		return err
	case c.Bool("json"):
		return errors.Join(err, json.NewEncoder(c.App.Writer).Encode(report))
	}
	return errors.Join(err, report.Print(c.App.Writer))
}

// benchProgress shows the counts, and the rates of the last half second.
func benchProgress(line *terminal.Progress) func(time.Duration, bench.Counts) {
	var (
		since              time.Duration
		before             bench.Counts
		sending, receiving float64
	)
	return func(elapsed time.Duration, now bench.Counts) {
		if span := (elapsed - since).Seconds(); span >= 0.5 || since == 0 {
			sending, receiving = float64(now.Sent-before.Sent)/span, float64(now.Received-before.Received)/span
			since, before = elapsed, now
		}
		line.Show("%.0f s: sent %d (%.0f/s), received %d (%.0f/s)", elapsed.Seconds(), now.Sent, sending, now.Received, receiving)
	}
}

func benchPlan(c *cli.Context) (bench.Plan, error) {
	p := bench.Plan{
		Name: c.String("name"), Queues: c.Int("queues"), QueueType: c.String("queue-type"), NoDeclare: c.Bool("no-declare"),
		Exchange: c.String("exchange"), Bindings: c.Int("bindings"), ChangingKey: c.Bool("changing-key"),
		Publishers: c.Int("publishers"), Consumers: c.Int("consumers"), Persistent: c.Bool("persistent"),
		Confirms: c.Int("confirms"), Prefetch: c.Int("prefetch"), Ahead: c.Int("ahead"),
		Rate: c.Float64("rate"), Count: c.Uint64("count"), Duration: c.Duration("duration"), Timeout: c.Duration("timeout"),
	}
	if err := benchSides(c, &p); err != nil {
		return p, err
	}
	var err error
	if p.Size, err = settings.ParseSize[int](c.String("size")); err != nil {
		return p, cmdline.Errorf(c, "--size %v", err)
	}
	if !c.IsSet("name") {
		p.Name = strings.ToLower(rand.Text()[:10])
	}
	if !c.IsSet("ahead") {
		p.Ahead = p.DefaultAhead()
	}
	if p.Persistent && !c.IsSet("confirms") {
		p.Confirms = benchWindow
	}
	if p.Persistent && !c.IsSet("prefetch") {
		p.Prefetch = benchWindow
	}
	if p.Publishers > 0 && p.Count == 0 {
		p.Duration = cmp.Or(p.Duration, benchDuration)
	}
	if err := cmp.Or(p.Check(), checkBenchFlags(c, &p)); err != nil {
		return p, cmdline.Errorf(c, "%v", err)
	}
	return p, nil
}

// checkBenchFlags refuses flags that would have no effect.
func checkBenchFlags(c *cli.Context, p *bench.Plan) error {
	if c.IsSet("count") && p.Count == 0 || c.IsSet("duration") && c.Duration("duration") == 0 {
		return errors.New("--count and --duration must be above 0")
	}
	var side string
	var flags []string
	switch {
	case p.Publishers == 0 && !c.IsSet("name"):
		return errors.New("--publishers 0 needs the --name of a backlog")
	case p.Publishers == 0:
		side, flags = "publishers", []string{"rate", "size", "confirms", "ahead", "exchange"}
	case p.Consumers == 0:
		side, flags = "consumers", []string{"prefetch", "ahead", "consumer-url", "consumer-protocol"}
	}
	for _, flag := range flags {
		if c.IsSet(flag) {
			return fmt.Errorf("--%s has no meaning with --%s 0", flag, side)
		}
	}
	return nil
}

func benchSides(c *cli.Context, p *bench.Plan) (err error) {
	if p.Publish.URL, err = cmdline.URL(c, "amqp"); err != nil {
		return err
	}
	if p.Publish.Protocol, err = protocolOf(c, "protocol"); err != nil {
		return err
	}
	p.Consume = bench.Side{URL: cmp.Or(c.String("consumer-url"), p.Publish.URL), Protocol: p.Publish.Protocol}
	if c.IsSet("consumer-protocol") {
		if p.Consume.Protocol, err = protocolOf(c, "consumer-protocol"); err != nil {
			return err
		}
	}
	secure := false
	for _, url := range []string{p.Publish.URL, p.Consume.URL} {
		uri, err := client.ParseURL(url)
		if err != nil {
			return err
		}
		secure = secure || uri.Scheme == "amqps"
	}
	switch file := c.String("ca-file"); {
	case file == "":
	case secure:
		p.TLS, err = cmdline.Trust(file)
	case file != os.Getenv("TANDEMQ_CA_FILE"): // the variable may be meant for the HTTP port
		err = cmdline.Errorf(c, "--ca-file needs an amqps:// URL")
	}
	return err
}
