package shovel

import (
	"bytes"
	"fmt"
	"testing"
	"time"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/httpapi"
)

func TestShovelMovesBetweenEveryPairOfProtocols(t *testing.T) {
	t.Parallel()
	sent := amqp091.Publishing{
		Headers: amqp091.Table{
			"text": "a", "small": int16(7), "when": time.Unix(1700000000, 0), "nested": amqp091.Table{"list": []any{true, "b"}}, "x-own": int64(1),
		},
		ContentType: "text/plain", ContentEncoding: "utf-8", DeliveryMode: 2, Priority: 3, CorrelationId: "c", ReplyTo: "answers",
		Expiration: "600000", MessageId: "id", Timestamp: time.Unix(1700000001, 0), Type: "kind", UserId: "guest", AppId: "app",
		Body: bytes.Repeat([]byte("large "), 100_000),
	}
	for _, from := range append(shovelProtocols(), "local") {
		for _, to := range append(shovelProtocols(), "local") {
			for _, remote := range []bool{false, true} {
				t.Run(fmt.Sprint(from, " to ", to, ", remote ", remote), func(t *testing.T) {
					h := httpapi.New(t)
					uri := func(protocol string) string {
						if remote && protocol != "local" {
							return remoteURI(h)
						}
						return localURI(h)
					}
					declareShovel(h, shovelEnd("src", from, uri(from), "in"), shovelEnd("dest", to, uri(to), "out"))
					awaitShovel(h, "running", "") // and it has declared both queues
					ch := h.Channel()
					harness.Publish(t, ch, "", "in", sent)
					h.AwaitReady("out", 1)
					d, _, err := ch.Get("out", true)
					harness.Check(t, err)
					harness.Equal(t, amqp091.Publishing{
						Headers: d.Headers, ContentType: d.ContentType, ContentEncoding: d.ContentEncoding, DeliveryMode: d.DeliveryMode,
						Priority: d.Priority, CorrelationId: d.CorrelationId, ReplyTo: d.ReplyTo, Expiration: d.Expiration, MessageId: d.MessageId,
						Timestamp: d.Timestamp, Type: d.Type, UserId: d.UserId, AppId: d.AppId, Body: d.Body[:len(d.Body)/1000],
					}, func() amqp091.Publishing { m := sent; m.Body = m.Body[:len(m.Body)/1000]; return m }(), "the message")
					h.PublishNumbers("in", 0, 1500)
					if repeats := h.AwaitNumbers("out", 1500); repeats > 0 {
						t.Errorf("%d messages came twice", repeats)
					}
					h.AwaitEmpty("in")
				})
			}
		}
	}
}

func TestShovelHoldsWhatAFullQueueRefuses(t *testing.T) {
	forShovelDestinations(t, func(t *testing.T, h *httpapi.Client, protocol, uri string) {
		h.Declare("in", nil)
		h.Declare("out", api.Table{"x-max-length": 20, "x-overflow": "reject-publish"})
		h.PublishNumbers("in", 0, 100)
		declareShovel(h, inToOut(h, "amqp091", protocol), api.Table{"dest-uri": uri})
		awaitShovel(h, "blocked", "'m20'")
		if repeats := h.AwaitNumbers("out", 100); repeats > 0 {
			t.Errorf("%d messages came twice", repeats)
		}
		h.AwaitEmpty("in")
		awaitShovel(h, "running", "")
	})
}

func TestShovelHoldsWhatIsNotRouted(t *testing.T) {
	forShovelDestinations(t, func(t *testing.T, h *httpapi.Client, protocol, uri string) {
		h.Declare("in", nil)
		h.Declare("out", nil)
		h.PublishNumbers("in", 0, 50)
		declareShovel(h, shovelEnd("src", protocol, localURI(h), "in"), api.Table{"dest-protocol": protocol, "dest-uri": uri}, map[string]api.Table{
			"amqp091": {"dest-exchange": "amq.direct", "dest-exchange-key": "k"}, "amqp10": {"dest-address": "/exchanges/amq.direct/k"},
		}[protocol])
		awaitShovel(h, "blocked", "no queue")
		harness.Check(t, h.Channel().QueueBind("out", "k", "amq.direct", false, nil))
		h.AwaitNumbers("out", 50)
	})
}

func TestShovelMovesMoreThanItMayHold(t *testing.T) {
	h := httpapi.New(t)
	h.Declare("in", nil)
	h.Declare("out", api.Table{"x-max-length": 1, "x-overflow": "reject-publish"})
	ch := h.Channel()
	for range 12 {
		harness.Publish(t, ch, "", "in", amqp091.Publishing{Body: make([]byte, 4<<20)})
	}
	declareShovel(h, inToOut(h, "amqp091", "amqp091"))
	awaitShovel(h, "blocked", "")
	deliveries, err := ch.Consume("out", "", true, false, false, false, nil)
	harness.Check(t, err)
	for range 12 {
		harness.Next(t, deliveries)
	}
	h.AwaitEmpty("in")
}

func TestShovelGetsAsFarAsAMessageThatItCannotRead(t *testing.T) {
	h := httpapi.New(t)
	h.Declare("in", nil)
	h.Declare("out", nil)
	h.PublishNumbers("in", 0, 30)
	const decimalValue = "\x00\x53\x77\x74\x22\x50\x00\x01"
	harness.Publish(t, h.Channel(), "", "in", amqp091.Publishing{Type: "amqp-1.0", Body: []byte(decimalValue)})
	declareShovel(h, inToOut(h, "amqp10", "amqp10"))
	h.AwaitNumbers("out", 30)
	harness.Eventually(t, "all that is ahead to be acknowledged", func() bool { q := h.Queue("in"); return q.Ready+q.Unacked == 1 })
	awaitShovel(h, "blocked", "cannot be read")
}

func TestShovelDeclaresDeletedQueuesAgain(t *testing.T) {
	t.Parallel()
	for _, protocol := range shovelProtocols() {
		t.Run(protocol, func(t *testing.T) {
			h := httpapi.New(t)
			declareShovel(h, inToOut(h, protocol, protocol))
			awaitShovel(h, "running", "")
			for _, queue := range []string{"out", "in"} {
				h.Want(204, "DELETE queues/$V/"+queue, nil)
				exists := func(name string) {
					harness.Eventually(t, name, func() bool { status, _ := h.Do("GET queues/$V/"+name, nil); return status == 200 })
				}
				exists("in")
				h.PublishNumbers("in", 0, 50)
				exists("out")
				h.AwaitNumbers("out", 50)
				h.AwaitEmpty("in")
			}
			declareShovel(h, inToOut(h, protocol, protocol), shovelEnd("dest", protocol, localURI(h), "none"), api.Table{"dest-predeclared": true})
			awaitShovel(h, "terminated", "no queue 'none'")
		})
	}
}

func TestShovelStopsAtAPoisonMessage(t *testing.T) {
	t.Parallel()
	for _, to := range shovelProtocols() {
		t.Run(to, func(t *testing.T) {
			h := httpapi.New(t)
			h.Declare("in", nil)
			h.PublishNumbers("in", 0, 10)
			harness.Publish(t, h.Channel(), "", "in", amqp091.Publishing{MessageId: "bad", UserId: "guest"})
			h.PublishNumbers("in", 10, 20)
			declareShovel(h, inToOut(h, "amqp091", to), api.Table{"dest-uri": remoteURI(h.As("", ".*"))})
			awaitShovel(h, "blocked", "the message with the id 'bad'")
			h.Want(204, "DELETE parameters/shovel/$V/s", nil)
			h.AwaitNumbers("out", 10)
			if left := h.Queue("in").Ready; left != 11 {
				t.Errorf("%d messages are left, want the poison one and the 10 behind it", left)
			}
		})
	}
}

func TestShovelChangesMessagesAsItIsTold(t *testing.T) {
	h := httpapi.New(t)
	h.Declare("out", nil)
	ch := h.Channel()
	harness.Check(t, ch.QueueBind("out", "eu.paid", "amq.direct", false, nil))
	from := api.Table{"src-uri": localURI(h), "src-exchange": "amq.topic", "src-exchange-key": "eu.#"}
	relay := func(keys api.Table) {
		declareShovel(h, from, keys)
		awaitShovel(h, "running", "")
		harness.Publish(t, ch, "amq.topic", "eu.paid", amqp091.Publishing{Body: []byte("1"), AppId: "shop"})
		h.AwaitReady("out", 1)
	}

	relay(api.Table{
		"dest-uri": remoteURI(h), "dest-exchange": "amq.direct", "add-forward-headers": true, "dest-add-timestamp-header": true,
		"publish-properties": api.Table{"delivery_mode": 2, "app_id": "other"},
	})
	d, _, err := ch.Get("out", true)
	harness.Check(t, err)
	hop := d.Headers["x-shovelled"].([]any)[0].(amqp091.Table)
	harness.Equal(t,
		[]any{d.RoutingKey, d.DeliveryMode, d.AppId, hop["shovel-name"], hop["src-exchange"], hop["dest-uri"], d.Headers["x-shovelled-timestamp"].(int64) > 0},
		[]any{"eu.paid", uint8(2), "other", "s", "amq.topic", "amqp://" + h.Broker.Publisher.Addr + "/" + h.VHost, true}, "the 0-9-1 message")

	relay(api.Table{
		"dest-protocol": "amqp10", "dest-uri": localURI(h), "dest-address": "/queues/out", "dest-add-forward-headers": true,
		"dest-properties": api.Table{"subject": "hello"}, "dest-application-properties": api.Table{"n": 1}, "dest-message-annotations": api.Table{"x-a": "b"},
	})
	receiver, err := h.Session().NewReceiver(harness.Context(t), "/queues/out", nil)
	harness.Check(t, err)
	m := harness.Accept(t, receiver)
	harness.Equal(t,
		[]any{m.Properties.Subject, m.Properties.GroupID, m.ApplicationProperties["n"], m.Annotations["x-a"], m.Annotations["x-opt-shovel-name"]},
		[]any{new("hello"), new("shop"), int64(1), "b", "s"}, "the 1.0 message")
}

func TestShovelKeepsTheBodiesOfAMQP10(t *testing.T) {
	h := httpapi.New(t)
	declareShovel(h, inToOut(h, "amqp10", "amqp10"))
	awaitShovel(h, "running", "")
	session := h.Session()
	sender, err := session.NewSender(harness.Context(t), "/queues/in", nil)
	harness.Check(t, err)
	receiver, err := session.NewReceiver(harness.Context(t), "/queues/out", nil)
	harness.Check(t, err)
	for _, sent := range []*amqp10.Message{
		{Value: "text", Properties: &amqp10.MessageProperties{MessageID: uint64(7)}}, {Value: map[string]any{"a": int32(1)}},
		{Sequence: [][]any{{"a"}, {int64(2)}}}, {Data: [][]byte{{1}, {2}}, Footer: amqp10.Annotations{"x-sum": "3"}},
	} {
		harness.Send(t, sender, sent)
		got := harness.Accept(t, receiver)
		got.Header, got.Annotations = nil, nil
		a, _ := got.MarshalBinary()
		if b, _ := sent.MarshalBinary(); !bytes.Equal(a, b) {
			t.Errorf("got %+v, want %+v", got, sent)
		}
	}
}

func TestShovelDeletesItselfWhenItIsDone(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		from  string
		keys  api.Table
		moved int
	}{
		"a count":          {"amqp091", api.Table{"src-delete-after": 37, "prefetch-count": 10}, 37},
		"a count, in 1.0":  {"amqp10", api.Table{"src-delete-after": 37}, 37},
		"none":             {"amqp091", api.Table{"delete-after": 0}, 0},
		"the length":       {"amqp091", api.Table{"src-delete-after": "queue-length"}, 100},
		"without confirms": {"amqp091", api.Table{"src-delete-after": "queue-length", "ack-mode": "on-publish"}, 100},
		"without acks":     {"amqp10", api.Table{"src-delete-after": 60, "ack-mode": "no-ack"}, 60},
	} {
		t.Run(name, func(t *testing.T) {
			h := httpapi.New(t)
			h.Declare("in", nil)
			h.Declare("out", nil)
			h.PublishNumbers("in", 0, 100)
			declareShovel(h, inToOut(h, c.from, c.from), c.keys)
			awaitNoShovel(h)
			h.AwaitReady("in", uint64(100-c.moved))
			h.AwaitReady("out", uint64(c.moved))
			h.AwaitNumbers("out", c.moved)
		})
	}
	t.Run("a time", func(t *testing.T) {
		h := httpapi.New(t)
		declareShovel(h, inToOut(h, "amqp091", "amqp091"), api.Table{"src-delete-after-duration": 1})
		awaitNoShovel(h)
	})
}

func awaitNoShovel(h *httpapi.Client) {
	h.T.Helper()
	harness.Eventually(h.T, "the shovel to go", func() bool { return len(httpapi.Ask[[]api.Shovel](h, "GET shovels/$V", nil)) == 0 })
}
