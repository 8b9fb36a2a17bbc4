//go:build record

package record

import (
	"strings"

	amqp091 "github.com/rabbitmq/amqp091-go"
)

func declarations(r *rig) {
	ignoredArguments(r)
	badArguments(r)
	queueLives(r)
	exchangeLives(r)
}

// ignoredArguments catches a later release that acts on an argument, or checks it, without a level.
func ignoredArguments(r *rig) {
	r.queue("tuned", table{
		"x-queue-type": "classic", "x-queue-mode": "lazy", "x-queue-version": 2, "x-queue-leader-locator": "balanced",
		"x-max-in-memory-length": 1, "x-max-in-memory-bytes": 1, "x-quorum-initial-group-size": 3, "x-quorum-target-group-size": 3,
	})
	r.put("tuned", nil)
	r.step("arguments that only tune RabbitMQ")

	for i, value := range []any{1, "text", true} {
		unknown := table{}
		for _, name := range []string{
			"x-unknown", "x-ha-policy", "x-queue-master-locator", "x-max-message-size", "x-max-consumers", "x-max-unacked",
			"x-last-value-key", "x-partitions", "x-shard", "x-rate-limit", "x-consumer-disconnected-timeout", "plain",
		} {
			unknown[name] = value
		}
		name := "unknown" + strings.Repeat("+", i)
		r.queue(name, unknown)
		r.exchange(name, "fanout", unknown)
		r.bound(name, name, "", unknown) // declares it again without them
		r.exchange(name, "fanout", nil)
		r.publishMany(name, "", 3, publishing{Headers: unknown})
		r.consume(name, 2, unknown).take(2)
		r.step("unknown arguments with the value %v", value)
	}
}

func badArguments(r *rig) {
	for _, args := range []table{
		{"x-queue-type": "fast"}, {"x-message-ttl": -1}, {"x-message-ttl": "1"}, {"x-message-ttl": 1.0}, {"x-expires": 0},
		{"x-max-length": -1}, {"x-max-length-bytes": -1}, {"x-overflow": "block"}, {"x-max-priority": 256},
		{"x-dead-letter-routing-key": "k"}, {"x-dead-letter-exchange": strings.Repeat("x", 256)}, {"x-dead-letter-strategy": "twice"},
		{"x-single-active-consumer": 1}, {"x-consumer-timeout": 0}, {"x-delivery-limit": nil}, {"x-message-groups": "yes"},
		{"x-delayed-retry-type": "all"}, {"x-delayed-retry-min": 1},
		{"x-delayed-retry-type": "all", "x-delayed-retry-min": 2, "x-delayed-retry-max": 1},
		{"x-cache-size": 1}, {"x-message-deduplication": true, "x-cache-ttl": 0}, {"x-queue-version": 3}, {"x-queue-mode": "eager"},
		{"x-max-age": "1h"}, {"x-queue-type": "stream", "x-max-age": "1w"}, {"x-queue-type": "stream", "x-max-length": 1},
		{"x-stream-filter-size-bytes": 15}, {"x-initial-cluster-size": 0},
	} {
		r.refused(func(ch *amqp091.Channel) error { return declare(ch, "bad", args) })
	}
	r.step("bad queue arguments")

	for _, bad := range []struct {
		kind string
		args table
	}{
		{"x-random", nil}, {"x-modulus-hash", nil}, {"x-recent-history", nil}, {"direct", table{"alternate-exchange": 1}},
		{"x-delayed-message", nil}, {"x-delayed-message", table{"x-delayed-type": "x-delayed-message"}},
		{"x-message-deduplication", table{"x-cache-size": 0}}, {"x-message-deduplication", table{"x-cache-persistence": "tape"}},
		{"x-consistent-hash", table{"hash-property": "type"}}, {"x-consistent-hash", table{"hash-header": "h", "hash-property": "timestamp"}},
	} {
		r.refused(func(ch *amqp091.Channel) error {
			return ch.ExchangeDeclare("bad", bad.kind, true, false, false, false, bad.args)
		})
	}
	r.step("bad exchange types and arguments")

	r.queue("fixed", table{"x-max-length": int16(5), "x-max-priority": 255})
	r.queue("fixed", table{"x-max-length": int64(5), "x-max-priority": 255, "x-queue-type": "classic"})
	r.refused(func(ch *amqp091.Channel) error {
		return declare(ch, "fixed", table{"x-max-length": 6, "x-max-priority": 255})
	})
	r.refused(func(ch *amqp091.Channel) error { return declare(ch, "fixed", nil) })
	r.refused(func(ch *amqp091.Channel) error { return declare(ch, "amq.mine", nil) })
	r.apiRefused("PUT queues/%2F/tuned", `{"durable": false}`)
	r.apiRefused("PUT queues/%2F/bad", `{"durable": false, "arguments": {"x-queue-type": "quorum"}}`)
	r.apiRefused("PUT queues/%2F/bad", `{"durable": true, "auto_delete": true, "arguments": {"x-queue-type": "stream"}}`)
	r.step("queues are declared again")
}

func queueLives(r *rig) {
	owner := r.node.Dial091(r.t)
	ch, err := owner.Channel()
	r.check(err)
	private, err := ch.QueueDeclare("", false, false, true, false, nil)
	r.check(err)
	r.check(ch.QueueBind(private.Name, "", "amq.fanout", false, nil))
	r.route("amq.fanout", "", nil)
	r.refused(func(ch *amqp091.Channel) error { return subscribe(ch, private.Name, nil) })
	r.step("an exclusive queue")
	r.check(owner.Close())
	r.step("it goes with its connection")

	_, err = r.ch.QueueDeclare("fleeting", false, true, false, false, nil)
	r.check(err)
	r.put("fleeting", nil)
	c := r.consume("fleeting", 1, nil)
	r.apiRefused("DELETE queues/%2F/fleeting?if-unused=true", "")
	r.apiRefused("DELETE queues/%2F/fleeting?if-empty=true", "")
	_, err = r.ch.QueuePurge("fleeting", false)
	r.check(err)
	r.step("a purge leaves what is unsettled")
	r.check(c.Cancel(consumerTag, false))
	r.awaitGone("fleeting")
	c.applied(c.Nack(1, false, true))
	r.step("an auto-delete queue goes with its consumer")

	_, err = r.ch.QueueDelete("missing", false, false, false)
	r.check(err)
	r.refused(func(ch *amqp091.Channel) error {
		_, err := ch.QueueDeclarePassive("missing", false, false, false, false, nil)
		return err
	})
	r.step("a missing queue")
}

func exchangeLives(r *rig) {
	r.check(r.ch.ExchangeDeclare("fleeting", "direct", false, true, true, false, nil))
	r.bound("bound", "fleeting", "k", nil)
	r.bound("bound", "fleeting", "k", nil)
	for _, operation := range []func(*amqp091.Channel) error{
		func(ch *amqp091.Channel) error { return ch.Publish("fleeting", "k", false, false, publishing{}) },
		func(ch *amqp091.Channel) error { return ch.Publish("missing", "k", false, false, publishing{}) },
		func(ch *amqp091.Channel) error { return ch.ExchangeDelete("fleeting", true, false) },
		func(ch *amqp091.Channel) error { return ch.ExchangeDelete("amq.direct", false, false) },
		func(ch *amqp091.Channel) error { return ch.QueueBind("bound", "k", "", false, nil) },
		func(ch *amqp091.Channel) error { return ch.QueueBind("bound", "k", "missing", false, nil) },
		func(ch *amqp091.Channel) error { return ch.QueueBind("missing", "k", "fleeting", false, nil) },
		func(ch *amqp091.Channel) error {
			return ch.QueueBind("bound", "", "amq.headers", false, table{"x-match": "most"})
		},
	} {
		r.refused(operation)
	}
	r.apiRefused("PUT exchanges/%2F/fleeting", `{"type": "topic"}`)
	r.apiRefused("PUT exchanges/%2F/amq.mine", `{"type": "topic"}`)
	r.step("what exchanges refuse")
	r.check(r.ch.QueueUnbind("bound", "other", "fleeting", nil))
	r.check(r.ch.QueueUnbind("bound", "k", "fleeting", nil))
	r.step("an auto-delete exchange goes with its binding")
}
