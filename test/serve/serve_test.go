package serve

import (
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/cli"
	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestServeNeedsNoFlags(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t)
	n.Args = []string{"serve"}
	if err := n.TryStart(); err == nil {
		if want := (harness.Endpoint{Addr: "127.0.0.1:5672", HTTPAddr: "127.0.0.1:15672"}); n.Endpoint != want {
			t.Errorf("it listens at %+v, want %+v", n.Endpoint, want)
		}
	} else if strings.Contains(err.Error(), "5672: bind: address already in use") {
		t.Log("another program has a default port, so only the other defaults are tested")
		n.Args = []string{"serve", "--listen", "127.0.0.1:0", "--http-listen", "127.0.0.1:0"}
		n.Start(t)
	} else {
		t.Fatal(err)
	}

	ch := n.ConfirmChannel(t)
	queue := harness.Queue(t, ch, nil)
	harness.Publish(t, ch, "", queue, amqp091.Publishing{Body: []byte("hello")})
	if got := harness.Accept(t, n.Receiver(t, "/queues/"+queue, nil)).GetData(); string(got) != "hello" {
		t.Errorf("got %q", got)
	}
	n.Stop(t)

	dataDir := filepath.Join(n.Dir, "tandemq-data")
	_, err := os.Stat(filepath.Join(dataDir, "group-0", "state"))
	harness.Check(t, err)
	if !strings.Contains(n.Log(), dataDir) {
		t.Errorf("the log does not name %s", dataDir)
	}
	for line := range strings.Lines(n.Log()) {
		if !json.Valid([]byte(line)) {
			t.Errorf("a log line is not JSON: %q", line)
		}
	}
}

func TestServeClosesClientsAndFlushesOnSIGTERM(t *testing.T) {
	t.Parallel()
	b := harness.Private(t)
	conn091, conn10 := b.Publisher.Dial091(t), b.Consumer.Dial10(t, nil)
	closed := conn091.NotifyClose(make(chan *amqp091.Error, 1))
	b.Publisher.DialTCP(t) // a client that says nothing must not hold up the stop

	ch, err := conn091.Channel()
	harness.Check(t, err)
	queue := harness.Queue(t, ch, nil)
	for _, body := range []string{"acknowledged", "held", "waiting"} {
		harness.Publish(t, ch, "", queue, amqp091.Publishing{Body: []byte(body), DeliveryMode: amqp091.Persistent})
	}
	harness.AwaitDepth(t, ch, queue, 3)
	first, _, err := ch.Get(queue, false)
	harness.Check(t, err)
	harness.Check(t, first.Ack(false))
	_, _, err = ch.Get(queue, false)
	harness.Check(t, err)

	b.Stop(t)
	if reason := harness.Next(t, closed); reason.Code != amqp091.ConnectionForced || !reason.Server {
		t.Errorf("the 0-9-1 client was closed with %v, want connection-forced", reason)
	}
	<-conn10.Done()
	if reason, ok := errors.AsType[*amqp10.Error](conn10.Err()); !ok || reason.Condition != amqp10.ErrCondConnectionForced {
		t.Errorf("the 1.0 client was closed with %v, want amqp:connection:forced", conn10.Err())
	}

	b.Start(t)
	ch = b.Consumer.Channel(t)
	harness.AwaitDepth(t, ch, queue, 2)
	for _, want := range []string{"held", "waiting"} {
		if d := harness.Get(t, ch, queue); string(d.Body) != want || d.Redelivered != (want == "held") {
			t.Errorf("got %q with redelivered %v, want %q", d.Body, d.Redelivered, want)
		}
	}
}

func TestServeRefusesWhatIsInUse(t *testing.T) {
	t.Parallel()
	first := harness.StartNode(t)
	for _, c := range []struct{ flag, value, want string }{
		{"--data-dir", first.DataDir, "in use by another broker"},
		{"--listen", first.Addr, "cannot open the port of the setting listen"},
		{"--http-listen", first.HTTPAddr, "cannot open the port of the setting http-listen"},
	} {
		err := harness.NewNode(t, c.flag, c.value).TryStart()
		exit, ok := errors.AsType[*exec.ExitError](err)
		if !ok || exit.ExitCode() != 1 || !strings.Contains(err.Error(), c.want) || !strings.Contains(err.Error(), c.value) {
			t.Errorf("a second broker with %s %s: got %v, want status 1 and %q", c.flag, c.value, err, c.want)
		}
	}
	harness.Queue(t, first.Channel(t), nil)
}

func TestServeHonoursItsLimits(t *testing.T) {
	t.Parallel()
	b := harness.Private(t, "--max-frame-size", "8KiB", "--max-message-size", "20000", "--heartbeat", "7s")
	if got := b.Publisher.Dial091(t).Config; got.FrameSize != 8192 || got.Heartbeat.Seconds() != 7 {
		t.Errorf("the frame size is %d and the heartbeat is %v", got.FrameSize, got.Heartbeat)
	}
	queue := harness.Name(t)
	cli.MustRun(t, b.Publisher, strings.Repeat("x", 20000), "publish", "--queue", queue)
	for _, protocol := range cli.Protocols {
		_, err := cli.Run(t, b.Publisher, strings.Repeat("x", 20001), "publish", "--queue", queue, "--protocol", protocol)
		cli.WantError(t, err, "20000")
	}
}
