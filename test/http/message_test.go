package http

import (
	"encoding/json"
	"fmt"
	"strconv"
	"testing"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/httpapi"
)

func getMessages(h *httpapi.Client, queue, mode string, count api.Int) []api.Message {
	h.T.Helper()
	return httpapi.Ask[[]api.Message](h, "POST queues/$V/"+queue+"/get", api.GetRequest{Count: count, AckMode: mode, Encoding: "auto"})
}

func withDeadLetters(arguments api.Table) api.Table {
	arguments["x-dead-letter-exchange"], arguments["x-dead-letter-routing-key"] = "", "dead"
	return arguments
}

func TestHTTPPublishAndGet(t *testing.T) {
	h := httpapi.New(t)
	h.Declare("dead", nil)
	h.Declare("q", withDeadLetters(api.Table{"x-delivery-limit": 0}))
	sent := api.Publishing{RoutingKey: "q", Payload: api.Payload{Payload: "/wA=", Encoding: "base64", Bytes: 2}, Properties: api.Table{
		"content_type": "a/b", "expiration": "600000", "user_id": "guest",
		"delivery_mode": json.Number("2"), "priority": json.Number("3"), "timestamp": json.Number("1700000000"),
		"headers": map[string]any{
			"big": json.Number(fmt.Sprint(1<<53 + 1)), "list": []any{json.Number("1.5"), "s", nil}, "table": map[string]any{"yes": true},
		},
	}}
	h.Want(200, "POST exchanges/$V/amq.default/publish", sent, `"routed":true`)
	h.Publish("q", "b", "c", "d")
	harness.Equal(t, getMessages(h, "q", "ack_requeue_true", 1), []api.Message{{Left: 3, Publishing: sent}}, "the message")
	harness.Equal(t, len(getMessages(h, "q", "ack_requeue_true", 9)), 4, "what a look leaves")

	d := harness.Get(t, h.Channel(), "q")
	harness.Equal(t, []any{d.Body, d.Redelivered, d.DeliveryMode, d.Timestamp.Unix(), d.Headers["big"]}, []any{[]byte{255, 0}, true, uint8(2), int64(1700000000), int64(1<<53 + 1)}, "the delivery")
	getMessages(h, "q", "ack_requeue_false", 1)
	getMessages(h, "q", "reject_requeue_false", 1)
	getMessages(h, "q", "reject_requeue_true", 1)
	harness.Equal(t, []string{h.Bodies("q"), h.Bodies("dead")}, []string{"", "c d"}, "the queues")
}

func TestHTTPBrowseChangesNothing(t *testing.T) {
	h := httpapi.New(t)
	h.Declare("q", api.Table{"x-max-priority": 1})
	ch := h.Channel()
	for i := range 25 {
		harness.Publish(t, ch, "", "q", amqp091.Publishing{Body: []byte(strconv.Itoa(i)), Priority: uint8(i % 2)})
	}
	var browsed []string
	pages := 0
	for cursor := "0"; cursor != ""; pages++ {
		page := httpapi.Ask[api.MessagePage](h, "GET queues/$V/q/messages?count=5&cursor="+cursor, nil)
		for _, m := range page.Items {
			browsed = append(browsed, m.AMQP091.Payload.Payload)
		}
		cursor = page.Next
	}
	harness.Equal(t, []int{pages, len(browsed)}, []int{5, 25}, "pages and messages")
	for _, body := range browsed {
		d := harness.Get(t, ch, "q")
		harness.Equal(t, []any{string(d.Body), d.Redelivered}, []any{body, false}, "the delivery")
	}
}

func TestHTTPBrowseShowsBothProtocols(t *testing.T) {
	h := httpapi.New(t)
	h.Declare("q", nil)
	harness.Publish(t, h.Channel(), "", "q", amqp091.Publishing{Body: []byte("old"), ReplyTo: "back", Headers: amqp091.Table{"n": 1, "x-a": "b"}})
	_, session := dialAsWorker(h)
	sender, err := session.NewSender(harness.Context(t), "/queues/q", nil)
	harness.Check(t, err)
	harness.Send(t, sender, &amqp10.Message{
		Value: map[string]any{"k": []any{int64(1)}}, Properties: &amqp10.MessageProperties{Subject: new("s"), MessageID: amqp10.UUID{15: 1}},
	})
	items := httpapi.Ask[api.MessagePage](h, "GET queues/$V/q/messages", nil).Items
	old := items[0].AMQP10
	harness.Equal(t, []any{items[0].Protocol, old.Properties, old.ApplicationProperties, old.MessageAnnotations, old.BodyKind, old.Payload.Payload},
		[]any{"AMQP 0-9-1", api.Table{"reply-to": "/queues/back"}, api.Table{"n": json.Number("1")}, api.Table{"x-a": "b", "x-exchange": "", "x-routing-key": "q"}, "data", "old"}, "0-9-1 as 1.0")
	const id = "00000000-0000-0000-0000-000000000001"
	own, crossed := items[1].AMQP10, items[1].AMQP091.Properties
	harness.Equal(t, []any{own.Properties, own.BodyKind, own.Payload.Payload}, []any{api.Table{"subject": "s", "message-id": id}, "amqp-value", `{"k":[1]}`}, "1.0 as itself")
	harness.Equal(t, []any{crossed["type"], crossed["message_id"], crossed["headers"]}, []any{"amqp-1.0", "urn:uuid:" + id, map[string]any{"x-amqp10-subject": "s"}}, "1.0 as 0-9-1")
}

func TestHTTPListsAndCancelsDelayedMessages(t *testing.T) {
	h := httpapi.New(t)
	h.Declare("q", nil)
	h.Want(201, "PUT exchanges/$V/later", `{"type":"x-delayed-message","arguments":{"x-delayed-type":"fanout"}}`)
	ch := h.Channel()
	for i := range 600 {
		harness.Check(t, ch.Publish("later", "", false, false, amqp091.Publishing{Body: []byte(strconv.Itoa(i)), Headers: amqp091.Table{"x-delay": int64(600-i) * 3_600_000}}))
	}
	harness.Publish(t, ch, "later", "", amqp091.Publishing{})
	first := httpapi.Ask[api.MessagePage](h, "GET exchanges/$V/later/delayed?count=2", nil)
	second := httpapi.Ask[api.MessagePage](h, "GET exchanges/$V/later/delayed?count=1&cursor="+first.Next, nil)
	harness.Equal(t, []string{first.Items[0].AMQP091.Payload.Payload, second.Items[0].AMQP091.Payload.Payload}, []string{"599", "597"}, "the order")
	one := api.CancelRequest{IDs: []string{first.Items[0].ID}}
	h.Want(200, "POST exchanges/$V/later/delayed/cancel", one, `"cancelled":1`)
	h.Want(200, "POST exchanges/$V/later/delayed/cancel", one, `"cancelled":0`)
	h.Want(200, "GET exchanges/$V/later", nil, `"messages_delayed":599`)
	h.Want(400, "POST exchanges/$V/later/delayed/cancel", nil, "either all")
	h.Want(200, "POST exchanges/$V/later/delayed/cancel", api.CancelRequest{All: true}, `"cancelled":599`)

	_, session := dialAsWorker(h)
	sender, err := session.NewSender(harness.Context(t), "/queues/q", nil)
	harness.Check(t, err)
	harness.Send(t, sender, &amqp10.Message{Value: "m", Annotations: amqp10.Annotations{"x-opt-delivery-time": int64(4_000_000_000_000)}})
	waiting := httpapi.Ask[api.MessagePage](h, "GET queues/$V/q/delayed", nil).Items[0]
	harness.Equal(t, []any{waiting.Due, h.Queue("q").Delayed}, []any{int64(4_000_000_000_000), uint64(1)}, "the queue's")
	h.Want(200, "POST queues/$V/q/delayed/cancel", api.CancelRequest{IDs: []string{waiting.ID}}, `"cancelled":1`)
}

func TestHTTPMovesAndReplays(t *testing.T) {
	h := httpapi.New(t)
	h.Declare("dead", nil)
	h.Declare("a", withDeadLetters(api.Table{}))
	h.Declare("b", withDeadLetters(api.Table{}))
	h.Declare("small", api.Table{"x-max-length": 2, "x-overflow": "reject-publish"})
	ch := h.Channel()
	for i := range 3000 {
		harness.Check(t, ch.Publish("", "a", false, false, amqp091.Publishing{Body: []byte(strconv.Itoa(i)), Headers: amqp091.Table{"n": i}}))
	}
	h.AwaitReady("a", 3000)
	var progress api.MoveProgress
	for request := (api.MoveRequest{Destination: "b", Selector: "n = 7 OR n >= 2998", Step: true}); !progress.Done; request.Cursor = progress.Cursor {
		progress = httpapi.Ask[api.MoveProgress](h, "POST queues/$V/a/move", request)
	}
	harness.Equal(t, []any{progress, h.Bodies("b")}, []any{api.MoveProgress{Moved: 3, Skipped: 2997, Done: true}, "7 2998 2999"}, "the move")
	h.Want(400, "POST queues/$V/a/move", api.MoveRequest{Destination: "b", Selector: "n ="})
	h.Want(404, "POST queues/$V/a/move", api.MoveRequest{Destination: "none"}, "no queue 'none'")
	h.Want(400, "POST queues/$V/a/move", api.MoveRequest{Destination: "small"}, "2 messages had moved")
	harness.Equal(t, []any{h.Bodies("small"), h.Queue("a").Ready}, []any{"0 1", uint64(2995)}, "nothing is lost")

	getMessages(h, "a", "reject_requeue_false", 1)
	getMessages(h, "b", "reject_requeue_false", 3)
	h.Publish("dead", "stray")
	h.Want(204, "DELETE queues/$V/a/contents", nil)
	h.Want(200, "POST queues/$V/dead/replay", api.MoveRequest{Limit: 2}, `"moved":2`)
	h.Want(200, "POST queues/$V/dead/replay", nil, `"moved":2`, `"stranded":1`)
	harness.Equal(t, []string{h.Bodies("a"), h.Bodies("b"), h.Bodies("dead")}, []string{"2", "7 2998 2999", "stray"}, "the replay")
}

func TestHTTPExplainsARoute(t *testing.T) {
	h := httpapi.New(t)
	h.Want(204, "POST definitions/$V", `{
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
		e := httpapi.Ask[api.Explanation](h, "POST exchanges/$V/x/explain", body)
		harness.Equal(t, fmt.Sprintf("%v by %d, %v", e.Queues, len(e.Bindings), e.Alternates), want, body)
	}
	harness.Equal(t, httpapi.Ask[api.VHost](h, "GET vhosts/$V", nil).Messages, 0, "what was published")
}
