package soak

import (
	"crypto/rand"
	"net"
	"testing"
	"time"

	amqp10 "github.com/Azure/go-amqp"
	"github.com/coder/websocket"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

const burst = 40

func allChurns() []churn {
	const often, seldom = 100 * time.Millisecond, 250 * time.Millisecond
	return []churn{
		{"messages", often, steadyMessages},
		{"0-9-1 connections", often, connections(dialTCP, visit091)},
		{"1.0 connections", often, connections(dialTCP, visit10)},
		{"0-9-1 over WebSocket", seldom, connections(dialWebSocket, visit091)},
		{"1.0 over WebSocket", seldom, connections(dialWebSocket, visit10)},
		{"unfinished handshakes", seldom, connections(dialTCP, hangUp)},
		{"channels", often, channels},
		{"sessions and links", often, links},
		{"queues, exchanges and bindings", often, topology},
		{"virtual hosts and HTTP", 2 * seldom, virtualHosts},
	}
}

// content is random, so that the disk cannot compress it.
func content(size int) []byte {
	b := make([]byte, size)
	_, _ = rand.Read(b)
	return b
}

func persistent(size int) amqp091.Publishing {
	return amqp091.Publishing{Body: content(size), DeliveryMode: amqp091.Persistent, MessageId: rand.Text()}
}

// queue declares a durable queue that goes when t ends.
func queue(t testing.TB, ch *amqp091.Channel, args amqp091.Table) string {
	name := harness.Queue(t, ch, args)
	t.Cleanup(func() {
		_, err := ch.QueueDelete(name, false, false, false)
		harness.Check(t, err)
	})
	return name
}

// exchange declares a durable exchange that goes when t ends.
func exchange(t testing.TB, ch *amqp091.Channel, kind string, args amqp091.Table) string {
	name := harness.Name(t)
	harness.Check(t, ch.ExchangeDeclare(name, kind, true, false, false, false, args))
	t.Cleanup(func() { harness.Check(t, ch.ExchangeDelete(name, false, false)) })
	return name
}

// steadyMessages feeds a consumer on each protocol, and a backlog and a stream that are at their limits.
func steadyMessages(t testing.TB, at harness.Endpoint) func(round) {
	ch := at.ConfirmChannel(t)
	fanout := exchange(t, ch, "fanout", nil)
	bound := func(args amqp091.Table) string {
		name := queue(t, ch, args)
		harness.Check(t, ch.QueueBind(name, "", fanout, false, nil))
		return name
	}
	bound(amqp091.Table{"x-max-length": 1000})
	bound(amqp091.Table{"x-queue-type": "stream", "x-max-length-bytes": 1 << 20})
	bound(amqp091.Table{"x-message-ttl": 1000, "x-message-deduplication": true})
	deliveries := harness.Consume(t, ch, bound(nil))
	receiver := at.Receiver(t, "/queues/"+bound(nil), &amqp10.ReceiverOptions{Credit: burst})
	sender := at.Sender(t, "/exchanges/"+fanout, nil)
	return func(r round) {
		for range burst - 2 {
			harness.Check(r, ch.Publish(fanout, rand.Text(), false, false, persistent(1000)))
		}
		harness.Publish(r, ch, fanout, "", persistent(40_000))
		harness.Send(r, sender, amqp10.NewMessage(content(1000)))
		for range burst {
			harness.Check(r, harness.Next(r, deliveries).Ack(false))
			harness.Accept(r, receiver)
		}
	}
}

func dialTCP(r round, at harness.Endpoint) net.Conn { return at.DialTCP(r) }

func dialWebSocket(r round, at harness.Endpoint) net.Conn {
	ctx := harness.Context(r)
	socket, _, err := websocket.Dial(ctx, "ws://"+at.HTTPAddr+"/ws", &websocket.DialOptions{Subprotocols: []string{"amqp"}}) //nolint:bodyclose // Dial does
	harness.Check(r, err)
	r.Cleanup(func() { _ = socket.CloseNow() })
	return websocket.NetConn(ctx, socket, websocket.MessageBinary)
}

// connections ends every other one by just closing its socket.
func connections(dial func(round, harness.Endpoint) net.Conn, visit func(round, net.Conn) (goodbye func() error)) func(testing.TB, harness.Endpoint) func(round) {
	return func(_ testing.TB, at harness.Endpoint) func(round) {
		return func(r round) {
			if goodbye := visit(r, dial(r, at)); r.number%2 == 0 {
				_ = goodbye() // over WebSocket, either end may be the first to close
			}
		}
	}
}

// visit091 leaves a consumer, an unacknowledged message and an exclusive queue behind.
func visit091(r round, socket net.Conn) func() error {
	conn, err := harness.Open091(socket)
	harness.Check(r, err)
	ch, err := conn.Channel()
	harness.Check(r, err)
	own, err := ch.QueueDeclare("", false, false, true, false, nil)
	harness.Check(r, err)
	harness.Check(r, ch.QueueBind(own.Name, own.Name+".#", "amq.topic", false, nil))
	deliveries := harness.Consume(r, ch, own.Name)
	harness.Publish(r, ch, "amq.topic", own.Name, persistent(100))
	harness.Next(r, deliveries)
	return conn.Close
}

// visit10 leaves links, an unsettled message and a dynamic node behind.
func visit10(r round, socket net.Conn) func() error {
	conn, err := amqp10.NewConn(harness.Context(r), socket, &amqp10.ConnOptions{SASLType: amqp10.SASLTypePlain("guest", "guest")})
	harness.Check(r, err)
	session, err := conn.NewSession(harness.Context(r), nil)
	harness.Check(r, err)
	echo(r, session, "", &amqp10.ReceiverOptions{DynamicAddress: true})
	return conn.Close
}

// echo sends a message to a receiver's address, and leaves it unsettled there.
func echo(r round, session *amqp10.Session, address string, options *amqp10.ReceiverOptions) (*amqp10.Sender, *amqp10.Receiver) {
	receiver, err := session.NewReceiver(harness.Context(r), address, options)
	harness.Check(r, err)
	sender, err := session.NewSender(harness.Context(r), receiver.Address(), nil)
	harness.Check(r, err)
	harness.Send(r, sender, amqp10.NewMessage(content(100)))
	harness.Receive(r, receiver)
	return sender, receiver
}

func hangUp(r round, socket net.Conn) func() error {
	headers := []string{"", "AMQ", "AMQP\x00\x00\x09\x01", "AMQP\x03\x01\x00\x00", "AMQP\x00\x01\x00\x00"}
	_, err := socket.Write([]byte(headers[r.number%len(headers)]))
	harness.Check(r, err)
	return socket.Close
}

// channels leaves each with an open transaction, and has the broker close every other one.
func channels(t testing.TB, at harness.Endpoint) func(round) {
	conn, name := at.Dial091(t), queue(t, at.Channel(t), amqp091.Table{"x-max-length": 10})
	return func(r round) {
		ch, err := conn.Channel()
		harness.Check(r, err)
		harness.Check(r, ch.Tx())
		deliveries := harness.Consume(r, ch, name)
		harness.Publish(r, ch, "", name, persistent(100))
		harness.Check(r, ch.TxCommit())
		harness.Check(r, harness.Next(r, deliveries).Ack(false))
		harness.Publish(r, ch, "", name, persistent(100))
		if r.number%2 == 0 {
			harness.Check(r, ch.Close())
		} else if _, err := ch.QueueDeclarePassive(harness.Name(r), false, false, false, false, nil); err == nil {
			r.Fatal("a queue that was never declared exists")
		}
	}
}

// links come and go on a session that lasts, and on sessions that end under them.
func links(t testing.TB, at harness.Endpoint) func(round) {
	conn, lasting := at.Dial10(t, nil), at.Session(t)
	return func(r round) {
		ctx := harness.Context(r)
		sender, receiver := echo(r, lasting, "/exchanges/amq.topic/"+rand.Text(), nil)
		harness.Check(r, sender.Close(ctx))
		harness.Check(r, receiver.Close(ctx))
		if _, err := lasting.NewSender(ctx, "/queues/"+harness.Name(r), nil); err == nil {
			r.Fatal("a link to a queue that was never declared is attached")
		}
		session, err := conn.NewSession(ctx, nil)
		harness.Check(r, err)
		echo(r, session, "", &amqp10.ReceiverOptions{DynamicAddress: true})
		harness.Check(r, session.Close(ctx))
	}
}

// topology deletes queues and exchanges of each kind while they hold messages, timers and bindings.
func topology(t testing.TB, at harness.Endpoint) func(round) {
	const hour = 3_600_000
	ch := at.ConfirmChannel(t)
	lasting := queue(t, ch, nil)
	kinds := []string{"direct", "fanout", "topic", "headers", "x-delayed-message"}
	queueArgs := []amqp091.Table{
		nil,
		{"x-queue-type": "quorum", "x-message-deduplication": true},
		{"x-queue-type": "stream", "x-max-age": "1h"},
		{"x-max-priority": 5, "x-message-ttl": hour, "x-expires": hour},
	}
	return func(r round) {
		name := queue(r, ch, queueArgs[r.number%len(queueArgs)])
		source := exchange(r, ch, kinds[r.number%len(kinds)], amqp091.Table{"x-delayed-type": "topic"})
		key := rand.Text() + "." + rand.Text()
		harness.Check(r, ch.QueueBind(name, key, source, false, nil))
		harness.Check(r, ch.ExchangeBind(source, key, "amq.topic", false, nil))
		harness.Check(r, ch.QueueBind(lasting, key+".*", "amq.topic", false, nil))
		m := persistent(1000)
		m.Headers = amqp091.Table{"x-delay": hour}
		harness.Publish(r, ch, "amq.topic", key, m)
		harness.Check(r, ch.QueueUnbind(lasting, key+".*", "amq.topic", nil))
	}
}
