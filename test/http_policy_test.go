package test

import (
	"strings"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/test/internal/harness"
)

// policy sets the one policy, which matches the queue or the exchange q.
func (h *httpRig) policy(definition api.Table) {
	h.t.Helper()
	if status, text := h.do("PUT policies/$V/p", api.Policy{Pattern: "^q$", Definition: definition}); status >= 300 {
		h.t.Fatal(text)
	}
}

func (h *httpRig) awaitBodies(queue, want string) {
	h.t.Helper()
	harness.Eventually(h.t, queue+" to hold "+want, func() bool { return h.bodies(queue) == want })
}

// Each case begins with a, b and c in the queue q, and then sets its policy.
func TestPoliciesChangeLiveQueues(t *testing.T) {
	t.Parallel()
	dying := func(definition api.Table) api.Table {
		definition["dead-letter-exchange"], definition["dead-letter-routing-key"], definition["dead-letter-strategy"] = "", "dead", "at-least-once"
		return definition
	}
	holds := func(q, dead string) func(*httpRig) {
		return func(h *httpRig) {
			h.awaitBodies("q", q)
			httpEqual(h.t, "the dead letters", h.bodies("dead"), dead)
		}
	}
	for name, c := range map[string]struct {
		arguments, definition api.Table
		then                  func(*httpRig)
	}{
		"max-length trims":       {nil, dying(api.Table{"max-length": 1}), holds("c", "a b")},
		"max-length-bytes trims": {nil, dying(api.Table{"max-length-bytes": 7}), holds("b c", "a")},
		"message-ttl":            {nil, dying(api.Table{"message-ttl": 1}), holds("", "a b c")},
		"a lower policy wins":    {api.Table{"x-max-length": 3}, dying(api.Table{"max-length": 2}), holds("b c", "a")},
		"a lower argument wins": {api.Table{"x-max-length": 3}, dying(api.Table{"max-length": 9}), func(h *httpRig) {
			h.publish("q", "d")
			holds("b c d", "a")(h)
		}},
		"an operator's lower limit wins": {nil, dying(api.Table{"max-length": 2}), func(h *httpRig) {
			h.want(201, "PUT operator-policies/$V/o", api.Policy{Pattern: "^q$", Definition: api.Table{"max-length": 1}})
			holds("c", "a b")(h)
			q := h.queue("q")
			httpEqual(h.t, "what the queue shows", []any{q.Policy, q.OperatorPolicy, q.PolicyDefinition["max-length"]}, []any{"p", "o", 1})
		}},
		"only the highest priority applies": {nil, dying(api.Table{"max-length": 3}), func(h *httpRig) {
			h.want(201, "PUT policies/$V/higher", api.Policy{Pattern: "q", Priority: 1, Definition: api.Table{"max-length": 2}})
			holds("b c", "")(h)
		}},
		"overflow, until the policy goes": {nil, api.Table{"max-length": 3, "overflow": "reject-publish"}, func(h *httpRig) {
			h.want(400, "POST exchanges/$V//publish", `{"routing_key":"q","payload":"d"}`)
			h.want(204, "DELETE policies/$V/p", nil)
			h.publish("q", "e")
			holds("a b c e", "")(h)
		}},
		"delivery-limit": {nil, dying(api.Table{"delivery-limit": 1}), func(h *httpRig) {
			h.get("q", "reject_requeue_true", 1)
			holds("a b c", "")(h)
			h.get("q", "reject_requeue_true", 1)
			holds("b c", "a")(h)
		}},
		"delayed retry": {nil, api.Table{"delayed-retry-type": "all", "delayed-retry-min": 600_000, "delayed-retry-max": 900_000}, func(h *httpRig) {
			h.get("q", "reject_requeue_true", 1)
			q := h.queue("q")
			httpEqual(h.t, "the counts", []uint64{q.Messages, q.Ready, q.Unacked, q.Retrying}, []int{3, 2, 0, 1})
		}},
		"expires": {nil, api.Table{"expires": 1}, func(h *httpRig) {
			harness.Eventually(h.t, "the queue to go", func() bool { status, _ := h.do("GET queues/$V/q", nil); return status == 404 })
		}},
		"consumer-timeout": {nil, api.Table{"consumer-timeout": 50}, func(h *httpRig) {
			ch := h.channel()
			closed := ch.NotifyClose(make(chan *amqp091.Error, 1))
			harness.Consume(h.t, ch, "q")
			if reason := harness.Next(h.t, closed).Reason; !strings.Contains(reason, "timed out") {
				h.t.Errorf("the channel closed with %q", reason)
			}
		}},
		"max-age": {api.Table{"x-queue-type": "stream"}, api.Table{"max-age": "1s"}, func(h *httpRig) { h.awaitReady("q", 0) }},
		"alternate-exchange": {nil, api.Table{"alternate-exchange": "amq.fanout"}, func(h *httpRig) {
			h.want(201, "PUT exchanges/$V/q", nil)
			h.want(201, "POST bindings/$V/e/amq.fanout/q/dead", nil)
			h.want(200, "POST exchanges/$V/q/publish", `{"routing_key":"","payload":"lost"}`, `"routed":true`)
			h.want(204, "DELETE policies/$V/p", nil)
			h.want(200, "POST exchanges/$V/q/publish", `{"routing_key":"","payload":"lost"}`, `"routed":false`)
			holds("a b c", "lost")(h)
		}},
		"keys for RabbitMQ's storage": {nil, api.Table{
			"ha-mode": "all", "ha-sync-mode": "automatic", "queue-mode": "lazy", "queue-version": 2, "queue-leader-locator": "balanced", "max-in-memory-length": 1,
		}, holds("a b c", "")},
	} {
		t.Run(name, func(t *testing.T) {
			h := newHTTPRig(t)
			h.declare("dead", nil)
			h.declare("q", c.arguments)
			h.publish("q", "a", "b", "c")
			h.policy(c.definition)
			c.then(h)
		})
	}
}
