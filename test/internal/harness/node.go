package harness

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

// shownLog is how much of the end of a log a failure shows.
const shownLog = 16 << 10

// A Node is one tandemq process and its data. Unless it is in a cluster, its
// ports change at each start.
type Node struct {
	Endpoint
	// Dir is the process's working directory, and DataDir is inside it.
	Dir, DataDir string
	// Program, if it is set, runs in place of the binary under test.
	Program string
	// Args follow the binary's name at the next start.
	Args []string
	// Env is added to the process's environment.
	Env []string
	// ID and ClusterAddr are set for a cluster's node.
	ID, ClusterAddr string

	claims  []net.PacketConn
	process *os.Process
	exited  chan struct{}
	exit    error // set before exited is closed
	ended   bool  // the test has ended the process, or seen it end
}

// NewNode prepares a standalone node, whatever the topology, and does not start it.
func NewNode(t testing.TB, flags ...string) *Node {
	t.Helper()
	n, err := newNode(flags)
	Check(t, err)
	n.Own(t)
	return n
}

// StartNode starts a standalone node, whatever the topology.
func StartNode(t testing.TB, flags ...string) *Node {
	t.Helper()
	n := NewNode(t, flags...)
	n.Start(t)
	return n
}

func newNode(flags []string) (*Node, error) {
	dir, err := os.MkdirTemp(run.dir, "node-")
	if err != nil {
		return nil, err
	}
	n := &Node{Dir: dir, DataDir: filepath.Join(dir, "data")}
	n.Args = slices.Concat([]string{"serve", "--data-dir", n.DataDir, "--listen", "127.0.0.1:0", "--http-listen", "127.0.0.1:0"}, flags)
	return n, nil
}

// Own removes the node when the test ends, and fails the test if it has crashed.
func (n *Node) Own(t testing.TB) {
	t.Cleanup(func() {
		if !n.ended && n.hasExited() {
			t.Errorf("the broker ended by itself: %v", n.exit)
		}
		n.Kill()
		if crashAt(n.Log()) >= 0 {
			t.Error("the broker's log has a crash report")
		}
		n.showLogOnFailure(t, 0)
		_ = os.RemoveAll(n.Dir)
		for _, claim := range n.claims {
			_ = claim.Close()
		}
	})
}

// Start starts a node that is not running, and waits until it is ready.
func (n *Node) Start(t testing.TB) {
	t.Helper()
	Check(t, n.TryStart())
}

// TryStart is Start for a node that may refuse to. The error holds its log, and
// wraps its *exec.ExitError.
func (n *Node) TryStart() error {
	if err := n.launch(); err != nil {
		return err
	}
	return n.awaitReady()
}

// Launch starts a node that is not running, and waits only until it listens.
func (n *Node) Launch(t testing.TB) {
	t.Helper()
	Check(t, n.launch())
}

func (n *Node) launch() (err error) {
	binary := n.Program
	if binary == "" {
		if binary, err = run.binary(); err != nil {
			return err
		}
	}
	earlier := len(n.Log())
	log, err := os.OpenFile(n.logPath(), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	command := exec.Command(binary, n.Args...)
	command.Dir, command.Stdout, command.Stderr, command.SysProcAttr = n.Dir, log, log, dieWithParent()
	command.Env = append(Environment(), n.Env...)
	if err := command.Start(); err != nil {
		return err
	}
	exited := make(chan struct{})
	n.process, n.exited, n.ended = command.Process, exited, false
	go func() {
		n.exit = command.Wait()
		close(exited)
	}()
	return n.await("listen", func() bool { return n.findAddresses(n.Log()[earlier:]) })
}

// Environment is this process's, without the settings that would steer tandemq.
func Environment() []string {
	return slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "TANDEMQ_") })
}

func (n *Node) findAddresses(log string) bool {
	for line := range strings.Lines(log) {
		var entry struct{ Message, AMQP, HTTP string }
		if json.Unmarshal([]byte(line), &entry) == nil && entry.Message == "listening" {
			n.Endpoint = Endpoint{Addr: entry.AMQP, HTTPAddr: entry.HTTP}
			return true
		}
	}
	return false
}

func (n *Node) awaitReady() error { return n.await("become ready", n.Ready) }

func (n *Node) await(what string, condition func() bool) error {
	// A node may meet the condition and then exit, between two looks at it.
	if poll(func() bool { return n.hasExited() || condition() }) && (!n.hasExited() || condition()) {
		return nil
	}
	n.Kill()
	return fmt.Errorf("the broker did not %s (%w):\n%s", what, n.exit, tail(n.Log()))
}

func (n *Node) hasExited() bool {
	select {
	case <-n.exited:
		return true
	default:
		return false
	}
}

// PID is the id of the running process.
func (n *Node) PID() int { return n.process.Pid }

// Signal sends the process a signal.
func (n *Node) Signal(t testing.TB, signal os.Signal) {
	t.Helper()
	Check(t, n.process.Signal(signal))
}

// Kill is kill -9. It returns once the process is gone.
func (n *Node) Kill() {
	if n.process != nil {
		_ = n.process.Kill()
		<-n.exited
		n.ended = true
	}
}

// Stop sends SIGTERM, and fails the test unless the process exits with status 0.
func (n *Node) Stop(t testing.TB) {
	t.Helper()
	Check(t, n.stop())
}

func (n *Node) stop() error {
	_ = n.process.Signal(syscall.SIGTERM) // Wait reports a process that is gone
	if err := n.Wait(); err != nil {
		return fmt.Errorf("stopping: %w\n%s", err, tail(n.Log()))
	}
	return nil
}

// Wait waits for the process to exit. The result is nil for status 0.
func (n *Node) Wait() error {
	select {
	case <-n.exited:
		n.ended = true
		return n.exit
	case <-time.After(Timeout):
		_ = n.process.Signal(syscall.SIGQUIT) // logs where each goroutine is stuck
		poll(n.hasExited)
		n.Kill()
		return errors.New("the broker did not exit")
	}
}

func (n *Node) logPath() string { return filepath.Join(n.Dir, "log") }

// Log returns all that the node has written, over all of its starts.
func (n *Node) Log() string {
	log, _ := os.ReadFile(n.logPath()) // missing before the first start
	return string(log)
}

func (n *Node) showLogOnFailure(t testing.TB, from int) {
	if t.Failed() {
		t.Logf("log of the broker %s at %s:\n%s", n.ID, n.Addr, tail(n.Log()[from:]))
	}
}

// tail returns the end of a log, or the start of the crash report in it.
func tail(log string) string {
	start := max(0, len(log)-shownLog)
	if i := crashAt(log); i >= 0 {
		start = min(start, i)
	}
	return log[start:min(len(log), start+shownLog)]
}

// crashAt returns where the first crash report in a log starts, or else -1.
func crashAt(log string) int {
	if found := regexp.MustCompile(`\n(panic: |fatal error: |WARNING: DATA RACE)`).FindStringIndex(log); found != nil {
		return found[0]
	}
	return -1
}
