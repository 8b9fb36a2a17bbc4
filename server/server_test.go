package server

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"
)

const queue = "orders"

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func timeout(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	t.Cleanup(cancel)
	return ctx
}

func mustStart(t *testing.T, config Config) *Server {
	t.Helper()
	s, err := Start(config)
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

// declare declares the queue, on a new channel in confirm mode.
func declare(t *testing.T, s *Server) *amqp091.Channel {
	t.Helper()
	conn, err := amqp091.Dial(s.URL())
	must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	ch, err := conn.Channel()
	must(t, err)
	must(t, ch.Confirm(false))
	_, err = ch.QueueDeclare(queue, true, false, false, false, nil)
	must(t, err)
	return ch
}

func publish(t *testing.T, ch *amqp091.Channel, body string) (confirmed bool) {
	t.Helper()
	confirm, err := ch.PublishWithDeferredConfirm("", queue, false, false, amqp091.Publishing{Body: []byte(body), DeliveryMode: amqp091.Persistent})
	must(t, err)
	confirmed, err = confirm.WaitContext(timeout(t))
	must(t, err)
	return confirmed
}

func wantNext(t *testing.T, s *Server, want string) {
	t.Helper()
	if d, _, err := declare(t, s).Get(queue, true); err != nil || string(d.Body) != want {
		t.Errorf("got %q (%v), want %q", d.Body, err, want)
	}
}

func TestBrokersInMemoryShareNothing(t *testing.T) {
	t.Parallel()
	first, second := mustStart(t, Config{InMemory: true}), mustStart(t, Config{InMemory: true})
	publish(t, declare(t, first), "only here")
	wantNext(t, second, "")
	wantNext(t, first, "only here")
	if first.HTTPAddr() != "" {
		t.Errorf("an HTTP port that nobody asked for is open at %s", first.HTTPAddr())
	}
}

func TestDirectoryServesOneBrokerAtATime(t *testing.T) {
	t.Parallel()
	config := Config{DataDir: t.TempDir()}
	first := mustStart(t, config)
	publish(t, declare(t, first), "kept")
	if _, err := Start(config); !strings.Contains(fmt.Sprint(err), "in use") {
		t.Errorf("a second broker: got %v, want a refusal", err)
	}
	must(t, first.Close())
	wantNext(t, mustStart(t, config), "kept")
}

func TestFailedStartFreesTheDirectory(t *testing.T) {
	t.Parallel()
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer taken.Close()
	dir := t.TempDir()
	if _, err := Start(Config{DataDir: dir, Listen: taken.Addr().String()}); !strings.Contains(fmt.Sprint(err), taken.Addr().String()) {
		t.Fatalf("got %v, want an error that names the port", err)
	}
	mustStart(t, Config{DataDir: dir})
}

func TestLifecycle(t *testing.T) {
	t.Parallel()
	s := mustStart(t, Config{InMemory: true, HTTPListen: "127.0.0.1:0"})
	response, err := http.Get("http://" + s.HTTPAddr() + "/readyz")
	must(t, err)
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		t.Errorf("/readyz answers %s", response.Status)
	}
	select {
	case <-s.Done():
		t.Error("Done is closed before Close")
	default:
	}
	must(t, s.Close())
	<-s.Done()
	must(t, s.Err())
	if s.Ready() == nil {
		t.Error("a closed broker is ready")
	}
}

func TestURLOfAWildcardAddressIsLoopback(t *testing.T) {
	for addr, want := range map[string]string{"[::]:5": "127.0.0.1:5", "0.0.0.0:5": "127.0.0.1:5", "[::1]:5": "[::1]:5"} {
		if got := (&Server{addr: addr}).URL(); got != "amqp://guest:guest@"+want {
			t.Errorf("the URL for %s is %s", addr, got)
		}
	}
}

func TestBadConfigIsRefused(t *testing.T) {
	for want, config := range map[string]Config{
		"needs a data directory":  {},
		"cannot also have":        {InMemory: true, DataDir: t.TempDir()},
		"max-frame-size is 4095":  {InMemory: true, Limits: Limits{FrameSize: minFrameSize - 1}},
		"max-frame-size is 1677":  {InMemory: true, Limits: Limits{FrameSize: maxFrameSize + 1}},
		"max-message-size is -1":  {InMemory: true, Limits: Limits{MessageSize: -1}},
		"max-message-size is 536": {InMemory: true, Limits: Limits{MessageSize: maxMessageSize + 1}},
		"heartbeat is 1.5s":       {InMemory: true, Limits: Limits{Heartbeat: 1500 * time.Millisecond}},
		"heartbeat is 24h":        {InMemory: true, Limits: Limits{Heartbeat: 24 * time.Hour}},
		"handshake-timeout is -1": {InMemory: true, Limits: Limits{HandshakeTimeout: -1}},
		"missing port":            {InMemory: true, Listen: "127.0.0.1"},
	} {
		if _, err := Start(config); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
