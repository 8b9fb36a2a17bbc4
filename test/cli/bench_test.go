package cli

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/test/internal/cli"
	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestBenchReportsInEveryDirection(t *testing.T) {
	forCLIProtocols(t, func(t *testing.T, b *harness.Broker, from string) {
		vhost := harness.Name(t)
		cli.MustRun(t, b.Publisher, "", "vhost", "declare", vhost)
		for _, to := range cli.Protocols {
			output := cli.MustRun(t, b.Publisher, "", "bench", "--json", "--count", "500", "--persistent", "--size", "1KiB",
				"--url", "amqp://guest:guest@"+b.Publisher.Addr+"/"+vhost, "--protocol", from,
				"--consumer-url", "amqp://guest:guest@"+b.Consumer.Addr+"/"+vhost, "--consumer-protocol", to)
			var report struct {
				Sent, Confirmed, Received int
				Delivery                  struct{ P50 float64 } `json:"delivery_latency_us"`
			}
			harness.Check(t, json.Unmarshal([]byte(output), &report))
			if report.Sent != 500 || report.Confirmed != 500 || report.Received != 500 || report.Delivery.P50 <= 0 {
				t.Errorf("to %s: got %s", to, output)
			}
		}
		if left := cli.MustRun(t, b.Publisher, "", "queue", "list", "--vhost", vhost); strings.Contains(left, "tandemq-bench") {
			t.Errorf("queues were left:\n%s", left)
		}
	})
}

func TestBenchOverTLS(t *testing.T) {
	t.Parallel()
	authority := harness.NewAuthority(t)
	n := harness.StartTLSNode(t, authority)
	for _, protocol := range cli.Protocols {
		args := []string{"bench", "-p", protocol, "--duration", "100ms", "--rate", "500", "--url", "amqps://guest:guest@" + n.AMQPS}
		_, err := cli.Run(t, &n.Endpoint, "", args...)
		cli.WantError(t, err, "certificate")
		if output := cli.MustRun(t, &n.Endpoint, "", append(args, "--ca-file", authority.CaFile)...); !strings.Contains(output, "Nothing was lost") {
			t.Errorf("got %s", output)
		}
	}
	cli.MustRun(t, &n.Endpoint, "", "bench", "-p", "1.0", "--no-declare", "--count", "10")
}

func TestBenchExplainsWhatIsWrong(t *testing.T) {
	t.Parallel()
	at := harness.Shared(t).Publisher
	for line, want := range map[string]string{
		"--size 8":                         "--size is 8, and must be from 16",
		"--size big":                       `--size is "big"`,
		"--rate NaN":                       "--rate is NaN",
		"--count 0":                        "must be above 0",
		"--bindings 5":                     "--exchange topic",
		"--consumer-protocol 2":            "--consumer-protocol is",
		"--publishers 0":                   "needs the --name",
		"--consumers 0 --prefetch 5":       "--prefetch has no meaning",
		"--ca-file ca.pem":                 "needs an amqps:// URL",
		"--url amqp://u:s3cret@" + at.Addr: "ACCESS_REFUSED",
		"-p 1.0 --url amqp://u:s3cret@" + at.Addr:           "refused the user name or password",
		"--timeout 1s --url amqp://u:s3cret@" + at.HTTPAddr: "cannot connect",
		"--consumer-url amqp://u:s3cret@[":                  "the URL is not like",
	} {
		_, err := cli.Run(t, at, "", append([]string{"bench"}, strings.Fields(line)...)...)
		cli.WantError(t, err, want)
	}
}
