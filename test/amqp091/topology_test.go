package amqp091

import (
	"errors"
	"slices"
	"strings"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/raw091"
)

// refused091 requires an error with that code, whose text begins with prefix.
func refused091(t *testing.T, err error, code int, prefix string) {
	t.Helper()
	if !strings.HasPrefix(harness.Refusal(t, err, code), prefix) {
		t.Fatalf("got %v, want %d %q", err, code, prefix)
	}
}

// holds091 empties a queue, and requires exactly these bodies.
func holds091(t *testing.T, ch *amqp091.Channel, queue string, want ...string) {
	t.Helper()
	var got []string
	for {
		d, found, err := ch.Get(queue, true)
		harness.Check(t, err)
		if !found {
			break
		}
		got = append(got, string(d.Body))
	}
	if !slices.Equal(got, want) {
		t.Fatalf("the queue held %q, want %q", got, want)
	}
}

func Test091Routing(t *testing.T) {
	t.Parallel()
	b := harness.Shared(t)
	published := []struct {
		key     string
		headers amqp091.Table
	}{
		{"", nil}, {"a", amqp091.Table{"k": int8(1)}}, {"a.", amqp091.Table{"k": int64(1), "l": "x"}}, {"a.b.c", amqp091.Table{"l": "y"}},
	}
	for _, c := range []struct {
		kind, key string
		args      amqp091.Table
		want      []string
	}{
		{"direct", "a", nil, []string{"a"}},
		{"fanout", "ignored", nil, []string{"", "a", "a.", "a.b.c"}},
		{"topic", "*", nil, []string{"a"}},
		{"topic", "*.*", nil, []string{"a."}},
		{"topic", "a.#", nil, []string{"a", "a.", "a.b.c"}},
		{"topic", "#.c", nil, []string{"a.b.c"}},
		{"headers", "", amqp091.Table{"k": int32(1), "l": "x"}, []string{"a."}},
		{"headers", "", amqp091.Table{"x-match": "any", "k": int32(1), "l": "z"}, []string{"a", "a."}},
		{"headers", "", amqp091.Table{"l": nil}, []string{"a.", "a.b.c"}},
		{"headers", "", amqp091.Table{"x-match": "all"}, []string{"", "a", "a.", "a.b.c"}},
		{"headers", "", amqp091.Table{"x-match": "any"}, nil},
	} {
		t.Run(c.kind, func(t *testing.T) {
			ch := b.Publisher.ConfirmChannel(t)
			q, x := harness.Queue(t, ch, nil), harness.Exchange(t, ch, c.kind)
			harness.Check(t, ch.ExchangeDeclarePassive("amq."+c.kind, c.kind, true, false, false, false, nil))
			harness.Check(t, ch.QueueBind(q, c.key, x, false, c.args))
			for range 2 { // the second time, nothing is bound
				for _, m := range published {
					harness.Publish(t, ch, x, m.key, amqp091.Publishing{Headers: m.headers, Body: []byte(m.key)})
				}
				harness.Check(t, ch.QueueUnbind(q, c.key, x, c.args))
			}
			holds091(t, b.Consumer.Channel(t), q, c.want...)
		})
	}
}

func Test091ExchangeBindingsMayFormACycle(t *testing.T) {
	t.Parallel()
	b := harness.Shared(t)
	ch := b.Publisher.ConfirmChannel(t)
	q, front, back := harness.Queue(t, ch, nil), harness.Exchange(t, ch, "topic"), harness.Exchange(t, ch, "fanout")
	harness.Check(t, errors.Join(
		ch.ExchangeBind(back, "a.*", front, false, nil), ch.ExchangeBind(front, "", back, false, nil), ch.QueueBind(q, "", back, false, nil)))
	harness.Publish(t, ch, front, "a.b", amqp091.Publishing{})
	harness.Check(t, ch.ExchangeUnbind(back, "a.*", front, false, nil))
	harness.Publish(t, ch, front, "a.c", amqp091.Publishing{})
	if d := harness.Get(t, b.Consumer.Channel(t), q); d.Exchange != front || d.RoutingKey != "a.b" || d.MessageCount != 0 {
		t.Fatalf("got %+v", d)
	}
}

func Test091RemovingWhatIsAbsentSucceeds(t *testing.T) {
	t.Parallel()
	r, name := raw091.Open(t, harness.Shared(t).Publisher), harness.Name(t)
	r.Send(&codec091.QueueDelete{Queue: name}, &codec091.ExchangeDelete{Exchange: name}, &codec091.BasicCancel{ConsumerTag: name},
		&codec091.QueueUnbind{Queue: name, Exchange: name}, &codec091.ExchangeUnbind{Source: name, Destination: name})
	r.Expect(&codec091.QueueDeleteOK{}, &codec091.ExchangeDeleteOK{}, &codec091.BasicCancelOK{ConsumerTag: name},
		&codec091.QueueUnbindOK{}, &codec091.ExchangeUnbindOK{})
}

func Test091EquivalentDeclares(t *testing.T) {
	t.Parallel()
	ch := harness.Shared(t).Publisher.Channel(t)
	q := harness.Queue(t, ch, amqp091.Table{"x-max-length": int8(5)})
	_, err := ch.QueueDeclare(q, true, false, false, false, amqp091.Table{"x-max-length": int64(5), "x-queue-type": "classic", "note": "new"})
	harness.Check(t, err)
	quorum := harness.Queue(t, ch, amqp091.Table{"x-queue-type": "quorum"})
	_, err = ch.QueueDeclare(quorum, true, false, false, false, amqp091.Table{"x-queue-type": "classic"})
	refused091(t, err, 406, "PRECONDITION_FAILED - inequivalent arg 'x-queue-type'")
}

func Test091EmptyNamesMeanTheLastQueue(t *testing.T) {
	t.Parallel()
	r := raw091.Open(t, harness.Shared(t).Publisher)
	q := r.Queue()
	if !strings.HasPrefix(q, "amq.gen-") {
		t.Fatalf("the broker named a queue %q", q)
	}
	routed := raw091.Publish(codec091.BasicPublish{Exchange: "amq.direct", RoutingKey: q}, codec091.Properties{}, "")
	r.Write(raw091.On(1, &codec091.QueueBind{Exchange: "amq.direct"}), routed, routed,
		raw091.On(1, &codec091.QueueDeclare{Passive: true}, &codec091.BasicGet{}, &codec091.QueuePurge{}, &codec091.BasicGet{}))
	r.Expect(&codec091.QueueBindOK{}, &codec091.QueueDeclareOK{Queue: q, Messages: 2},
		&codec091.BasicGetOK{DeliveryTag: 1, Exchange: "amq.direct", RoutingKey: q, Messages: 1},
		&codec091.QueuePurgeOK{Messages: 1}, &codec091.BasicGetEmpty{})
}

func Test091TemporaryThingsGoWithTheirUsers(t *testing.T) {
	t.Parallel()
	b := harness.Shared(t)
	conn := b.Publisher.Dial091(t)
	ch, err := conn.Channel()
	harness.Check(t, err)
	exclusive, autoDelete, x := harness.Name(t), harness.Name(t), harness.Name(t)
	_, err = ch.QueueDeclare(exclusive, false, false, true, false, nil)
	harness.Check(t, err)
	_, err = ch.QueueDeclare(autoDelete, false, true, false, false, nil)
	harness.Check(t, errors.Join(err, ch.ExchangeDeclare(x, "fanout", false, true, false, false, nil), ch.QueueBind(autoDelete, "", x, false, nil)))
	harness.Consume(t, ch, autoDelete)
	passive := func(queue string) error {
		_, err := b.Consumer.Channel(t).QueueDeclarePassive(queue, false, false, false, false, nil)
		return err
	}
	harness.Check(t, passive(autoDelete))

	harness.Check(t, ch.Close())
	refused091(t, passive(autoDelete), 404, "NOT_FOUND - no queue")
	refused091(t, b.Consumer.Channel(t).ExchangeDeclarePassive(x, "", false, false, false, false, nil), 404, "NOT_FOUND - no exchange")
	refused091(t, passive(exclusive), 405, "RESOURCE_LOCKED")

	harness.Check(t, conn.Close())
	refused091(t, passive(exclusive), 404, "NOT_FOUND - no queue")
}
