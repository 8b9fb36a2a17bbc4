package stored

import (
	"fmt"
	"strings"
	"time"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// millennium is every stored wait, in milliseconds, so that none runs out.
const millennium int64 = 31_000_000_000_000

func storedMessage(body string, headers amqp091.Table) amqp091.Publishing {
	return amqp091.Publishing{DeliveryMode: amqp091.Persistent, Headers: headers, Body: []byte(body)}
}

// filled declares a queue with those messages, and returns a channel in confirm mode.
func (s storedRig) filled(queue string, args amqp091.Table, bodies ...string) *amqp091.Channel {
	s.T.Helper()
	ch := s.node.ConfirmChannel(s.T)
	s.declareQueue(ch, queue, args)
	s.put(ch, queue, bodies...)
	return ch
}

func (s storedRig) put(ch *amqp091.Channel, queue string, bodies ...string) {
	s.T.Helper()
	for _, body := range bodies {
		harness.Publish(s.T, ch, "", queue, storedMessage(body, nil))
	}
}

// hold takes the next message, and leaves it unacknowledged.
func (s storedRig) hold(ch *amqp091.Channel, queue string) amqp091.Delivery {
	s.T.Helper()
	d, found, err := ch.Get(queue, false)
	harness.Check(s.T, err)
	harness.Equal(s.T, found, true)
	return d
}

// takes requires that a queue has exactly those messages, and empties it.
func (s storedRig) takes(ch *amqp091.Channel, queue string, bodies ...string) (taken []amqp091.Delivery) {
	s.T.Helper()
	harness.AwaitDepth(s.T, ch, queue, len(bodies))
	for i, body := range bodies {
		taken = append(taken, harness.Get(s.T, ch, queue))
		if string(taken[i].Body) != body {
			s.T.Fatalf("message %d of %q is %.40q, want %.40q", i, queue, taken[i].Body, body)
		}
	}
	return taken
}

// everyProperty091 lacks an expiration, since that cannot exceed ten years.
func everyProperty091() amqp091.Publishing {
	return amqp091.Publishing{
		ContentType: "text/plain", ContentEncoding: "identity", DeliveryMode: amqp091.Persistent, Priority: 3, CorrelationId: "c", ReplyTo: "r",
		MessageId: "m", Timestamp: time.Unix(1_000_000_000, 0), Type: "t", UserId: "guest", AppId: "a",
		Headers: everyValue091(), Body: []byte("from 0-9-1"),
	}
}

func everyValue091() amqp091.Table {
	return amqp091.Table{
		"nil": nil, "bool": true, "int8": int8(-8), "uint8": uint8(8), "int16": int16(-16), "uint16": uint16(16), "int32": int32(-32),
		"uint32": uint32(32), "int64": int64(-64), "float32": float32(0.5), "float64": 0.25, "string": "é", "bytes": []byte{0, 255},
		"time": time.Unix(1_000_000_000, 0), "decimal": amqp091.Decimal{Scale: 2, Value: 314}, "array": []any{int32(1), "a"}, "table": amqp091.Table{"k": "v"},
	}
}

func everySection10() *amqp10.Message {
	return &amqp10.Message{
		Header:                &amqp10.MessageHeader{Durable: true, Priority: 7},
		Annotations:           amqp10.Annotations{"x-opt-note": "n"},
		Properties:            &amqp10.MessageProperties{MessageID: uint64(9), CorrelationID: amqp10.UUID{1}, Subject: new("s"), GroupID: new("g")},
		ApplicationProperties: map[string]any{"n": int16(-3)},
		Value:                 map[string]any{"list": []any{"a", true}},
		Footer:                amqp10.Annotations{"x-sum": []byte{1}},
	}
}

func messageExhibits() map[string]exhibit {
	large := strings.Repeat("a large body ", 4000)
	return map[string]exhibit{
		"message-0-9-1": {func(s storedRig) {
			ch := s.filled("from-091", everyValue091()) // arguments are stored in an encoding of our own
			for range 2 {
				harness.Publish(s.T, ch, "", "from-091", everyProperty091())
			}
		}, func(s storedRig) {
			d := harness.Get(s.T, s.node.Channel(s.T), "from-091")
			harness.Equal(s.T, amqp091.Publishing{
				ContentType: d.ContentType, ContentEncoding: d.ContentEncoding, DeliveryMode: d.DeliveryMode, Priority: d.Priority,
				CorrelationId: d.CorrelationId, ReplyTo: d.ReplyTo, Expiration: d.Expiration, MessageId: d.MessageId, Timestamp: d.Timestamp,
				Type: d.Type, UserId: d.UserId, AppId: d.AppId, Headers: d.Headers, Body: d.Body,
			}, everyProperty091())
			harness.Equal(s.T, string(harness.Accept(s.T, s.node.Receiver(s.T, "/queues/from-091", nil)).GetData()), "from 0-9-1")
			s.wantJSON("GET queues/$V/from-091", `{"arguments": {"bool": true, "int8": -8, "uint8": 8, "int16": -16, "uint16": 16, "int32": -32, "uint32": 32,
				"int64": -64, "float32": 0.5, "float64": 0.25, "string": "é", "decimal": 3.14, "array": [1, "a"], "table": {"k": "v"}}}`)
		}},

		"message-1.0": {func(s storedRig) {
			sender := s.node.Sender(s.T, "from-10", nil)
			harness.Send(s.T, sender, &amqp10.Message{Header: &amqp10.MessageHeader{Durable: true}, Data: [][]byte{[]byte("from 1.0")}})
			harness.Send(s.T, sender, everySection10())
		}, func(s storedRig) {
			harness.Equal(s.T, string(harness.Get(s.T, s.node.Channel(s.T), "from-10").Body), "from 1.0")
			sections := func(m *amqp10.Message) []any {
				return []any{m.Header.Durable, m.Header.Priority, m.Annotations["x-opt-note"], m.Properties, m.ApplicationProperties, m.Value, m.Footer}
			}
			harness.Equal(s.T, sections(harness.Accept(s.T, s.node.Receiver(s.T, "/queues/from-10", nil))), sections(everySection10()))
		}},

		"deliveries": {func(s storedRig) {
			ch := s.filled("work", amqp091.Table{"x-queue-type": "quorum"}, "purged")
			_, err := ch.QueuePurge("work", false)
			harness.Check(s.T, err)
			s.put(ch, "work", "held", "acked", "requeued")
			harness.Publish(s.T, ch, "", "work", amqp091.Publishing{Body: []byte("not marked persistent")})
			s.hold(ch, "work")
			harness.Check(s.T, s.hold(ch, "work").Ack(false))
			for range 2 {
				harness.Check(s.T, s.hold(ch, "work").Reject(true))
			}
			harness.AwaitDepth(s.T, ch, "work", 2)
		}, func(s storedRig) {
			d := s.takes(s.node.Channel(s.T), "work", "held", "requeued", "not marked persistent")
			harness.Equal(s.T, []any{d[0].Redelivered, d[1].Redelivered, fmt.Sprint(d[1].Headers["x-delivery-count"])}, []any{true, true, "2"})
		}},

		"stream": {func(s storedRig) {
			args := amqp091.Table{"x-queue-type": "stream", "x-max-age": "1000Y", "x-max-length-bytes": 2000}
			s.filled("log", args, strings.Repeat("trimmed ", 150), strings.Repeat("1", 1200), "2")
		}, func(s storedRig) {
			ch := s.node.ConfirmChannel(s.T)
			s.put(ch, "log", "3")
			harness.Check(s.T, ch.Qos(10, 0, false))
			deliveries, err := ch.Consume("log", "", false, false, false, false, amqp091.Table{"x-stream-offset": "first"})
			harness.Check(s.T, err)
			for offset := int64(1); offset <= 3; offset++ {
				d := harness.Next(s.T, deliveries)
				harness.Equal(s.T, []any{d.Headers["x-stream-offset"], string(d.Body[:1])}, []any{offset, fmt.Sprint(offset)})
			}
		}},

		"priorities": {func(s storedRig) {
			ch := s.filled("ranked", amqp091.Table{"x-max-priority": 9})
			for i, priority := range []uint8{1, 9, 5, 9} {
				m := storedMessage(fmt.Sprint(i), nil)
				m.Priority = priority
				harness.Publish(s.T, ch, "", "ranked", m)
			}
		}, func(s storedRig) { s.takes(s.node.Channel(s.T), "ranked", "1", "3", "2", "0") }},

		"expiry": {func(s storedRig) {
			s.filled("expiring", amqp091.Table{"x-message-ttl": 2 * millennium}, "later")
			harness.Send(s.T, s.node.Sender(s.T, "/queues/expiring", nil), &amqp10.Message{
				Header: &amqp10.MessageHeader{Durable: true}, Data: [][]byte{[]byte("sooner")},
				Properties: &amqp10.MessageProperties{AbsoluteExpiryTime: new(time.UnixMilli(millennium))},
			})
		}, func(s storedRig) {
			s.wantJSON("GET queues/$V/expiring", fmt.Sprintf(`{"messages": 2, "arguments": {"x-message-ttl": %d}}`, 2*millennium))
			receiver := s.node.Receiver(s.T, "/queues/expiring", nil)
			harness.Equal(s.T, string(harness.Accept(s.T, receiver).GetData()), "later")
			harness.Equal(s.T, harness.Accept(s.T, receiver).Properties.AbsoluteExpiryTime.UnixMilli(), millennium)
		}},

		"groups": {func(s storedRig) {
			ch := s.filled("grouped", amqp091.Table{"x-message-groups": true})
			for _, body := range []string{"a1", "a2", "b1"} {
				harness.Publish(s.T, ch, "", "grouped", storedMessage(body, amqp091.Table{"x-group-id": body[:1]}))
			}
			s.eachGroupHasAConsumer()
		}, storedRig.eachGroupHasAConsumer},

		"delays": {func(s storedRig) {
			ch := s.filled("postponed", nil)
			s.declareExchange(ch, "later", "x-delayed-message", amqp091.Table{"x-delayed-type": "topic"})
			harness.Publish(s.T, ch, "later", "k", storedMessage("in the exchange", amqp091.Table{"x-delay": millennium}))
			harness.Send(s.T, s.node.Sender(s.T, "/queues/postponed", nil), &amqp10.Message{
				Header: &amqp10.MessageHeader{Durable: true}, Annotations: amqp10.Annotations{"x-opt-delivery-delay": millennium}, Data: [][]byte{[]byte("in the queue")},
			})
		}, func(s storedRig) {
			s.Want(200, "GET exchanges/$V/later/delayed", nil, "in the exchange")
			s.Want(200, "GET queues/$V/postponed/delayed", nil, "in the queue")
			s.wantJSON("GET queues/$V/postponed", `{"messages": 0, "messages_delayed": 1}`)
		}},

		"retries": {func(s storedRig) {
			ch := s.filled("retrying", amqp091.Table{"x-delayed-retry-type": "all", "x-delayed-retry-min": millennium}, "waits", "passes")
			harness.Check(s.T, s.hold(ch, "retrying").Reject(true))
			harness.AwaitDepth(s.T, ch, "retrying", 1)
		}, func(s storedRig) {
			s.takes(s.node.Channel(s.T), "retrying", "passes")
			s.wantJSON("GET queues/$V/retrying", `{"messages": 1, "messages_retrying": 1}`)
		}},

		"deduplication": {func(s storedRig) {
			ch := s.filled("unique-while-queued", amqp091.Table{"x-message-deduplication": true})
			s.declareQueue(ch, "unique-in-window", amqp091.Table{"x-message-deduplication": true, "x-cache-ttl": millennium})
			s.declareQueue(ch, "behind-unique", nil)
			s.declareExchange(ch, "unique", "x-message-deduplication", amqp091.Table{"x-cache-size": 10, "x-cache-ttl": millennium})
			harness.Check(s.T, ch.QueueBind("behind-unique", "", "unique", false, nil))
			s.offerKey(ch, "old")
			s.takes(ch, "unique-in-window", "old")
			harness.AwaitDepth(s.T, ch, "unique-in-window", 0)
		}, func(s storedRig) {
			ch := s.node.ConfirmChannel(s.T)
			s.offerKey(ch, "old")
			s.offerKey(ch, "new")
			s.takes(ch, "unique-while-queued", "old", "new")
			s.takes(ch, "unique-in-window", "new")
			s.takes(ch, "behind-unique", "old", "new")
		}},

		"dead-letters": {func(s storedRig) {
			ch := s.filled("dead", nil)
			s.declareQueue(ch, "dying", amqp091.Table{"x-dead-letter-exchange": "", "x-dead-letter-routing-key": "dead"})
			harness.Publish(s.T, ch, "", "dying", storedMessage("rejected", amqp091.Table{"CC": []any{"copy"}, "BCC": []any{"hidden"}}))
			harness.Check(s.T, s.hold(ch, "dying").Reject(false))
			harness.AwaitDepth(s.T, ch, "dead", 1)
		}, func(s storedRig) {
			headers := s.takes(s.node.Channel(s.T), "dead", "rejected")[0].Headers
			death := headers["x-death"].([]any)[0].(amqp091.Table)
			harness.Equal(s.T, []any{death["queue"], death["reason"], death["count"], death["routing-keys"], headers["BCC"]},
				[]any{"dying", "rejected", int64(1), []any{"dying", "copy"}, nil})
		}},

		"shared-body": {func(s storedRig) {
			ch := s.node.ConfirmChannel(s.T)
			for _, queue := range []string{"large-1", "large-2", "large-3"} {
				s.declareQueue(ch, queue, nil)
				harness.Check(s.T, ch.QueueBind(queue, "large", "amq.direct", false, nil))
			}
			harness.Publish(s.T, ch, "amq.direct", "large", storedMessage(large, nil))
			s.takes(ch, "large-1", large)
			harness.AwaitDepth(s.T, ch, "large-1", 0)
		}, func(s storedRig) {
			ch := s.node.Channel(s.T)
			s.takes(ch, "large-1")
			s.takes(ch, "large-2", large)
			s.takes(ch, "large-3", large)
		}},
	}
}

// eachGroupHasAConsumer leaves the first message of each group unacknowledged.
func (s storedRig) eachGroupHasAConsumer() {
	for _, body := range []string{"a1", "b1"} {
		ch := s.node.Channel(s.T)
		harness.Check(s.T, ch.Qos(1, 0, false))
		deliveries, err := ch.Consume("grouped", body, false, false, false, false, nil) // the default tag holds the test's path
		harness.Check(s.T, err)
		harness.Equal(s.T, string(harness.Next(s.T, deliveries).Body), body)
	}
	s.wantJSON("GET queues/$V/grouped", `{"messages": 3}`)
}

func (s storedRig) offerKey(ch *amqp091.Channel, key string) {
	for _, to := range [][2]string{{"", "unique-while-queued"}, {"", "unique-in-window"}, {"unique", ""}} {
		harness.Publish(s.T, ch, to[0], to[1], storedMessage(key, amqp091.Table{"x-deduplication-header": key}))
	}
}
