// Package cluster tests what an operator does with a cluster, on real processes.
package cluster

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"io"
	"net/http"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// run returns all that a command prints.
func run(t *testing.T, args ...string) (string, error) {
	command := exec.CommandContext(harness.Context(t), harness.Binary(t), args...)
	command.Dir, command.Env = t.TempDir(), harness.Environment()
	output, err := command.CombinedOutput()
	return string(output), err
}

func at(n *harness.Node, verb string, args ...string) []string {
	return append([]string{"cluster", verb, "--url", n.HTTPURL()}, args...)
}

func succeeds(t *testing.T, want string, args ...string) {
	t.Helper()
	if output, err := run(t, args...); err != nil || !strings.Contains(output, want) {
		t.Fatalf("%v printed %q (%v), want %q", args, output, err, want)
	}
}

func fails(t *testing.T, want string, args ...string) {
	t.Helper()
	if output, err := run(t, args...); fmt.Sprint(err) != "exit status 1" || !strings.Contains(output, want) {
		t.Errorf("%v printed %q (%v), want status 1 and %q", args, output, err, want)
	}
}

func status(t *testing.T, n *harness.Node) harness.Status {
	t.Helper()
	s, err := n.Status()
	harness.Check(t, err)
	return s
}

func awaitProblem(t *testing.T, n *harness.Node, want string) {
	t.Helper()
	harness.Eventually(t, fmt.Sprintf("node %s to say %q", n.ID, want), func() bool {
		response, err := http.Get("http://" + n.HTTPAddr + "/readyz")
		harness.Check(t, err)
		defer response.Body.Close()
		reason, err := io.ReadAll(response.Body)
		harness.Check(t, err)
		return response.StatusCode == http.StatusServiceUnavailable && strings.Contains(string(reason), want)
	})
}

// A backlog is a durable queue, and the messages that it has confirmed.
type backlog struct {
	queue  string
	bodies [][]byte
}

func newBacklog(t *testing.T, n *harness.Node) *backlog {
	return &backlog{queue: harness.Queue(t, n.Channel(t), nil)}
}

func (b *backlog) add(t *testing.T, ch *amqp091.Channel, count, size int) {
	t.Helper()
	for range count {
		body := make([]byte, size)
		_, _ = rand.Read(body)
		copy(body, strconv.Itoa(len(b.bodies)))
		harness.Publish(t, ch, "", b.queue, amqp091.Publishing{Body: body, DeliveryMode: amqp091.Persistent})
		b.bodies = append(b.bodies, body)
	}
}

// hold takes the first message, and leaves it unsettled.
func (b *backlog) hold(t *testing.T, ch *amqp091.Channel) amqp091.Delivery {
	t.Helper()
	d, found, err := ch.Get(b.queue, false)
	if err != nil || !found {
		t.Fatalf("there is no message (%v)", err)
	}
	return d
}

// verify takes every message at a node.
func (b *backlog) verify(t *testing.T, n *harness.Node) {
	t.Helper()
	ch := n.Channel(t)
	if depth := harness.Depth(t, ch, b.queue); depth != len(b.bodies) {
		t.Fatalf("the queue has %d messages, want %d", depth, len(b.bodies))
	}
	deliveries := harness.Consume(t, ch, b.queue)
	for i, want := range b.bodies {
		d := harness.Next(t, deliveries)
		if !bytes.Equal(d.Body, want) {
			t.Fatalf("message %d is %.10q", i, d.Body)
		}
		harness.Check(t, d.Ack(false))
	}
}
