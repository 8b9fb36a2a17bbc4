//nolint:bodyclose // Dial closes the body itself.
package transport

import (
	"bytes"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	amqp10 "github.com/Azure/go-amqp"
	"github.com/coder/websocket"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// webSocket091 logs in as guest, which shows that the broker sees a loopback address.
func webSocket091(t *testing.T, socket net.Conn) (*amqp091.Connection, *amqp091.Channel) {
	t.Helper()
	conn, err := amqp091.Open(socket, amqp091.Config{
		Vhost: "/", SASL: []amqp091.Authentication{&amqp091.PlainAuth{Username: "guest", Password: "guest"}},
	})
	harness.Check(t, err)
	ch, err := conn.Channel()
	harness.Check(t, err)
	harness.Check(t, ch.Confirm(false))
	return conn, ch
}

func TestWebSocketCarriesBothProtocols(t *testing.T) {
	t.Parallel()
	b, ctx := harness.Shared(t), harness.Context(t)
	conn091, ch := webSocket091(t, harness.DialWebSocket(t, b.Publisher, "amqp"))
	conn10, err := amqp10.NewConn(ctx, harness.DialWebSocket(t, b.Consumer, "AMQPWSB10"), &amqp10.ConnOptions{SASLType: amqp10.SASLTypePlain("guest", "guest")})
	harness.Check(t, err)
	session, err := conn10.NewSession(ctx, nil)
	harness.Check(t, err)
	there, back := harness.Queue(t, ch, nil), harness.Queue(t, ch, nil)
	receiver, err := session.NewReceiver(ctx, "/queues/"+there, nil)
	harness.Check(t, err)
	sender, err := session.NewSender(ctx, "/queues/"+back, nil)
	harness.Check(t, err)
	deliveries := harness.Consume(t, ch, back)

	for _, body := range [][]byte{[]byte("small"), bytes.Repeat([]byte("many frames "), 200_000)} {
		harness.Publish(t, ch, "", there, amqp091.Publishing{Body: body})
		harness.Send(t, sender, amqp10.NewMessage(harness.Accept(t, receiver).GetData()))
		if got := harness.Next(t, deliveries).Body; !bytes.Equal(got, body) {
			t.Errorf("%d bytes came back changed, as %d", len(body), len(got))
		}
	}
	harness.Check(t, conn091.Close())
	_ = conn10.Close() // The client's adapter reports its own closing as an error.
}

func TestWebSocketLossRequeues(t *testing.T) {
	t.Parallel()
	b := harness.Shared(t)
	ch := b.Publisher.ConfirmChannel(t)
	queue := harness.Queue(t, ch, nil)
	harness.Publish(t, ch, "", queue, amqp091.Publishing{Body: []byte("held")})
	socket := harness.DialWebSocket(t, b.Consumer, "amqp")
	_, holder := webSocket091(t, socket)
	harness.Next(t, harness.Consume(t, holder, queue))
	_ = socket.Close() // The client's own reader may see the end first.
	if d := harness.Get(t, ch, queue); !d.Redelivered {
		t.Errorf("%q is not marked as redelivered", d.Body)
	}
}

func TestWebSocketClientIsToldWhyItEnds(t *testing.T) {
	t.Parallel()
	b := harness.Private(t, "--handshake-timeout", "2s")
	conn, _ := webSocket091(t, harness.DialWebSocket(t, b.Publisher, "amqp"))
	closed := conn.NotifyClose(make(chan *amqp091.Error, 1))

	// Only a normal WebSocket close ends this without an error.
	silent := harness.DialWebSocket(t, b.Publisher, "amqp")
	_, err := io.WriteString(silent, "AMQP\x00\x01\x00\x00")
	harness.Check(t, err)
	if got, err := io.ReadAll(silent); err != nil || !bytes.Contains(got, []byte("not opened within 2s")) {
		t.Errorf("a silent client gets %q, %v", got, err)
	}

	b.Stop(t)
	if err := harness.Next(t, closed); err.Code != amqp091.ConnectionForced {
		t.Errorf("a shutdown closes with %v", err)
	}
}

func TestWebSocketOrigins(t *testing.T) {
	t.Parallel()
	plain, listing := harness.Shared(t).Publisher, harness.Private(t, "--websocket-origins", "https://*.shop.test,localhost:3000").Publisher
	for _, c := range []struct {
		at     *harness.Endpoint
		origin string
		status int
	}{
		{plain, "http://" + plain.HTTPAddr, http.StatusSwitchingProtocols},
		{plain, "https://eu.shop.test", http.StatusForbidden},
		{listing, "https://eu.shop.test", http.StatusSwitchingProtocols},
		{listing, "http://localhost:3000", http.StatusSwitchingProtocols},
		{listing, "https://other.test", http.StatusForbidden},
	} {
		conn, response, err := websocket.Dial(harness.Context(t), harness.WebSocketURL(c.at), &websocket.DialOptions{HTTPHeader: http.Header{"Origin": {c.origin}}})
		if response == nil || response.StatusCode != c.status {
			t.Errorf("origin %s: got %v, want status %d", c.origin, err, c.status)
		}
		if err == nil {
			_ = conn.CloseNow()
		}
	}

	n := harness.NewNode(t, "--websocket-origins", "https://shop.test/cart")
	if err := n.TryStart(); err == nil || !strings.Contains(n.Log(), "websocket-origins") {
		t.Errorf("a malformed origin gives %v, and the log:\n%s", err, n.Log())
	}
}
