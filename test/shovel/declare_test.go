package shovel

import (
	"bytes"
	"io"
	"maps"
	"net"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/httpapi"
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

func localURI(h *httpapi.Client) string { return "amqp:///" + h.VHost }

func remoteURI(h *httpapi.Client) string {
	return "amqp://" + h.User + ":" + h.Password + "@" + h.Broker.Publisher.Addr + "/" + h.VHost
}

// inToOut is a local shovel's ends, from the queue "in" to the queue "out".
func inToOut(h *httpapi.Client, from, to string) api.Table {
	return shovelValue(shovelEnd("src", from, localURI(h), "in"), shovelEnd("dest", to, localURI(h), "out"))["value"].(api.Table)
}

// declareShovel declares the one named "s".
func declareShovel(h *httpapi.Client, parts ...api.Table) {
	h.T.Helper()
	if status, text := h.Do("PUT parameters/shovel/$V/s", shovelValue(parts...)); status/100 != 2 {
		h.T.Fatalf("status %d: %s", status, text)
	}
}

func awaitShovel(h *httpapi.Client, state, reason string) (s api.Shovel) {
	h.T.Helper()
	defer func() {
		if h.T.Failed() {
			h.T.Logf("the shovel is %+v", s)
		}
	}()
	harness.Eventually(h.T, "the shovel to be "+state, func() bool {
		s = httpapi.Ask[api.Shovel](h, "GET shovels/vhost/$V/s", nil)
		return s.State == state && strings.Contains(s.Reason, reason)
	})
	return s
}

// clientAt is a client of one node, with the same virtual host as any other on its cluster.
func clientAt(t *testing.T, n *harness.Node) *httpapi.Client {
	h := httpapi.Guest(t, harness.BrokerOf(n), "shop")
	h.Do("PUT vhosts/$V", nil)
	return h
}

// disguisedURI returns the URI of a proxy through which the broker goes by another
// product's name, so that a shovel uses confirms in place of transactions.
func disguisedURI(h *httpapi.Client) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	harness.Check(h.T, err)
	h.T.Cleanup(func() { _ = listener.Close() })
	serve := func(client net.Conn) {
		defer client.Close()
		broker, err := net.Dial("tcp", h.Broker.Publisher.Addr)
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
	return strings.Replace(remoteURI(h), h.Broker.Publisher.Addr, listener.Addr().String(), 1)
}

// forShovelDestinations runs a test for each way in which a shovel learns that a message has arrived.
func forShovelDestinations(t *testing.T, test func(t *testing.T, h *httpapi.Client, protocol, uri string)) {
	t.Parallel()
	t.Run("transactions", func(t *testing.T) { h := httpapi.New(t); test(t, h, "amqp091", localURI(h)) })
	t.Run("confirms", func(t *testing.T) { h := httpapi.New(t); test(t, h, "amqp091", disguisedURI(h)) })
	t.Run("outcomes", func(t *testing.T) { h := httpapi.New(t); test(t, h, "amqp10", localURI(h)) })
}
