package amqp10

import (
	"testing"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/raw10"
)

func Test10Filters(t *testing.T) {
	t.Parallel()
	for name, filter := range map[string]amqp10.LinkFilter{
		"selector":    amqp10.NewSelectorFilter("colour = 'red'"),
		"sql":         amqp10.NewLinkFilter("sql-filter", 0x120, "properties.subject = 'red'"),
		"properties":  amqp10.NewLinkFilter("amqp:properties-filter", 0, map[amqp10.Symbol]any{"message-id": amqp10.UUID{'r'}}),
		"application": amqp10.NewLinkFilter("any name", 0x174, map[string]any{"colour": "red"}),
	} {
		t.Run(name, func(t *testing.T) {
			q := newQueue10(t, nil)
			sender := q.Publisher.Sender(t, q.address, nil)
			for _, colour := range []string{"blue", "red", "green"} {
				m := amqp10.NewMessage([]byte(colour))
				m.Properties = &amqp10.MessageProperties{MessageID: amqp10.UUID{colour[0]}, Subject: &colour}
				m.ApplicationProperties = map[string]any{"colour": colour}
				harness.Send(t, sender, m)
			}
			receiver := q.Consumer.Receiver(t, q.address, &amqp10.ReceiverOptions{Filters: []amqp10.LinkFilter{filter}})
			harness.Equal(t, string(harness.Accept(t, receiver).GetData()), "red")
			q.take("blue", "green")
		})
	}
}

func Test10Browsing(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	q.fill("a", "b")
	r := raw10.Open(t, q.Consumer)
	attach := raw10.ReceiverAttach(q.address)
	attach.Source.DistributionMode = codec10.DistributeCopy
	harness.Equal(t, r.Attach(attach).Source.DistributionMode, codec10.DistributeCopy)
	r.Send(r.LinkFlow(0, 0, 5))
	first, last := r.Receive("a"), r.Receive("b")
	r.Send(&codec10.Disposition{Role: true, First: first, Last: codec10.Some(last), State: codec10.State{Kind: codec10.DescAccepted}})
	raw10.Expect[codec10.Disposition](r)
	q.take("a", "b")
}

func Test10StreamFilters(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, amqp091.Table{"x-queue-type": "stream"})
	sender := q.Publisher.Sender(t, q.address, nil)
	for i, value := range []string{"a", "b", "a"} {
		harness.Send(t, sender, &amqp10.Message{Annotations: amqp10.Annotations{"x-stream-filter-value": value}, Value: int64(i)})
	}
	receiver := q.Consumer.Receiver(t, q.address, &amqp10.ReceiverOptions{Filters: []amqp10.LinkFilter{
		amqp10.NewLinkFilter("rabbitmq:stream-offset-spec", 0, uint64(1)),
		amqp10.NewLinkFilter("rabbitmq:stream-filter", 0, []string{"a"}),
	}})
	harness.Equal[any](t, receiver.LinkSourceFilterValue("rabbitmq:stream-offset-spec"), uint64(1))
	m := harness.Accept(t, receiver)
	harness.Equal(t, []any{m.Value, m.Annotations["x-stream-offset"]}, []any{int64(2), int64(2)})
}
