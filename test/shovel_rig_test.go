package test

import (
	"bytes"
	"fmt"
	"io"
	"maps"
	"net"
	"strconv"
	"strings"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/test/internal/harness"
)

func shovelProtocols() []string { return []string{"amqp091", "amqp10"} }

// shovelEnd returns the keys for a queue at one side, which is "src" or "dest".
func shovelEnd(side, protocol, uri, queue string) api.Table {
	if protocol == "amqp10" {
		return api.Table{side + "-protocol": protocol, side + "-uri": uri, side + "-address": "/queues/" + queue}
	}
	return api.Table{side + "-protocol": protocol, side + "-uri": uri, side + "-queue": queue}
}

func shovelValue(parts ...api.Table) api.Table {
	value := api.Table{}
	for _, part := range parts {
		maps.Copy(value, part)
	}
	return api.Table{"value": value}
}

func (h *httpRig) localURI() string { return "amqp:///" + h.vhost }

func (h *httpRig) remoteURI() string {
	return "amqp://" + h.user + ":" + h.password + "@" + h.broker.Publisher.Addr + "/" + h.vhost
}

// inToOut is a local shovel's ends, from the queue "in" to the queue "out".
func (h *httpRig) inToOut(from, to string) api.Table {
	return shovelValue(shovelEnd("src", from, h.localURI(), "in"), shovelEnd("dest", to, h.localURI(), "out"))["value"].(api.Table)
}

// shovel declares the one named "s".
func (h *httpRig) shovel(parts ...api.Table) {
	h.t.Helper()
	if status, text := h.do("PUT parameters/shovel/$V/s", shovelValue(parts...)); status/100 != 2 {
		h.t.Fatalf("status %d: %s", status, text)
	}
}

func (h *httpRig) awaitShovel(state, reason string) (s api.Shovel) {
	h.t.Helper()
	defer func() {
		if h.t.Failed() {
			h.t.Logf("the shovel is %+v", s)
		}
	}()
	harness.Eventually(h.t, "the shovel to be "+state, func() bool {
		s = httpAsk[api.Shovel](h, "GET shovels/vhost/$V/s", nil)
		return s.State == state && strings.Contains(s.Reason, reason)
	})
	return s
}

// countInto publishes the numbers from first up to end, and waits for their confirms.
func (h *httpRig) countInto(queue string, first, end int) {
	h.t.Helper()
	ch := h.channel()
	var confirms []*amqp091.DeferredConfirmation
	for n := first; n < end; n++ {
		confirm, err := ch.PublishWithDeferredConfirm("", queue, false, false, amqp091.Publishing{
			DeliveryMode: amqp091.Persistent, MessageId: fmt.Sprint("m", n), Body: fmt.Append(nil, n),
		})
		harness.Check(h.t, err)
		confirms = append(confirms, confirm)
	}
	for _, confirm := range confirms {
		if !confirm.Wait() {
			h.t.Fatal("a publish was refused")
		}
	}
}

// expectCount reads the numbers below end, in order. Only one that has been seen may come again.
func (h *httpRig) expectCount(queue string, end int) (repeats int) {
	h.t.Helper()
	ch := h.channel()
	defer ch.Close()
	deliveries, err := ch.Consume(queue, "", true, false, false, false, nil)
	harness.Check(h.t, err)
	for next := 0; next < end; {
		switch n, err := strconv.Atoi(string(harness.Next(h.t, deliveries).Body)); {
		case err != nil || n > next:
			h.t.Fatalf("got message %d (%v), and %d is missing", n, err, next)
		case n == next:
			next++
		default:
			repeats++
		}
	}
	return repeats
}

func (h *httpRig) awaitEmpty(queue string) {
	h.t.Helper()
	harness.Eventually(h.t, queue+" to be empty", func() bool { q := h.queue(queue); return q.Ready+q.Unacked == 0 })
}

// httpRigAt is a rig on one node, with the same virtual host as any other on its cluster.
func httpRigAt(t *testing.T, n *harness.Node) *httpRig {
	h := &httpRig{
		t: t, broker: &harness.Broker{Publisher: &n.Endpoint, Consumer: &n.Endpoint, Nodes: []*harness.Node{n}},
		vhost: "shop", user: "guest", password: "guest",
	}
	h.do("PUT vhosts/$V", nil)
	return h
}

// disguised returns the URI of a proxy through which the broker goes by another
// product's name, so that a shovel uses confirms in place of transactions.
func (h *httpRig) disguised() string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	harness.Check(h.t, err)
	h.t.Cleanup(func() { _ = listener.Close() })
	serve := func(client net.Conn) {
		defer client.Close()
		broker, err := net.Dial("tcp", h.broker.Publisher.Addr)
		if err != nil {
			return
		}
		go func() { _, _ = io.Copy(broker, client); _ = broker.Close() }()
		greeting := make([]byte, 4096)
		n, _ := broker.Read(greeting)
		_, _ = client.Write(bytes.ReplaceAll(greeting[:n], []byte("TandemQ"), []byte("OtherMQ")))
		_, _ = io.Copy(client, broker)
	}
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			go serve(client)
		}
	}()
	return strings.Replace(h.remoteURI(), h.broker.Publisher.Addr, listener.Addr().String(), 1)
}

// forShovelDestinations runs a test for each way in which a shovel learns that a message has arrived.
func forShovelDestinations(t *testing.T, test func(t *testing.T, h *httpRig, protocol, uri string)) {
	t.Parallel()
	t.Run("transactions", func(t *testing.T) { h := newHTTPRig(t); test(t, h, "amqp091", h.localURI()) })
	t.Run("confirms", func(t *testing.T) { h := newHTTPRig(t); test(t, h, "amqp091", h.disguised()) })
	t.Run("outcomes", func(t *testing.T) { h := newHTTPRig(t); test(t, h, "amqp10", h.localURI()) })
}
