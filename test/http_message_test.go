package test

import (
	"fmt"
	"strconv"
	"testing"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/test/internal/harness"
)

func (h *httpRig) get(queue, mode string, count api.Int) []api.Message {
	h.t.Helper()
	return httpAsk[[]api.Message](h, "POST queues/$V/"+queue+"/get", api.GetRequest{Count: count, AckMode: mode, Encoding: "auto"})
}

func httpDeadLetters(arguments api.Table) api.Table {
	arguments["x-dead-letter-exchange"], arguments["x-dead-letter-routing-key"] = "", "dead"
	return arguments
}

func TestHTTPPublishAndGet(t *testing.T) {
	h := newHTTPRig(t)
	h.declare("dead", nil)
	h.declare("q", httpDeadLetters(api.Table{"x-delivery-limit": 0}))
	sent := api.Publishing{RoutingKey: "q", Payload: api.Payload{Payload: "/wA=", Encoding: "base64", Bytes: 2}, Properties: api.Table{
		"content_type": "a/b", "delivery_mode": 2, "priority": 3, "timestamp": 1700000000, "expiration": "600000", "user_id": "guest",
		"headers": api.Table{"big": 1<<53 + 1, "list": []any{1.5, "s", nil}, "table": api.Table{"yes": true}},
	}}
	h.want(200, "POST exchanges/$V/amq.default/publish", sent, `"routed":true`)
	h.publish("q", "b", "c", "d")
	httpEqual(t, "the message", h.get("q", "ack_requeue_true", 1), []api.Message{{Left: 3, Publishing: sent}})
	httpEqual(t, "what a look leaves", len(h.get("q", "ack_requeue_true", 9)), 4)

	d := harness.Get(t, h.channel(), "q")
	httpEqual(t, "the delivery", []any{d.Body, d.Redelivered, d.DeliveryMode, d.Timestamp.Unix(), d.Headers["big"]}, []any{[]byte{255, 0}, true, 2, 1700000000, 1<<53 + 1})
	h.get("q", "ack_requeue_false", 1)
	h.get("q", "reject_requeue_false", 1)
	h.get("q", "reject_requeue_true", 1)
	httpEqual(t, "the queues", []string{h.bodies("q"), h.bodies("dead")}, []string{"", "c d"})
}

func TestHTTPBrowseChangesNothing(t *testing.T) {
	h := newHTTPRig(t)
	h.declare("q", api.Table{"x-max-priority": 1})
	ch := h.channel()
	for i := range 25 {
		harness.Publish(t, ch, "", "q", amqp091.Publishing{Body: []byte(strconv.Itoa(i)), Priority: uint8(i % 2)})
	}
	var browsed []string
	pages := 0
	for cursor := "0"; cursor != ""; pages++ {
		page := httpAsk[api.MessagePage](h, "GET queues/$V/q/messages?count=5&cursor="+cursor, nil)
		for _, m := range page.Items {
			browsed = append(browsed, m.AMQP091.Payload.Payload)
		}
		cursor = page.Next
	}
	httpEqual(t, "pages and messages", []int{pages, len(browsed)}, []int{5, 25})
	for _, body := range browsed {
		d := harness.Get(t, ch, "q")
		httpEqual(t, "the delivery", []any{string(d.Body), d.Redelivered}, []any{body, false})
	}
}

func TestHTTPBrowseShowsBothProtocols(t *testing.T) {
	h := newHTTPRig(t)
	h.declare("q", nil)
	harness.Publish(t, h.channel(), "", "q", amqp091.Publishing{Body: []byte("old"), ReplyTo: "back", Headers: amqp091.Table{"n": 1, "x-a": "b"}})
	_, session := h.dial10()
	sender, err := session.NewSender(harness.Context(t), "/queues/q", nil)
	harness.Check(t, err)
	harness.Send(t, sender, &amqp10.Message{
		Value: map[string]any{"k": []any{int64(1)}}, Properties: &amqp10.MessageProperties{Subject: new("s"), MessageID: amqp10.UUID{15: 1}},
	})
	items := httpAsk[api.MessagePage](h, "GET queues/$V/q/messages", nil).Items
	old := items[0].AMQP10
	httpEqual(t, "0-9-1 as 1.0", []any{items[0].Protocol, old.Properties, old.ApplicationProperties, old.MessageAnnotations, old.BodyKind, old.Payload.Payload},
		[]any{"AMQP 0-9-1", api.Table{"reply-to": "/queues/back"}, api.Table{"n": 1}, api.Table{"x-a": "b", "x-exchange": "", "x-routing-key": "q"}, "data", "old"})
	const id = "00000000-0000-0000-0000-000000000001"
	own, crossed := items[1].AMQP10, items[1].AMQP091.Properties
	httpEqual(t, "1.0 as itself", []any{own.Properties, own.BodyKind, own.Payload.Payload}, []any{api.Table{"subject": "s", "message-id": id}, "amqp-value", `{"k":[1]}`})
	httpEqual(t, "1.0 as 0-9-1", []any{crossed["type"], crossed["message_id"], crossed["headers"]}, []any{"amqp-1.0", "urn:uuid:" + id, api.Table{"x-amqp10-subject": "s"}})
}

func TestHTTPListsAndCancelsDelayedMessages(t *testing.T) {
	h := newHTTPRig(t)
	h.declare("q", nil)
	h.want(201, "PUT exchanges/$V/later", `{"type":"x-delayed-message","arguments":{"x-delayed-type":"fanout"}}`)
	ch := h.channel()
	for i := range 600 {
		harness.Check(t, ch.Publish("later", "", false, false, amqp091.Publishing{Body: []byte(strconv.Itoa(i)), Headers: amqp091.Table{"x-delay": int64(600-i) * 3_600_000}}))
	}
	harness.Publish(t, ch, "later", "", amqp091.Publishing{})
	first := httpAsk[api.MessagePage](h, "GET exchanges/$V/later/delayed?count=2", nil)
	second := httpAsk[api.MessagePage](h, "GET exchanges/$V/later/delayed?count=1&cursor="+first.Next, nil)
	httpEqual(t, "the order", []string{first.Items[0].AMQP091.Payload.Payload, second.Items[0].AMQP091.Payload.Payload}, []string{"599", "597"})
	one := api.CancelRequest{IDs: []string{first.Items[0].ID}}
	h.want(200, "POST exchanges/$V/later/delayed/cancel", one, `"cancelled":1`)
	h.want(200, "POST exchanges/$V/later/delayed/cancel", one, `"cancelled":0`)
	h.want(200, "GET exchanges/$V/later", nil, `"messages_delayed":599`)
	h.want(400, "POST exchanges/$V/later/delayed/cancel", nil, "either all")
	h.want(200, "POST exchanges/$V/later/delayed/cancel", api.CancelRequest{All: true}, `"cancelled":599`)

	_, session := h.dial10()
	sender, err := session.NewSender(harness.Context(t), "/queues/q", nil)
	harness.Check(t, err)
	harness.Send(t, sender, &amqp10.Message{Value: "m", Annotations: amqp10.Annotations{"x-opt-delivery-time": int64(4_000_000_000_000)}})
	waiting := httpAsk[api.MessagePage](h, "GET queues/$V/q/delayed", nil).Items[0]
	httpEqual(t, "the queue's", []any{waiting.Due, h.queue("q").Delayed}, []int{4_000_000_000_000, 1})
	h.want(200, "POST queues/$V/q/delayed/cancel", api.CancelRequest{IDs: []string{waiting.ID}}, `"cancelled":1`)
}

func TestHTTPMovesAndReplays(t *testing.T) {
	h := newHTTPRig(t)
	h.declare("dead", nil)
	h.declare("a", httpDeadLetters(api.Table{}))
	h.declare("b", httpDeadLetters(api.Table{}))
	h.declare("small", api.Table{"x-max-length": 2, "x-overflow": "reject-publish"})
	ch := h.channel()
	for i := range 3000 {
		harness.Check(t, ch.Publish("", "a", false, false, amqp091.Publishing{Body: []byte(strconv.Itoa(i)), Headers: amqp091.Table{"n": i}}))
	}
	h.awaitReady("a", 3000)
	var progress api.MoveProgress
	for request := (api.MoveRequest{Destination: "b", Selector: "n = 7 OR n >= 2998", Step: true}); !progress.Done; request.Cursor = progress.Cursor {
		progress = httpAsk[api.MoveProgress](h, "POST queues/$V/a/move", request)
	}
	httpEqual(t, "the move", []any{progress, h.bodies("b")}, []any{api.MoveProgress{Moved: 3, Skipped: 2997, Done: true}, "7 2998 2999"})
	h.want(400, "POST queues/$V/a/move", api.MoveRequest{Destination: "b", Selector: "n ="})
	h.want(404, "POST queues/$V/a/move", api.MoveRequest{Destination: "none"}, "no queue 'none'")
	h.want(400, "POST queues/$V/a/move", api.MoveRequest{Destination: "small"}, "2 messages had moved")
	httpEqual(t, "nothing is lost", []any{h.bodies("small"), h.queue("a").Ready}, []any{"0 1", 2995})

	h.get("a", "reject_requeue_false", 1)
	h.get("b", "reject_requeue_false", 3)
	h.publish("dead", "stray")
	h.want(204, "DELETE queues/$V/a/contents", nil)
	h.want(200, "POST queues/$V/dead/replay", api.MoveRequest{Limit: 2}, `"moved":2`)
	h.want(200, "POST queues/$V/dead/replay", nil, `"moved":2`, `"stranded":1`)
	httpEqual(t, "the replay", []string{h.bodies("a"), h.bodies("b"), h.bodies("dead")}, []string{"2", "7 2998 2999", "stray"})
}

func TestHTTPExplainsARoute(t *testing.T) {
	h := newHTTPRig(t)
	h.want(204, "POST definitions/$V", `{
		"queues": [{"name": "eu"}, {"name": "big"}, {"name": "rest"}],
		"exchanges": [{"name": "x", "type": "topic", "arguments": {"alternate-exchange": "amq.fanout"}}],
		"bindings": [
			{"source": "x", "destination": "eu", "routing_key": "eu.*"},
			{"source": "x", "destination": "amq.headers", "destination_type": "exchange", "routing_key": "*.order"},
			{"source": "amq.headers", "destination": "big", "arguments": {"size": 9}},
			{"source": "amq.fanout", "destination": "rest"}]}`)
	for body, want := range map[string]string{
		`{"routing_key":"eu.order","headers":{"size":9}}`: "[big eu] by 3, []",
		`{"routing_key":"eu.order","headers":{"size":1}}`: "[eu] by 2, []",
		`{"routing_key":"other"}`:                         "[rest] by 1, [{x amq.fanout}]",
	} {
		e := httpAsk[api.Explanation](h, "POST exchanges/$V/x/explain", body)
		httpEqual(t, body, fmt.Sprintf("%v by %d, %v", e.Queues, len(e.Bindings), e.Alternates), want)
	}
	httpEqual(t, "what was published", httpAsk[api.VHost](h, "GET vhosts/$V", nil).Messages, 0)
}
