package harness

import (
	"errors"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"
)

// Open091 opens an AMQP 0-9-1 connection on a socket, as guest.
func Open091(socket net.Conn) (*amqp091.Connection, error) {
	return amqp091.Open(socket, amqp091.Config{
		SASL: []amqp091.Authentication{&amqp091.PlainAuth{Username: "guest", Password: "guest"}}, Vhost: "/", Locale: "en_US",
	})
}

// Dial091 opens an AMQP 0-9-1 connection.
func (e Endpoint) Dial091(t testing.TB) *amqp091.Connection {
	t.Helper()
	conn, err := amqp091.Dial(e.URL())
	Check(t, err)
	t.Cleanup(func() { _ = conn.CloseDeadline(time.Now().Add(Timeout)) })
	return conn
}

// Channel opens an AMQP 0-9-1 connection with one channel.
func (e Endpoint) Channel(t testing.TB) *amqp091.Channel {
	t.Helper()
	ch, err := e.Dial091(t).Channel()
	Check(t, err)
	return ch
}

// ConfirmChannel is Channel in confirm mode.
func (e Endpoint) ConfirmChannel(t testing.TB) *amqp091.Channel {
	t.Helper()
	ch := e.Channel(t)
	Check(t, ch.Confirm(false))
	return ch
}

// Queue declares a durable queue under a new name.
func Queue(t testing.TB, ch *amqp091.Channel, args amqp091.Table) string {
	t.Helper()
	q, err := ch.QueueDeclare(Name(t), true, false, false, false, args)
	Check(t, err)
	return q.Name
}

// Exchange declares a durable exchange under a new name.
func Exchange(t testing.TB, ch *amqp091.Channel, kind string) string {
	t.Helper()
	name := Name(t)
	Check(t, ch.ExchangeDeclare(name, kind, true, false, false, false, nil))
	return name
}

// Publish publishes a message. In confirm mode it also waits for the broker's ack.
func Publish(t testing.TB, ch *amqp091.Channel, exchange, key string, m amqp091.Publishing) {
	t.Helper()
	confirm, err := ch.PublishWithDeferredConfirm(exchange, key, false, false, m)
	Check(t, err)
	if confirm == nil {
		return
	}
	acked, err := confirm.WaitContext(Context(t))
	Check(t, err)
	if !acked {
		t.Fatalf("the publish to exchange %q with key %q was not acked", exchange, key)
	}
}

// Consume starts a consumer whose deliveries must be acknowledged. Read them with Next.
func Consume(t testing.TB, ch *amqp091.Channel, queue string) <-chan amqp091.Delivery {
	t.Helper()
	deliveries, err := ch.Consume(queue, "", false, false, false, false, nil)
	Check(t, err)
	return deliveries
}

// Get waits for a message, and takes it with basic.get in no-ack mode.
func Get(t testing.TB, ch *amqp091.Channel, queue string) (d amqp091.Delivery) {
	t.Helper()
	Eventually(t, "a message in "+queue, func() (found bool) {
		t.Helper()
		var err error
		d, found, err = ch.Get(queue, true)
		Check(t, err)
		return found
	})
	return d
}

// Depth returns the number of ready messages in a queue.
func Depth(t testing.TB, ch *amqp091.Channel, queue string) int {
	t.Helper()
	q, err := ch.QueueDeclarePassive(queue, false, false, false, false, nil)
	Check(t, err)
	return q.Messages
}

// AwaitDepth waits until a queue has exactly that many ready messages.
func AwaitDepth(t testing.TB, ch *amqp091.Channel, queue string, want int) {
	t.Helper()
	var got int
	if !poll(func() bool { t.Helper(); got = Depth(t, ch, queue); return got == want }) {
		t.Fatalf("queue %q has %d ready messages, want %d", queue, got, want)
	}
}

// AwaitConsumers waits until a queue has exactly that many consumers.
func AwaitConsumers(t testing.TB, ch *amqp091.Channel, queue string, want int) {
	t.Helper()
	Eventually(t, fmt.Sprintf("%d consumers of queue %q", want, queue), func() bool {
		t.Helper()
		q, err := ch.QueueDeclarePassive(queue, false, false, false, false, nil)
		Check(t, err)
		return q.Consumers == want
	})
}

// Refusal requires an AMQP 0-9-1 error with that code, whose reason holds each of the parts. It returns the reason.
func Refusal(t testing.TB, err error, code int, parts ...string) string {
	t.Helper()
	refusal, ok := errors.AsType[*amqp091.Error](err)
	if !ok || refusal.Code != code {
		t.Fatalf("got %v, want code %d and %q", err, code, parts)
	}
	for _, part := range parts {
		if !strings.Contains(refusal.Reason, part) {
			t.Errorf("%q lacks %q", refusal.Reason, part)
		}
	}
	return refusal.Reason
}
