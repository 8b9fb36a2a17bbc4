package amqp091

import (
	"bytes"
	"errors"
	"reflect"
	"testing"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/raw091"
)

// filled091 opens a channel whose last declared queue holds n messages.
func filled091(t *testing.T, n int) (*raw091.Client, string) {
	t.Helper()
	r := raw091.Open(t, harness.Shared(t).Consumer)
	q := r.Queue()
	r.Write(bytes.Repeat(raw091.Enqueue(q, "m"), n))
	return r, q
}

func Test091PrefetchIsFixedWhenAConsumerStarts(t *testing.T) {
	t.Parallel()
	r, _ := filled091(t, 20)
	r.QoS(2, false)
	r.Send(&codec091.BasicConsume{NoWait: true})
	r.ExpectDeliveries(2)
	r.QoS(3, false)
	r.ExpectDeliveries(0)
	r.Send(&codec091.BasicConsume{NoWait: true})
	r.ExpectDeliveries(3)
	r.Send(&codec091.BasicAck{DeliveryTag: 2})
	r.ExpectDeliveries(1)
	r.Send(&codec091.BasicAck{Multiple: true})
	r.ExpectDeliveries(5)
}

func Test091GlobalPrefetchIsShared(t *testing.T) {
	t.Parallel()
	r, q := filled091(t, 20)
	r.QoS(3, true)
	r.Send(&codec091.BasicConsume{NoWait: true}, &codec091.BasicConsume{NoWait: true})
	r.ExpectDeliveries(3)
	r.Send(&codec091.BasicAck{DeliveryTag: 2, Multiple: true})
	r.ExpectDeliveries(2)
	r.Send(&codec091.BasicGet{})
	r.Expect(&codec091.BasicGetOK{DeliveryTag: 6, RoutingKey: q, Messages: 14})
	r.Send(&codec091.BasicConsume{NoAck: true, NoWait: true})
	r.ExpectDeliveries(14)
}

func Test091CeleryCanRaiseItsPrefetch(t *testing.T) {
	t.Parallel()
	b := harness.Shared(t)
	conn, err := amqp091.DialConfig(b.Consumer.URL(), amqp091.Config{Properties: amqp091.Table{"product": "py-amqp"}})
	harness.Check(t, err)
	defer conn.Close()
	ch, err := conn.Channel()
	harness.Check(t, err)
	q := harness.Queue(t, ch, nil)
	for range 5 {
		harness.Publish(t, ch, "", q, amqp091.Publishing{})
	}
	harness.Check(t, ch.Qos(1, 0, false))
	harness.Consume(t, ch, q)
	harness.AwaitDepth(t, ch, q, 4)
	harness.Check(t, ch.Qos(3, 0, false))
	harness.AwaitDepth(t, ch, q, 2)
}

func Test091CancelLeavesDeliveriesUnacked(t *testing.T) {
	t.Parallel()
	r, q := filled091(t, 2)
	r.Send(&codec091.BasicConsume{ConsumerTag: "c"})
	r.Expect(&codec091.BasicConsumeOK{ConsumerTag: "c"})
	r.ExpectDeliveries(2)
	r.Send(&codec091.BasicCancel{ConsumerTag: "c"}, &codec091.BasicGet{}, &codec091.BasicAck{DeliveryTag: 1},
		&codec091.ChannelClose{}, &codec091.ChannelOpen{}, &codec091.BasicGet{Queue: q})
	r.Expect(&codec091.BasicCancelOK{ConsumerTag: "c"}, &codec091.BasicGetEmpty{},
		&codec091.ChannelCloseOK{}, &codec091.ChannelOpenOK{}, &codec091.BasicGetOK{DeliveryTag: 1, Redelivered: true, RoutingKey: q})
}

func Test091RequeuesKeepTheirPlace(t *testing.T) {
	t.Parallel()
	b := harness.Shared(t)
	for name, requeue := range map[string]func(*amqp091.Channel) error{
		"nack":    func(ch *amqp091.Channel) error { return ch.Nack(2, true, true) },
		"reject":  func(ch *amqp091.Channel) error { return errors.Join(ch.Reject(2, true), ch.Reject(1, true)) },
		"recover": func(ch *amqp091.Channel) error { return ch.Recover(true) }, //nolint:staticcheck // deprecated, but still sent
		"close":   (*amqp091.Channel).Close,
	} {
		t.Run(name, func(t *testing.T) {
			writer, ch := b.Publisher.ConfirmChannel(t), b.Consumer.Channel(t)
			q := harness.Queue(t, writer, nil)
			for _, body := range []string{"1", "2", "3"} {
				harness.Publish(t, writer, "", q, amqp091.Publishing{Body: []byte(body)})
			}
			for range 2 {
				_, _, err := ch.Get(q, false)
				harness.Check(t, err)
			}
			harness.Check(t, requeue(ch))
			harness.AwaitDepth(t, writer, q, 3)
			for _, body := range []string{"1", "2", "3"} {
				if d := harness.Get(t, writer, q); string(d.Body) != body || d.Redelivered != (body != "3") || d.Headers != nil {
					t.Fatalf("got %+v, want %q", d, body)
				}
			}
		})
	}
}

func Test091FlowPausesDeliveries(t *testing.T) {
	t.Parallel()
	r, _ := filled091(t, 2)
	r.Send(&codec091.ChannelFlow{}, &codec091.BasicConsume{NoWait: true})
	r.Expect(&codec091.ChannelFlowOK{})
	r.ExpectDeliveries(0)
	r.Send(&codec091.ChannelFlow{Active: true})
	r.Expect(&codec091.ChannelFlowOK{Active: true})
	r.ExpectDeliveries(2)
}

func Test091OnlyClientsThatAskHearOfACancel(t *testing.T) {
	t.Parallel()
	b := harness.Shared(t)
	ch, old := b.Consumer.Channel(t), raw091.Open(t, b.Consumer)
	q := harness.Queue(t, ch, nil)
	cancels := ch.NotifyCancel(make(chan string, 1))
	_, err := ch.Consume(q, "c", false, false, false, false, nil)
	harness.Check(t, err)
	old.Send(&codec091.BasicConsume{Queue: q})
	raw091.Expect[*codec091.BasicConsumeOK](old)
	_, err = b.Publisher.Channel(t).QueueDelete(q, false, false, false)
	harness.Check(t, err)
	if tag := harness.Next(t, cancels); tag != "c" {
		t.Fatalf("%q was cancelled", tag)
	}
	old.ExpectQuiet()
}

func Test091AStalledConsumerHoldsBackOnlyItself(t *testing.T) {
	t.Parallel()
	const n = 600 // of 64 KiB, which is more than sockets and windows hold
	b := harness.Shared(t)
	ch, stalled := b.Publisher.ConfirmChannel(t), raw091.Open(t, b.Consumer)
	x, slow, fast := harness.Exchange(t, ch, "fanout"), harness.Queue(t, ch, nil), harness.Queue(t, ch, nil)
	harness.Check(t, errors.Join(ch.QueueBind(slow, "", x, false, nil), ch.QueueBind(fast, "", x, false, nil)))
	stalled.Send(&codec091.BasicConsume{Queue: slow, NoAck: true})
	raw091.Expect[*codec091.BasicConsumeOK](stalled)
	deliveries, err := b.Consumer.Channel(t).Consume(fast, "", true, false, false, false, nil)
	harness.Check(t, err)
	for range n {
		harness.Publish(t, ch, x, "", amqp091.Publishing{Body: make([]byte, 64<<10)})
		harness.Next(t, deliveries)
	}
	if depth := harness.Depth(t, ch, slow); depth < n/2 {
		t.Fatalf("only %d of %d messages wait in the stalled consumer's queue", depth, n)
	}
	stalled.ExpectDeliveries(n)
}

func Test091DeathHeaders(t *testing.T) {
	t.Parallel()
	b := harness.Shared(t)
	ch, reader := b.Publisher.ConfirmChannel(t), b.Consumer.Channel(t)
	into := func(queue string) amqp091.Table {
		return amqp091.Table{"x-dead-letter-exchange": "", "x-dead-letter-routing-key": queue}
	}
	dead := harness.Queue(t, ch, nil)
	second := harness.Queue(t, ch, into(dead))
	first := harness.Queue(t, ch, into(second))
	harness.Publish(t, ch, "", first, amqp091.Publishing{Expiration: "1", Headers: amqp091.Table{"CC": []any{"seen"}, "BCC": []any{"hidden"}}})
	deliveries := harness.Consume(t, reader, second)

	var d amqp091.Delivery
	for count := int64(1); count <= 2; count++ { // a republished history goes on counting
		harness.Check(t, harness.Next(t, deliveries).Reject(false))
		d = harness.Get(t, reader, dead)
		harness.Publish(t, ch, "", second, amqp091.Publishing{Headers: d.Headers})
		deaths, _ := d.Headers["x-death"].([]any)
		for _, death := range deaths {
			if at, _ := death.(amqp091.Table)["time"].(time.Time); time.Since(at).Abs() > time.Hour {
				t.Fatalf("death %v has no plausible time", death)
			}
			delete(death.(amqp091.Table), "time")
		}
		if len(deaths) != 2 || d.Expiration != "" {
			t.Fatalf("got %+v", d)
		}
		if newest := deaths[0].(amqp091.Table); newest["count"] != count || newest["reason"] != "rejected" || newest["queue"] != second {
			t.Fatalf("the newest death is %v", newest)
		}
		oldest := amqp091.Table{
			"count": int64(1), "reason": "expired", "queue": first, "exchange": "", "routing-keys": []any{first, "seen"}, "original-expiration": "1",
		}
		if !reflect.DeepEqual(deaths[1], oldest) {
			t.Fatalf("the oldest death is %v", deaths[1])
		}
	}
	for name, want := range map[string]any{
		"x-first-death-queue": first, "x-first-death-reason": "expired", "x-first-death-exchange": "",
		"x-last-death-queue": second, "x-last-death-reason": "rejected", "x-last-death-exchange": "",
	} {
		if d.Headers[name] != want {
			t.Errorf("%s is %v, want %v", name, d.Headers[name], want)
		}
	}
}

func Test091DeliveryCount(t *testing.T) {
	t.Parallel()
	b := harness.Shared(t)
	ch := b.Publisher.ConfirmChannel(t)
	q := harness.Queue(t, ch, amqp091.Table{"x-queue-type": "quorum", "x-delivery-limit": 2})
	harness.Publish(t, ch, "", q, amqp091.Publishing{})
	harness.Publish(t, ch, "", q, amqp091.Publishing{})
	reader := b.Consumer.Channel(t)
	harness.Check(t, reader.Qos(1, 0, false))
	deliveries := harness.Consume(t, reader, q)
	for _, want := range []any{nil, int64(1), int64(2), nil} {
		d := harness.Next(t, deliveries)
		if got := d.Headers["x-delivery-count"]; got != want {
			t.Fatalf("x-delivery-count is %v, want %v", got, want)
		}
		harness.Check(t, d.Reject(true))
	}
}
