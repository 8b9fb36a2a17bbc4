package test

import (
	"bytes"
	"fmt"
	"testing"
	"time"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/test/internal/harness"
)

func (h *httpRig) session10() *amqp10.Session {
	session, err := h.broker.Publisher.Dial10(h.t, &amqp10.ConnOptions{HostName: "vhost:" + h.vhost}).NewSession(harness.Context(h.t), nil)
	harness.Check(h.t, err)
	return session
}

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
					h := newHTTPRig(t)
					uri := func(protocol string) string {
						if remote && protocol != "local" {
							return h.remoteURI()
						}
						return h.localURI()
					}
					h.shovel(shovelEnd("src", from, uri(from), "in"), shovelEnd("dest", to, uri(to), "out"))
					h.awaitShovel("running", "") // and it has declared both queues
					ch := h.channel()
					harness.Publish(t, ch, "", "in", sent)
					h.awaitReady("out", 1)
					d, _, err := ch.Get("out", true)
					harness.Check(t, err)
					httpEqual(t, "the message", amqp091.Publishing{
						Headers: d.Headers, ContentType: d.ContentType, ContentEncoding: d.ContentEncoding, DeliveryMode: d.DeliveryMode,
						Priority: d.Priority, CorrelationId: d.CorrelationId, ReplyTo: d.ReplyTo, Expiration: d.Expiration, MessageId: d.MessageId,
						Timestamp: d.Timestamp, Type: d.Type, UserId: d.UserId, AppId: d.AppId, Body: d.Body[:len(d.Body)/1000],
					}, func() amqp091.Publishing { m := sent; m.Body = m.Body[:len(m.Body)/1000]; return m }())
					h.countInto("in", 0, 1500)
					if repeats := h.expectCount("out", 1500); repeats > 0 {
						t.Errorf("%d messages came twice", repeats)
					}
					h.awaitEmpty("in")
				})
			}
		}
	}
}

func TestShovelHoldsWhatAFullQueueRefuses(t *testing.T) {
	forShovelDestinations(t, func(t *testing.T, h *httpRig, protocol, uri string) {
		h.declare("in", nil)
		h.declare("out", api.Table{"x-max-length": 20, "x-overflow": "reject-publish"})
		h.countInto("in", 0, 100)
		h.shovel(h.inToOut("amqp091", protocol), api.Table{"dest-uri": uri})
		h.awaitShovel("blocked", "'m20'")
		if repeats := h.expectCount("out", 100); repeats > 0 {
			t.Errorf("%d messages came twice", repeats)
		}
		h.awaitEmpty("in")
		h.awaitShovel("running", "")
	})
}

func TestShovelHoldsWhatIsNotRouted(t *testing.T) {
	forShovelDestinations(t, func(t *testing.T, h *httpRig, protocol, uri string) {
		h.declare("in", nil)
		h.declare("out", nil)
		h.countInto("in", 0, 50)
		h.shovel(shovelEnd("src", protocol, h.localURI(), "in"), api.Table{"dest-protocol": protocol, "dest-uri": uri}, map[string]api.Table{
			"amqp091": {"dest-exchange": "amq.direct", "dest-exchange-key": "k"}, "amqp10": {"dest-address": "/exchanges/amq.direct/k"},
		}[protocol])
		h.awaitShovel("blocked", "no queue")
		harness.Check(t, h.channel().QueueBind("out", "k", "amq.direct", false, nil))
		h.expectCount("out", 50)
	})
}

func TestShovelMovesMoreThanItMayHold(t *testing.T) {
	h := newHTTPRig(t)
	h.declare("in", nil)
	h.declare("out", api.Table{"x-max-length": 1, "x-overflow": "reject-publish"})
	ch := h.channel()
	for range 12 {
		harness.Publish(t, ch, "", "in", amqp091.Publishing{Body: make([]byte, 4<<20)})
	}
	h.shovel(h.inToOut("amqp091", "amqp091"))
	h.awaitShovel("blocked", "")
	deliveries, err := ch.Consume("out", "", true, false, false, false, nil)
	harness.Check(t, err)
	for range 12 {
		harness.Next(t, deliveries)
	}
	h.awaitEmpty("in")
}

func TestShovelGetsAsFarAsAMessageThatItCannotRead(t *testing.T) {
	h := newHTTPRig(t)
	h.declare("in", nil)
	h.declare("out", nil)
	h.countInto("in", 0, 30)
	const decimalValue = "\x00\x53\x77\x74\x22\x50\x00\x01"
	harness.Publish(t, h.channel(), "", "in", amqp091.Publishing{Type: "amqp-1.0", Body: []byte(decimalValue)})
	h.shovel(h.inToOut("amqp10", "amqp10"))
	h.expectCount("out", 30)
	harness.Eventually(t, "all that is ahead to be acknowledged", func() bool { q := h.queue("in"); return q.Ready+q.Unacked == 1 })
	h.awaitShovel("blocked", "cannot be read")
}

func TestShovelDeclaresDeletedQueuesAgain(t *testing.T) {
	t.Parallel()
	for _, protocol := range shovelProtocols() {
		t.Run(protocol, func(t *testing.T) {
			h := newHTTPRig(t)
			h.shovel(h.inToOut(protocol, protocol))
			h.awaitShovel("running", "")
			for _, queue := range []string{"out", "in"} {
				h.want(204, "DELETE queues/$V/"+queue, nil)
				exists := func(name string) {
					harness.Eventually(t, name, func() bool { status, _ := h.do("GET queues/$V/"+name, nil); return status == 200 })
				}
				exists("in")
				h.countInto("in", 0, 50)
				exists("out")
				h.expectCount("out", 50)
				h.awaitEmpty("in")
			}
			h.shovel(h.inToOut(protocol, protocol), shovelEnd("dest", protocol, h.localURI(), "none"), api.Table{"dest-predeclared": true})
			h.awaitShovel("terminated", "no queue 'none'")
		})
	}
}

func TestShovelStopsAtAPoisonMessage(t *testing.T) {
	t.Parallel()
	for _, to := range shovelProtocols() {
		t.Run(to, func(t *testing.T) {
			h := newHTTPRig(t)
			h.declare("in", nil)
			h.countInto("in", 0, 10)
			harness.Publish(t, h.channel(), "", "in", amqp091.Publishing{MessageId: "bad", UserId: "guest"})
			h.countInto("in", 10, 20)
			h.shovel(h.inToOut("amqp091", to), api.Table{"dest-uri": h.as("", ".*").remoteURI()})
			h.awaitShovel("blocked", "the message with the id 'bad'")
			h.want(204, "DELETE parameters/shovel/$V/s", nil)
			h.expectCount("out", 10)
			if left := h.queue("in").Ready; left != 11 {
				t.Errorf("%d messages are left, want the poison one and the 10 behind it", left)
			}
		})
	}
}

func TestShovelChangesMessagesAsItIsTold(t *testing.T) {
	h := newHTTPRig(t)
	h.declare("out", nil)
	ch := h.channel()
	harness.Check(t, ch.QueueBind("out", "eu.paid", "amq.direct", false, nil))
	from := api.Table{"src-uri": h.localURI(), "src-exchange": "amq.topic", "src-exchange-key": "eu.#"}
	relay := func(keys api.Table) {
		h.shovel(from, keys)
		h.awaitShovel("running", "")
		harness.Publish(t, ch, "amq.topic", "eu.paid", amqp091.Publishing{Body: []byte("1"), AppId: "shop"})
		h.awaitReady("out", 1)
	}

	relay(api.Table{
		"dest-uri": h.remoteURI(), "dest-exchange": "amq.direct", "add-forward-headers": true, "dest-add-timestamp-header": true,
		"publish-properties": api.Table{"delivery_mode": 2, "app_id": "other"},
	})
	d, _, err := ch.Get("out", true)
	harness.Check(t, err)
	hop := d.Headers["x-shovelled"].([]any)[0].(amqp091.Table)
	httpEqual(t, "the 0-9-1 message",
		[]any{d.RoutingKey, d.DeliveryMode, d.AppId, hop["shovel-name"], hop["src-exchange"], hop["dest-uri"], d.Headers["x-shovelled-timestamp"].(int64) > 0},
		[]any{"eu.paid", 2, "other", "s", "amq.topic", "amqp://" + h.broker.Publisher.Addr + "/" + h.vhost, true})

	relay(api.Table{
		"dest-protocol": "amqp10", "dest-uri": h.localURI(), "dest-address": "/queues/out", "dest-add-forward-headers": true,
		"dest-properties": api.Table{"subject": "hello"}, "dest-application-properties": api.Table{"n": 1}, "dest-message-annotations": api.Table{"x-a": "b"},
	})
	receiver, err := h.session10().NewReceiver(harness.Context(t), "/queues/out", nil)
	harness.Check(t, err)
	m := harness.Accept(t, receiver)
	httpEqual(t, "the 1.0 message",
		[]any{m.Properties.Subject, m.Properties.GroupID, m.ApplicationProperties["n"], m.Annotations["x-a"], m.Annotations["x-opt-shovel-name"]},
		[]any{"hello", "shop", 1, "b", "s"})
}

func TestShovelKeepsTheBodiesOfAMQP10(t *testing.T) {
	h := newHTTPRig(t)
	h.shovel(h.inToOut("amqp10", "amqp10"))
	h.awaitShovel("running", "")
	session := h.session10()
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
			h := newHTTPRig(t)
			h.declare("in", nil)
			h.declare("out", nil)
			h.countInto("in", 0, 100)
			h.shovel(h.inToOut(c.from, c.from), c.keys)
			h.awaitNoShovel()
			h.awaitReady("in", uint64(100-c.moved))
			h.awaitReady("out", uint64(c.moved))
			h.expectCount("out", c.moved)
		})
	}
	t.Run("a time", func(t *testing.T) {
		h := newHTTPRig(t)
		h.shovel(h.inToOut("amqp091", "amqp091"), api.Table{"src-delete-after-duration": 1})
		h.awaitNoShovel()
	})
}

func (h *httpRig) awaitNoShovel() {
	h.t.Helper()
	harness.Eventually(h.t, "the shovel to go", func() bool { return len(httpAsk[[]api.Shovel](h, "GET shovels/$V", nil)) == 0 })
}
