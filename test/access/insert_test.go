package access

import (
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func insertInto(ch *amqp091.Channel, queue string) error {
	return harness.ErrorOf(ch.QueueDeclarePassive(queue, false, false, false, false, amqp091.Table{"x-tandemq-insert": true}))
}

func Test091InsertKeepsTheRouteAndDoesNotFollowIt(t *testing.T) {
	t.Parallel()
	b := harness.Shared(t)
	ch, reader := b.Publisher.ConfirmChannel(t), b.Consumer.Channel(t)
	x, bound := harness.Exchange(t, ch, "fanout"), harness.Queue(t, ch, nil)
	q := harness.Queue(t, ch, amqp091.Table{"x-message-deduplication": true})
	harness.Check(t, ch.QueueBind(bound, "", x, false, nil))
	harness.Check(t, insertInto(ch, q))
	for _, exchange := range []string{x, "gone", ""} {
		harness.Publish(t, ch, exchange, bound, amqp091.Publishing{UserId: "another", MessageId: "same", Headers: amqp091.Table{"CC": []any{bound}}})
	}
	for _, exchange := range []string{x, "gone", ""} {
		if d := harness.Get(t, reader, q); d.Exchange != exchange || d.RoutingKey != bound || d.UserId != "another" {
			t.Errorf("got exchange %q, key %q and user %q, want exchange %q", d.Exchange, d.RoutingKey, d.UserId, exchange)
		}
	}
	if n := harness.Depth(t, reader, bound); n != 0 {
		t.Errorf("%d messages were routed", n)
	}
	closed := ch.NotifyClose(make(chan *amqp091.Error, 1))
	harness.Must(reader.QueueDelete(q, false, false, false))(t)
	harness.WantError(t, harness.Next(t, closed), "NOT_FOUND")
}

func Test091InsertIsRefused(t *testing.T) {
	t.Parallel()
	n := newTenant(t, harness.Shared(t))
	inTransaction := n.furnish()
	harness.Check(t, inTransaction.Tx())
	harness.WantError(t, insertInto(inTransaction, "q"), "tx mode")
	harness.WantError(t, insertInto(harness.Must(n.admin.channel())(t), "missing"), "NOT_FOUND")
	harness.WantError(t, insertInto(harness.Must(n.channel())(t), "q"), "ACCESS_REFUSED", "tag")

	n.do("PUT /users/@", object{"password": n.password, "tags": "impersonator"})
	harness.Check(t, insertInto(harness.Must(n.channel())(t), "q"))
	n.permit(".*", "^x$", ".*")
	harness.WantError(t, insertInto(harness.Must(n.channel())(t), "q"), "ACCESS_REFUSED", "amq.default")
}
