package migrate

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"

	"github.com/tandemq/tandemq/migrate"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/httpapi"
)

// A migrationRig has a virtual host on one TandemQ, which stands for RabbitMQ, and an empty broker to move it to.
type migrationRig struct {
	t        *testing.T
	from, to *httpapi.Client
}

func newMigrationRig(t *testing.T, destinationFlags ...string) *migrationRig {
	t.Parallel()
	return migrationBetween(t, harness.StartNode(t), harness.Private(t, destinationFlags...))
}

func migrationBetween(t *testing.T, source *harness.Node, destination *harness.Broker) *migrationRig {
	from := httpapi.NewOn(t, harness.BrokerOf(source))
	to := *from
	to.Broker = destination
	return &migrationRig{t, from, &to}
}

// command takes flags that replace the rig's URLs, or add to them.
func (r *migrationRig) command(flags ...string) *exec.Cmd {
	from, to := r.from.Broker.Publisher, r.to.Broker.Publisher
	command := exec.CommandContext(r.t.Context(), harness.Binary(r.t), append([]string{
		"migrate", "--from-amqp", from.URL(), "--from-http", from.HTTPURL(), "--to-amqp", to.URL(), "--to-http", r.to.Broker.Consumer.HTTPURL(),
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
