package bridge

import (
	"net/url"
	"testing"
	"time"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// A note is a message as a client of either protocol can send it.
type note struct {
	key, body string
	headers   map[string]any
}

type delivery struct{ exchange, key, body string }

// A client publishes and consumes over one protocol.
type client struct {
	name     string
	publish  func(t *testing.T, e *harness.Endpoint, exchange string, notes ...note)
	consumer func(t *testing.T, e *harness.Endpoint, queue string) (next func() delivery)
}

func client091() client {
	return client{
		name: "091",
		publish: func(t *testing.T, e *harness.Endpoint, exchange string, notes ...note) {
			ch := e.ConfirmChannel(t)
			for _, n := range notes {
				harness.Publish(t, ch, exchange, n.key, amqp091.Publishing{Headers: n.headers, Body: []byte(n.body)})
			}
		},
		consumer: func(t *testing.T, e *harness.Endpoint, queue string) func() delivery {
			deliveries := harness.Consume(t, e.Channel(t), queue)
			return func() delivery {
				d := harness.Next(t, deliveries)
				harness.Check(t, d.Ack(false))
				return delivery{d.Exchange, d.RoutingKey, string(d.Body)}
			}
		},
	}
}

func client10() client {
	return client{
		name: "10",
		publish: func(t *testing.T, e *harness.Endpoint, exchange string, notes ...note) {
			sender := e.Sender(t, "", nil)
			for _, n := range notes {
				to := "/exchanges/" + exchange + "/" + url.PathEscape(n.key)
				if exchange == "" {
					to = "/queues/" + n.key
				}
				m := amqp10.NewMessage([]byte(n.body))
				m.Properties, m.ApplicationProperties = &amqp10.MessageProperties{To: &to}, n.headers
				harness.Outcome(t, sender, m)
			}
		},
		consumer: func(t *testing.T, e *harness.Endpoint, queue string) func() delivery {
			receiver := e.Receiver(t, "/queues/"+queue, nil)
			return func() delivery {
				m := harness.Accept(t, receiver)
				exchange, _ := m.Annotations["x-exchange"].(string)
				key, _ := m.Annotations["x-routing-key"].(string)
				return delivery{exchange, key, string(m.GetData())}
			}
		},
	}
}

// eachDirection runs a test for each pair of publishing and consuming protocol.
func eachDirection(t *testing.T, name string, test func(t *testing.T, from, to client)) {
	clients := []client{client091(), client10()}
	for _, from := range clients {
		for _, to := range clients {
			t.Run(name+from.name+"-to-"+to.name, func(t *testing.T) {
				t.Parallel()
				test(t, from, to)
			})
		}
	}
}

func TestBridgeRoutesThroughEachExchangeType(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name, kind, bindingKey string
		args                   amqp091.Table
		behindFanout           bool
		miss, hit              note // miss is sent only if it has a body
	}{
		{name: "default"},
		{name: "direct", kind: "direct", bindingKey: "a/b c", miss: note{key: "a", body: "miss"}, hit: note{key: "a/b c"}},
		{name: "fanout", kind: "fanout", bindingKey: "ignored", hit: note{key: "any"}},
		{name: "topic", kind: "topic", bindingKey: "*.eu.#", miss: note{key: "eu.new", body: "miss"}, hit: note{key: "order.eu.new.1"}},
		{
			name: "headers", kind: "headers", args: amqp091.Table{"x-match": "all", "region": "eu", "tier": int16(2), "urgent": nil},
			miss: note{body: "miss", headers: map[string]any{"region": "eu", "tier": int64(2)}},
			hit:  note{headers: map[string]any{"region": "eu", "tier": int64(2), "urgent": false}},
		},
		{name: "hash", kind: "x-consistent-hash", bindingKey: "1", hit: note{key: "customer-7"}},
		{name: "exchange", kind: "topic", bindingKey: "a.*", behindFanout: true, miss: note{key: "b.1", body: "miss"}, hit: note{key: "a.1"}},
	} {
		eachDirection(t, c.name+"-", func(t *testing.T, from, to client) {
			b := harness.Shared(t)
			ch := b.Publisher.Channel(t)
			queue, exchange, hit := harness.Queue(t, ch, nil), "", c.hit
			if c.kind == "" {
				hit.key = queue
			} else {
				exchange = harness.Exchange(t, ch, c.kind)
				harness.Check(t, ch.QueueBind(queue, c.bindingKey, exchange, false, c.args))
			}
			if c.behindFanout {
				front := harness.Exchange(t, ch, "fanout")
				harness.Check(t, ch.ExchangeBind(exchange, "", front, false, nil))
				exchange = front
			}
			first, second := hit, hit
			first.body, second.body = "first", "second"
			notes := []note{first, second}
			if c.miss.body != "" {
				notes = []note{first, c.miss, second}
			}
			from.publish(t, b.Publisher, exchange, notes...)
			next := to.consumer(t, b.Consumer, queue)
			for _, body := range []string{"first", "second"} {
				if got, want := next(), (delivery{exchange, hit.key, body}); got != want {
					t.Fatalf("got %+v, want %+v", got, want)
				}
			}
		})
	}
}

func TestBridgeCarriesBodiesOfManyFrames(t *testing.T) {
	t.Parallel()
	large := make([]byte, 1<<20)
	for i := range large {
		large[i] = byte(i % 251)
	}
	eachDirection(t, "", func(t *testing.T, from, to client) {
		b := harness.Shared(t)
		queue := harness.Queue(t, b.Publisher.Channel(t), nil)
		notes := []note{{key: queue, body: "before"}, {key: queue, body: string(large)}, {key: queue}, {key: queue, body: "after"}}
		from.publish(t, b.Publisher, "", notes...)
		next := to.consumer(t, b.Consumer, queue)
		for i, n := range notes {
			if got := next().body; got != n.body {
				t.Fatalf("message %d has %d bytes that differ from the %d sent", i, len(got), len(n.body))
			}
		}
	})
}

func TestBridgeHeaderBindingsReadFieldsAndAnnotations(t *testing.T) {
	t.Parallel()
	b := harness.Shared(t)
	ch := b.Publisher.Channel(t)
	queue, exchange := harness.Queue(t, ch, nil), harness.Exchange(t, ch, "headers")
	harness.Check(t, ch.QueueBind(queue, "", exchange, false, amqp091.Table{"x-match": "all-with-x", "x-amqp10-subject": "order", "x-tenant": "a"}))
	sender := b.Publisher.Sender(t, "/exchanges/"+exchange, nil)
	for _, subject := range []string{"refund", "order"} {
		harness.Outcome(t, sender, &amqp10.Message{
			Annotations: amqp10.Annotations{"x-tenant": "a"}, Properties: &amqp10.MessageProperties{Subject: &subject}, Value: subject,
		})
	}
	harness.Equal(t, string(harness.Get(t, b.Consumer.Channel(t), queue).Body), "order", "the first routed body")
}

func TestBridgeFiltersRead091Messages(t *testing.T) {
	t.Parallel()
	for name, filter := range map[string]amqp10.LinkFilter{
		"selector":    amqp10.NewSelectorFilter("JMSType = 'order' AND JMSPriority = 7 AND total BETWEEN 10 AND 20"),
		"sql":         amqp10.NewLinkFilter("sql", 0x120, "p.reply_to = '/queues/replies' AND total > 10 AND p.creation_time < UTC()"),
		"properties":  amqp10.NewLinkFilter("properties", 0x173, map[amqp10.Symbol]any{"message-id": sampleUUID(), "group-id": "&p:sh"}),
		"application": amqp10.NewLinkFilter("application", 0x174, map[string]any{"total": uint64(15)}),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			q := newCrossing(t, nil).publish091(amqp091.Publishing{Headers: amqp091.Table{"total": int32(5)}, Body: []byte("miss")})
			q.publish091(amqp091.Publishing{
				Headers: amqp091.Table{"total": int32(15)}, Type: "order", Priority: 7, ReplyTo: "replies", MessageId: sampleURN,
				AppId: "shop", Timestamp: time.Unix(1700000000, 0), Body: []byte("hit"),
			})
			receiver := q.Consumer.Receiver(t, "/queues/"+q.name, &amqp10.ReceiverOptions{Filters: []amqp10.LinkFilter{filter}})
			harness.Equal(t, string(harness.Accept(t, receiver).GetData()), "hit", "the selected body")
			harness.Equal(t, string(q.get091().Body), "miss", "the body left over")
		})
	}
}
