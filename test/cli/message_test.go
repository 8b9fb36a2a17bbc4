package cli

import (
	"bufio"
	"os"
	"strings"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/cli"
	"github.com/tandemq/tandemq/test/internal/harness"
)

func forCLIProtocols(t *testing.T, test func(t *testing.T, b *harness.Broker, protocol string)) {
	t.Parallel()
	for _, protocol := range cli.Protocols {
		t.Run(protocol, func(t *testing.T) {
			t.Parallel()
			test(t, harness.Shared(t), protocol)
		})
	}
}

func TestCLIPassesMessagesInEveryDirection(t *testing.T) {
	forCLIProtocols(t, func(t *testing.T, b *harness.Broker, from string) {
		for _, to := range cli.Protocols {
			queue := harness.Name(t) + " a/b%2F%é"
			cli.MustRun(t, b.Publisher, "", "publish", "-p", from, "-q", queue, "an argument")
			cli.MustRun(t, b.Publisher, "all of\nthe input", "publish", "-p", from, "-q", queue)
			cli.MustRun(t, b.Publisher, "one\n\nthree\nleft\n", "publish", "-p", from, "-q", queue, "--lines")

			want := "an argument\nall of\nthe input\none\n\nthree\n"
			if got := cli.MustRun(t, b.Consumer, "", "consume", "-p", to, "-q", queue, "--count", "5"); got != want {
				t.Errorf("over %s: got %q, want %q", to, got, want)
			}
			ch := b.Consumer.Channel(t)
			if d := harness.Get(t, ch, queue); string(d.Body) != "left" || d.Redelivered || d.DeliveryMode != amqp091.Persistent {
				t.Errorf("over %s: next is %q, redelivered %v, mode %d", to, d.Body, d.Redelivered, d.DeliveryMode)
			}
			_, err := ch.QueueDeclare(queue, true, false, false, false, nil) // refused unless it is durable
			harness.Check(t, err)
		}
	})
}

func TestCLIPublishesProperties(t *testing.T) {
	forCLIProtocols(t, func(t *testing.T, b *harness.Broker, protocol string) {
		ch := b.Consumer.Channel(t)
		queue := harness.Queue(t, ch, amqp091.Table{"x-max-length": 5})
		cli.MustRun(t, b.Publisher, "", "publish", "-p", protocol, "-q", queue, "--transient", "--content-type", "text/csv", "-H", "a=1, 2=3", "-H", "b=", "body")
		d := harness.Get(t, ch, queue)
		if d.ContentType != "text/csv" || d.DeliveryMode == amqp091.Persistent || d.Headers["a"] != "1, 2=3" || d.Headers["b"] != "" {
			t.Errorf("got %+v", d)
		}
	})
}

func TestCLIConsumesFromAnExchangeUntilInterrupted(t *testing.T) {
	forCLIProtocols(t, func(t *testing.T, b *harness.Broker, protocol string) {
		exchange := harness.Exchange(t, b.Publisher.Channel(t), "topic")
		consumer := cli.Command(t, b.Consumer, "consume", "-p", protocol, "--exchange", exchange, "--key", "eu.#")
		output, err := consumer.StdoutPipe()
		harness.Check(t, err)
		harness.Check(t, consumer.Start())
		harness.Eventually(t, "the consumer's binding", func() bool {
			_, err := cli.Run(t, b.Publisher, "", "publish", "-p", protocol, "-e", exchange, "-k", "eu.a/b", "seen")
			return err == nil
		})
		if line, err := bufio.NewReader(output).ReadString('\n'); line != "seen\n" {
			t.Errorf("got %q (%v)", line, err)
		}
		harness.Check(t, consumer.Process.Signal(os.Interrupt))
		harness.Check(t, consumer.Wait())
	})
}

func TestCLIAcknowledgesWhatItPrintedBeforeItsTimeout(t *testing.T) {
	forCLIProtocols(t, func(t *testing.T, b *harness.Broker, protocol string) {
		queue := harness.Name(t)
		cli.MustRun(t, b.Publisher, "a\nb\n", "publish", "-q", queue, "--lines")
		printed := cli.MustRun(t, b.Consumer, "", "consume", "-p", protocol, "-q", queue, "--timeout", "1s")
		harness.AwaitDepth(t, b.Consumer.Channel(t), queue, 2-strings.Count(printed, "\n"))
	})
}

func TestCLIReportsTheBrokersRefusals(t *testing.T) {
	forCLIProtocols(t, func(t *testing.T, b *harness.Broker, protocol string) {
		ch := b.Publisher.Channel(t)
		unbound := harness.Exchange(t, ch, "direct")
		full := harness.Queue(t, ch, amqp091.Table{"x-max-length": 1, "x-overflow": "reject-publish"})
		for want, args := range map[string][]string{
			"no-such-exchange":    {"publish", "-e", "no-such-exchange", "body"},
			"no-such-source":      {"consume", "-e", "no-such-source"},
			"no queue took":       {"publish", "-e", unbound, "body"},
			"line 2: ":            {"publish", "-q", full, "--lines"},
			"0 of 1 messages":     {"consume", "-q", harness.Name(t), "-n", "1", "--timeout", "200ms"},
			"name or password":    {"consume", "-q", "q", "--url", "amqp://guest:s3cret@" + b.Consumer.Addr},
			"vhost":               {"consume", "-q", "q", "--url", b.Consumer.URL() + "/elsewhere"},
			"the URL is not like": {"consume", "-q", "q", "--url", "amqp://guest:s3cret@127.0.0.1:port"},
		} {
			_, err := cli.Run(t, b.Publisher, "a\nb\n", append([]string{args[0], "-p", protocol}, args[1:]...)...)
			cli.WantError(t, err, want)
		}
	})
}

func TestCLIReportsMisuse(t *testing.T) {
	t.Parallel()
	at := harness.Shared(t).Publisher
	for line, want := range map[string]string{
		"frobnicate":                    `no command "frobnicate"`,
		"serve --frobnicate":            `"tandemq serve --help"`,
		"serve somewhere":               `unexpected argument "somewhere"`,
		"serve --data-dir=":             "--data-dir cannot be empty",
		"serve --heartbeat 0s":          "--heartbeat cannot be empty or zero",
		"serve --max-frame-size 100":    "max-frame-size is 100 bytes",
		"serve --max-message-size lots": "such as 16MiB",
		"serve --log-level loud":        "debug, info, warn or error",
		"serve --log-format xml":        "text, json or auto",
		"publish body":                  "either --queue or --exchange",
		"publish -q q -e x body":        "either --queue or --exchange",
		"publish -q q -k key body":      "--key goes with --exchange",
		"publish -q q two words":        "needs quotes",
		"publish -q q --lines body":     "takes no body",
		"publish -q q --header x body":  "NAME=VALUE",
		"consume -q q --protocol stomp": "0-9-1 or 1.0",
		"consume -q q --timeout -1s":    "cannot be negative",
		"consume -q q --count=-1":       "-count",
	} {
		output, err := cli.Run(t, at, "", strings.Fields(line)...)
		cli.WantError(t, err, want)
		if output != "" {
			t.Errorf("%s: printed %q on standard output", line, output)
		}
	}
}

func TestCLIDescribesItself(t *testing.T) {
	t.Parallel()
	at := harness.Shared(t).Publisher
	for line, want := range map[string]string{
		"":                    "consume",
		"version":             "tandemq ",
		"serve --help":        "(default: 128KiB)",
		"publish --help":      "tandemq publish --queue",
		"consume --help":      "tandemq consume --queue",
		"queue":               "tandemq queue purge orders",
		"queue move a --help": "tandemq queue move orders parked",
		"help user":           "set-password",
	} {
		if got := cli.MustRun(t, at, "", strings.Fields(line)...); !strings.Contains(got, want) {
			t.Errorf("%q printed no %q:\n%s", line, want, got)
		}
	}
}
