//go:build record

package record

import (
	"github.com/tandemq/tandemq/test/internal/harness"
)

func operations(r *rig) {
	imports(r)
	moves(r)
	inserts(r)
	parameters(r)
}

func imports(r *rig) {
	const definitions = `{
		"vhosts": [{"name": "shop"}],
		"users": [{"name": "ann", "password": "recorded", "tags": ["management"]}],
		"permissions": [{"user": "ann", "vhost": "shop", "configure": ".*", "write": ".*", "read": ".*"}],
		"topic_permissions": [{"user": "ann", "vhost": "shop", "exchange": "events", "write": "^a", "read": "^b"}],
		"global_parameters": [{"name": "region", "value": "eu"}],
		"parameters": [{"vhost": "shop", "component": "vhost-limits", "name": "limits", "value": {"max-queues": 9}}],
		"policies": [{"vhost": "shop", "name": "short", "pattern": "^o", "apply-to": "queues", "definition": {"max-length": 1}}],
		"exchanges": [{"vhost": "shop", "name": "events", "type": "topic"}],
		"queues": [{"vhost": "shop", "name": "orders", "arguments": {"x-message-ttl": 3600000, "x-unknown": [1.5, null]}}],
		"bindings": [{"vhost": "shop", "source": "events", "destination": "orders", "destination_type": "queue", "routing_key": "#"}]
	}`
	r.api("POST definitions?dry-run=true", definitions)
	r.step("a dry run of an import")
	r.api("POST definitions", definitions)
	r.step("an import")
	r.api("PUT permissions/shop/guest", `{"configure": ".*", "write": ".*", "read": ".*"}`)
	for range 2 {
		r.api("POST exchanges/shop/events/publish", `{"routing_key": "a", "payload": "hello", "payload_encoding": "string", "properties": {}}`)
	}
	r.api("POST definitions", definitions)
	r.step("the same import again")
	r.apiRefused("POST definitions/shop", `{
		"queues": [{"name": "fine"}, {"name": "orders"}, {"name": "bad", "arguments": {"x-expires": 0}}],
		"bindings": [{"source": "missing", "destination": "fine", "destination_type": "queue", "routing_key": ""}]
	}`)
	r.step("an import with problems")
	for _, mode := range []string{"ack_requeue_true", "reject_requeue_true", "ack_requeue_false"} {
		r.api("POST queues/shop/orders/get", `{"count": 1, "encoding": "auto", "ackmode": "`+mode+`"}`)
		r.step("a get over HTTP with %s", mode)
	}
}

func moves(r *rig) {
	r.mortalQueue("work", table{"x-max-priority": 3})
	r.queue("narrow", table{"x-max-length": 2, "x-overflow": "reject-publish"})
	r.queue("wide", table{"x-max-priority": 3})
	for n := range 4 {
		r.put("work", table{"n": n})
	}
	c := r.consume("work", 0, nil)
	c.applied(c.take(8).Nack(true, false))
	r.check(c.Close())
	r.put("work.dead", table{"n": 1})
	r.api("POST queues/%2F/work.dead/replay", `{"selector": "n < 2"}`)
	r.step("dead letters are replayed")
	r.api("POST queues/%2F/work/move", `{"destination": "wide", "limit": 1}`)
	r.step("a move with a limit")
	r.apiRefused("POST queues/%2F/work/move", `{"destination": "narrow"}`)
	r.step("a move fills its destination")
	r.apiRefused("POST queues/%2F/work/move", `{"destination": "missing"}`)
	r.apiRefused("POST queues/%2F/work/move", `{"destination": "work"}`)
	r.apiRefused("POST queues/%2F/work/move", `{"destination": "wide", "selector": "n ="}`)
	r.step("moves are refused")
}

// inserts are how a migration puts messages in a queue.
func inserts(r *rig) {
	r.queue("migrated", table{"x-message-deduplication": true})
	ch := r.node.ConfirmChannel(r.t)
	_, err := ch.QueueDeclarePassive("migrated", false, false, false, false, table{"x-tandemq-insert": true})
	r.check(err)
	for _, exchange := range []string{"amq.fanout", "gone", ""} {
		harness.Publish(r.t, ch, exchange, "wide", publishing{MessageId: "same"})
	}
	r.step("messages are inserted without routing")
}

func parameters(r *rig) {
	r.api("PUT global-parameters/colour", `{"value": {"name": "red"}}`)
	r.api("PUT cluster-name", `{"name": "recorded"}`)
	r.step("global parameters")
	r.api("DELETE global-parameters/colour", "")
	r.apiRefused("DELETE global-parameters/colour", "")
	r.step("a parameter is removed")

	r.queue("from", nil)
	r.queue("to", nil)
	r.put("from", nil)
	r.api("PUT parameters/shovel/%2F/mover", `{"value": {"src-uri": "amqp://", "src-queue": "from", "dest-uri": "amqp://", "dest-queue": "to"}}`)
	r.awaitDepth("to", 2)
	r.step("a shovel takes its lock, and moves messages")
	r.restart()
	r.put("from", nil)
	harness.Eventually(r.t, "the shovel to go on", func() bool { return harness.Depth(r.t, r.ch, "to") >= 4 })
	r.step("it takes the lock again after a restart")
	r.api("DELETE parameters/shovel/%2F/mover", "")
	harness.AwaitConsumers(r.t, r.ch, "from", 0)
	r.step("it is deleted")
}
