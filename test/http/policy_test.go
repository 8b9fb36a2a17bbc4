package http

import (
	"encoding/json"
	"strings"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/httpapi"
)

// setPolicy sets the one policy, which matches the queue or the exchange q.
func setPolicy(h *httpapi.Client, definition api.Table) {
	h.T.Helper()
	if status, text := h.Do("PUT policies/$V/p", api.Policy{Pattern: "^q$", Definition: definition}); status >= 300 {
		h.T.Fatal(text)
	}
}

// Each case begins with a, b and c in the queue q, and then sets its policy.
func TestPoliciesChangeLiveQueues(t *testing.T) {
	t.Parallel()
	dying := func(definition api.Table) api.Table {
		definition["dead-letter-exchange"], definition["dead-letter-routing-key"], definition["dead-letter-strategy"] = "", "dead", "at-least-once"
		return definition
	}
	holds := func(q, dead string) func(*httpapi.Client) {
		return func(h *httpapi.Client) {
			h.AwaitBodies("q", q)
			harness.Equal(h.T, h.Bodies("dead"), dead, "the dead letters")
		}
	}
	for name, c := range map[string]struct {
		arguments, definition api.Table
		then                  func(*httpapi.Client)
	}{
		"max-length trims":       {nil, dying(api.Table{"max-length": 1}), holds("c", "a b")},
		"max-length-bytes trims": {nil, dying(api.Table{"max-length-bytes": 7}), holds("b c", "a")},
		"message-ttl":            {nil, dying(api.Table{"message-ttl": 1}), holds("", "a b c")},
		"a lower policy wins":    {api.Table{"x-max-length": 3}, dying(api.Table{"max-length": 2}), holds("b c", "a")},
		"a lower argument wins": {api.Table{"x-max-length": 3}, dying(api.Table{"max-length": 9}), func(h *httpapi.Client) {
			h.Publish("q", "d")
			holds("b c d", "a")(h)
		}},
		"an operator's lower limit wins": {nil, dying(api.Table{"max-length": 2}), func(h *httpapi.Client) {
			h.Want(201, "PUT operator-policies/$V/o", api.Policy{Pattern: "^q$", Definition: api.Table{"max-length": 1}})
			holds("c", "a b")(h)
			q := h.Queue("q")
			harness.Equal(h.T, []any{q.Policy, q.OperatorPolicy, q.PolicyDefinition["max-length"]}, []any{"p", "o", json.Number("1")}, "what the queue shows")
		}},
		"only the highest priority applies": {nil, dying(api.Table{"max-length": 3}), func(h *httpapi.Client) {
			h.Want(201, "PUT policies/$V/higher", api.Policy{Pattern: "q", Priority: 1, Definition: api.Table{"max-length": 2}})
			holds("b c", "")(h)
		}},
		"overflow, until the policy goes": {nil, api.Table{"max-length": 3, "overflow": "reject-publish"}, func(h *httpapi.Client) {
			h.Want(400, "POST exchanges/$V//publish", `{"routing_key":"q","payload":"d"}`)
			h.Want(204, "DELETE policies/$V/p", nil)
			h.Publish("q", "e")
			holds("a b c e", "")(h)
		}},
		"delivery-limit": {nil, dying(api.Table{"delivery-limit": 1}), func(h *httpapi.Client) {
			getMessages(h, "q", "reject_requeue_true", 1)
			holds("a b c", "")(h)
			getMessages(h, "q", "reject_requeue_true", 1)
			holds("b c", "a")(h)
		}},
		"delayed retry": {nil, api.Table{"delayed-retry-type": "all", "delayed-retry-min": 600_000, "delayed-retry-max": 900_000}, func(h *httpapi.Client) {
			getMessages(h, "q", "reject_requeue_true", 1)
			q := h.Queue("q")
			harness.Equal(h.T, []uint64{q.Messages, q.Ready, q.Unacked, q.Retrying}, []uint64{3, 2, 0, 1}, "the counts")
		}},
		"expires": {nil, api.Table{"expires": 1}, func(h *httpapi.Client) {
			harness.Eventually(h.T, "the queue to go", func() bool { status, _ := h.Do("GET queues/$V/q", nil); return status == 404 })
		}},
		"consumer-timeout": {nil, api.Table{"consumer-timeout": 50}, func(h *httpapi.Client) {
			ch := h.Channel()
			closed := ch.NotifyClose(make(chan *amqp091.Error, 1))
			harness.Consume(h.T, ch, "q")
			if reason := harness.Next(h.T, closed).Reason; !strings.Contains(reason, "timed out") {
				h.T.Errorf("the channel closed with %q", reason)
			}
		}},
		"max-age": {api.Table{"x-queue-type": "stream"}, api.Table{"max-age": "1s"}, func(h *httpapi.Client) { h.AwaitReady("q", 0) }},
		"alternate-exchange": {nil, api.Table{"alternate-exchange": "amq.fanout"}, func(h *httpapi.Client) {
			h.Want(201, "PUT exchanges/$V/q", nil)
			h.Want(201, "POST bindings/$V/e/amq.fanout/q/dead", nil)
			h.Want(200, "POST exchanges/$V/q/publish", `{"routing_key":"","payload":"lost"}`, `"routed":true`)
			h.Want(204, "DELETE policies/$V/p", nil)
			h.Want(200, "POST exchanges/$V/q/publish", `{"routing_key":"","payload":"lost"}`, `"routed":false`)
			holds("a b c", "lost")(h)
		}},
		"keys for RabbitMQ's storage": {nil, api.Table{
			"ha-mode": "all", "ha-sync-mode": "automatic", "queue-mode": "lazy", "queue-version": 2, "queue-leader-locator": "balanced", "max-in-memory-length": 1,
		}, holds("a b c", "")},
	} {
		t.Run(name, func(t *testing.T) {
			h := httpapi.New(t)
			h.Declare("dead", nil)
			h.Declare("q", c.arguments)
			h.Publish("q", "a", "b", "c")
			setPolicy(h, c.definition)
			c.then(h)
		})
	}
}
