package test

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/migrate"
	"github.com/tandemq/tandemq/test/internal/harness"
)

// A migrationRig has a virtual host on one TandemQ, which stands for RabbitMQ, and an empty broker to move it to.
type migrationRig struct {
	t        *testing.T
	from, to *httpRig
}

func newMigrationRig(t *testing.T, destinationFlags ...string) *migrationRig {
	t.Parallel()
	return migrationBetween(t, harness.StartNode(t), harness.Private(t, destinationFlags...))
}

func brokerOf(n *harness.Node) *harness.Broker {
	return &harness.Broker{Publisher: &n.Endpoint, Consumer: &n.Endpoint, Nodes: []*harness.Node{n}}
}

func migrationBetween(t *testing.T, source *harness.Node, destination *harness.Broker) *migrationRig {
	from := newHTTPRigOn(t, brokerOf(source))
	to := *from
	to.broker = destination
	return &migrationRig{t, from, &to}
}

// command takes flags that replace the rig's URLs, or add to them.
func (r *migrationRig) command(flags ...string) *exec.Cmd {
	from, to := r.from.broker.Publisher, r.to.broker.Publisher
	command := exec.CommandContext(r.t.Context(), harness.Binary(r.t), append([]string{
		"migrate", "--from-amqp", from.URL(), "--from-http", from.HTTPURL(), "--to-amqp", to.URL(), "--to-http", r.to.broker.Consumer.HTTPURL(),
	}, flags...)...)
	command.Dir, command.Env = r.t.TempDir(), harness.Environment()
	return command
}

// A migrationRun is the command, with --json.
type migrationRun struct {
	t       *testing.T
	process *exec.Cmd
	stdout  bytes.Buffer
	exit    chan error

	mu     sync.Mutex
	stderr []byte
}

func (r *migrationRig) start(flags ...string) *migrationRun {
	run := &migrationRun{t: r.t, process: r.command(append(flags, "--json")...), exit: make(chan error, 1)}
	run.process.Stdout, run.process.Stderr = &run.stdout, run
	harness.Check(r.t, run.process.Start())
	go func() { run.exit <- run.process.Wait() }()
	return run
}

func (run *migrationRun) Write(p []byte) (int, error) {
	run.mu.Lock()
	defer run.mu.Unlock()
	run.stderr = append(run.stderr, p...)
	return len(p), nil
}

func (run *migrationRun) said() string {
	run.mu.Lock()
	defer run.mu.Unlock()
	return string(run.stderr)
}

func (run *migrationRun) await(text string) {
	run.t.Helper()
	harness.Eventually(run.t, "the words "+text, func() bool { return strings.Contains(run.said(), text) })
}

func (run *migrationRun) interrupt() *migrationRun {
	harness.Check(run.t, run.process.Process.Signal(os.Interrupt))
	return run
}

func (run *migrationRun) kill() {
	harness.Check(run.t, run.process.Process.Kill())
	_ = harness.Next(run.t, run.exit)
}

// end requires an exit status, and output that has each of the parts and no password.
func (run *migrationRun) end(status int, parts ...string) (report migrate.Report) {
	run.t.Helper()
	_ = harness.Next(run.t, run.exit)
	output := run.said() + run.stdout.String()
	if got := run.process.ProcessState.ExitCode(); got != status || strings.Contains(output, "s3cret") {
		run.t.Fatalf("status %d, want %d and no password:\n%.4000s", got, status, output)
	}
	for _, part := range parts {
		if !strings.Contains(output, part) {
			run.t.Fatalf("the output lacks %q:\n%.4000s", part, output)
		}
	}
	if run.stdout.Len() > 0 {
		harness.Check(run.t, json.Unmarshal(run.stdout.Bytes(), &report))
	}
	return report
}

// fill publishes the numbers from first up to end.
func (h *httpRig) fill(queue string, first, end int) {
	h.t.Helper()
	conn := h.dial()
	ch, err := conn.Channel()
	harness.Check(h.t, err)
	for i := first; i < end; i++ {
		harness.Check(h.t, ch.Publish("", queue, false, false, amqp091.Publishing{DeliveryMode: amqp091.Persistent, Body: []byte(strconv.Itoa(i))}))
	}
	harness.Depth(h.t, ch, queue) // the answer follows the publishes
	harness.Check(h.t, conn.Close())
}

// drainNumbers requires the numbers below end, in order but for repeats, which it counts.
func (h *httpRig) drainNumbers(queue string, end int, arguments amqp091.Table) (repeats int) {
	h.t.Helper()
	ch := h.channel()
	depth, next := harness.Depth(h.t, ch, queue), 0
	deliveries, err := ch.Consume(queue, "", true, false, false, false, arguments)
	harness.Check(h.t, err)
	for range depth {
		i, _ := strconv.Atoi(string(harness.Next(h.t, deliveries).Body))
		if i > next {
			h.t.Fatalf("%s: %d came before %d", queue, i, next)
		}
		next = max(next, i+1)
	}
	if next != end {
		h.t.Fatalf("%s has %d of %d messages", queue, next, end)
	}
	return depth - end
}

// awaitSome waits until a queue exists with at least that many messages.
func (h *httpRig) awaitSome(queue string, least uint64) {
	h.t.Helper()
	harness.Eventually(h.t, "messages in "+queue, func() bool {
		status, _ := h.do("GET queues/$V/"+queue, nil)
		return status == 200 && h.queue(queue).Ready >= least
	})
}
