package amqp091

import (
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// These tests hold what test/differential has shown of RabbitMQ, and need none.

func TestRabbitMQDropsLineBreaksOnlyFromTopology(t *testing.T) {
	t.Parallel()
	e := harness.Shared(t).Publisher
	ch, name := e.ConfirmChannel(t), harness.Name(t)
	broken := name + "\r\n"
	q, err := ch.QueueDeclare(broken, true, false, false, false, nil)
	harness.Check(t, err)
	if q.Name != name {
		t.Fatalf("declared %q", q.Name)
	}
	harness.Check(t, ch.QueueBind(broken, name, "amq.direct\n", false, nil))
	harness.Publish(t, ch, "amq.direct", name, amqp091.Publishing{})

	_, _, err = e.Channel(t).Get(broken, true)
	refused091(t, err, 404, "NOT_FOUND - no queue")
	_, err = e.Channel(t).Consume(broken, "", true, false, false, false, nil)
	refused091(t, err, 404, "NOT_FOUND - no queue")
	_, err = e.Channel(t).QueuePurge(broken, false)
	refused091(t, err, 404, "NOT_FOUND - no queue")
	if deleted, err := ch.QueueDelete(broken, false, false, false); err != nil || deleted != 1 {
		t.Fatalf("deleted %d messages, %v", deleted, err)
	}
}

func TestRabbitMQIgnoresDurableOnAnExclusiveQueue(t *testing.T) {
	t.Parallel()
	ch, name := harness.Shared(t).Publisher.Channel(t), harness.Name(t)
	for _, durable := range []bool{true, false} {
		_, err := ch.QueueDeclare(name, durable, false, true, false, nil)
		harness.Check(t, err)
	}
}

func TestRabbitMQLocksOnlyTheBindingsThatExist(t *testing.T) {
	t.Parallel()
	b := harness.Shared(t)
	owner, other := b.Consumer.Channel(t), b.Publisher.Channel(t)
	q, err := owner.QueueDeclare("", false, false, true, false, nil)
	harness.Check(t, err)
	x := harness.Exchange(t, owner, "direct")
	harness.Check(t, owner.QueueBind(q.Name, "bound", x, false, nil))
	harness.Check(t, other.QueueUnbind(q.Name, "absent", x, nil))
	refused091(t, other.QueueUnbind(q.Name, "bound", x, nil), 405, "RESOURCE_LOCKED")
}

func TestRabbitMQWordsAnInequivalentArgument(t *testing.T) {
	t.Parallel()
	e := harness.Shared(t).Publisher
	q := harness.Queue(t, e.Channel(t), amqp091.Table{"x-message-ttl": int32(1000)})
	for want, args := range map[string]amqp091.Table{
		"received '5' but current is '1000'":                                {"x-message-ttl": int64(5)},
		"received none but current is the value '1000' of type 'signedint'": {},
	} {
		_, err := e.Channel(t).QueueDeclare(q, true, false, false, false, args)
		refused091(t, err, 406, "PRECONDITION_FAILED - inequivalent arg 'x-message-ttl' for queue '"+q+"' in vhost '/': "+want)
	}
}

func TestRabbitMQTakesAnyNegativeDeliveryLimitAsNone(t *testing.T) {
	t.Parallel()
	ch := harness.Shared(t).Publisher.ConfirmChannel(t)
	for limit, want := range map[any]int{nil: 21, int32(-2): 30} {
		args := amqp091.Table{"x-queue-type": "quorum"}
		if limit != nil {
			args["x-delivery-limit"] = limit
		}
		q := harness.Queue(t, ch, args)
		harness.Publish(t, ch, "", q, amqp091.Publishing{})
		got := 0
		for ; got < 30; got++ {
			d, found, err := ch.Get(q, false)
			harness.Check(t, err)
			if !found {
				break
			}
			harness.Check(t, d.Reject(true))
		}
		if got != want {
			t.Errorf("limit %v allowed %d deliveries, want %d", limit, got, want)
		}
	}
}

func TestRabbitMQNamesTheExchangeOfTheLastDeath(t *testing.T) {
	t.Parallel()
	b := harness.Shared(t)
	ch := b.Publisher.ConfirmChannel(t)
	retry := harness.Exchange(t, ch, "fanout")
	q := harness.Queue(t, ch, amqp091.Table{"x-dead-letter-exchange": retry})
	harness.Check(t, ch.QueueBind(q, "", retry, false, nil))
	harness.Publish(t, ch, "", q, amqp091.Publishing{})
	deliveries := harness.Consume(t, b.Consumer.Channel(t), q)
	for range 2 {
		harness.Check(t, harness.Next(t, deliveries).Reject(false))
	}
	h := harness.Next(t, deliveries).Headers
	death := h["x-death"].([]any)[0].(amqp091.Table)
	if death["count"] != int64(2) || death["exchange"] != "" || h["x-first-death-exchange"] != "" || h["x-last-death-exchange"] != retry {
		t.Fatalf("got %v", h)
	}
}
