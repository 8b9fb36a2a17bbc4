//go:build record

package record

import (
	"maps"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func (r *rig) channel() *amqp091.Channel {
	r.t.Helper()
	ch, err := r.conn.Channel()
	r.check(err)
	return ch
}

func declare(ch *amqp091.Channel, queue string, args table) error {
	_, err := ch.QueueDeclare(queue, true, false, false, false, args)
	return err
}

func (r *rig) queue(name string, args table) {
	r.t.Helper()
	r.check(declare(r.ch, name, args))
}

// mortalQueue declares a queue whose dead letters go to the queue NAME.dead, so that they stay in the state.
func (r *rig) mortalQueue(name string, args table) {
	r.t.Helper()
	all := table{"x-dead-letter-exchange": "", "x-dead-letter-routing-key": name + ".dead"}
	maps.Copy(all, args)
	r.queue(name+".dead", nil)
	r.queue(name, all)
}

func (r *rig) exchange(name, kind string, args table) {
	r.t.Helper()
	r.check(r.ch.ExchangeDeclare(name, kind, true, false, false, false, args))
}

// bound declares a queue, and binds it.
func (r *rig) bound(queue, exchange, key string, args table) {
	r.t.Helper()
	r.queue(queue, nil)
	r.check(r.ch.QueueBind(queue, key, exchange, false, args))
}

// publish sends a mandatory message, and waits for its ack or nack.
func (r *rig) publish(exchange, key string, m publishing) {
	r.t.Helper()
	r.publishMany(exchange, key, 1, m)
}

// publishMany sends copies of a message without waiting in between.
func (r *rig) publishMany(exchange, key string, count int, m publishing) {
	r.t.Helper()
	if m.Body == nil {
		m.Body = r.body()
	}
	var last *amqp091.DeferredConfirmation
	for range count {
		var err error
		last, err = r.ch.PublishWithDeferredConfirm(exchange, key, true, false, m)
		r.check(err)
	}
	_, err := last.WaitContext(harness.Context(r.t))
	r.check(err)
	if r.ch.IsClosed() {
		r.t.Fatalf("the publish to exchange %q with key %q closed the channel", exchange, key)
	}
}

// refused requires that an operation fails. It gets a connection of its own, since a refusal may close that.
func (r *rig) refused(operation func(*amqp091.Channel) error) {
	r.t.Helper()
	conn := r.node.Dial091(r.t)
	ch, err := conn.Channel()
	r.check(err)
	err = operation(ch)
	if err == nil {
		err = roundTrip(ch)
	}
	if err == nil {
		r.t.Error("the operation was not refused")
	}
	_ = conn.CloseDeadline(time.Now().Add(harness.Timeout))
}

// roundTrip returns once the broker has applied all that the channel has sent.
func roundTrip(ch *amqp091.Channel) error {
	return ch.ExchangeDeclarePassive("amq.direct", "direct", true, false, false, false, nil)
}

// A consumer has a 0-9-1 channel of its own.
type consumer struct {
	*amqp091.Channel
	r          *rig
	deliveries <-chan amqp091.Delivery
}

const consumerTag = "consumer"

func (r *rig) consume(queue string, prefetch int, args table) consumer {
	r.t.Helper()
	ch := r.channel()
	r.check(ch.Qos(prefetch, 0, false))
	deliveries, err := ch.Consume(queue, consumerTag, false, false, false, false, args)
	r.check(err)
	return consumer{ch, r, deliveries}
}

// take waits for some deliveries, and returns the last.
func (c consumer) take(count int) (last amqp091.Delivery) {
	c.r.t.Helper()
	for range count {
		last = harness.Next(c.r.t, c.deliveries)
	}
	return last
}

// applied takes the result of an operation that has no answer, and waits until the broker has applied it.
func (c consumer) applied(err error) {
	c.r.t.Helper()
	c.r.check(err)
	c.r.check(roundTrip(c.Channel))
}

func (c consumer) awaitClose() {
	c.r.t.Helper()
	harness.Eventually(c.r.t, "the channel to close", c.IsClosed)
}
