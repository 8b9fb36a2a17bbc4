//go:build record

package record

import (
	"strings"
	"time"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func expiry(r *rig) {
	r.mortalQueue("brief", table{"x-message-ttl": 200})
	r.put("brief", nil)
	r.publish("", "brief", publishing{Expiration: "60000"})
	r.step("messages wait under a queue's time to live")
	r.awaitDepth("brief.dead", 3)
	r.step("they expire")

	r.mortalQueue("mixed", nil)
	r.publish("", "mixed", publishing{Expiration: "3600000"})
	r.publish("", "mixed", publishing{Expiration: "150", Headers: table{"CC": []any{"cc"}, "BCC": []any{"bcc"}}})
	r.send("/queues/mixed", &amqp10.Message{Header: &amqp10.MessageHeader{TTL: 100 * time.Millisecond}})
	r.send("/queues/mixed", &amqp10.Message{Properties: &amqp10.MessageProperties{AbsoluteExpiryTime: new(time.Now().Add(200 * time.Millisecond))}})
	r.step("messages have their own times")
	r.awaitDepth("mixed.dead", 3)
	r.step("they expire behind one that stays")

	r.mortalQueue("instant", table{"x-message-ttl": 0})
	c := r.consume("instant", 1, nil)
	r.put("instant", nil)
	r.awaitDepth("instant.dead", 1)
	r.step("a time of 0 reaches only a ready consumer")
	c.applied(c.take(1).Nack(false, true))
	r.step("a requeued message has expired")

	r.mortalQueue("unused", table{"x-expires": 800})
	c = r.consume("unused", 1, nil)
	r.put("unused", nil)
	r.check(c.Close())
	r.step("a queue falls out of use")
	r.awaitGone("unused")
	r.step("it expires")

	deadLetterRoutes(r)
}

func deadLetterRoutes(r *rig) {
	r.queue("ping", table{"x-message-ttl": 10, "x-dead-letter-exchange": "", "x-dead-letter-routing-key": "pong"})
	r.queue("pong", table{"x-message-ttl": 10, "x-dead-letter-exchange": "", "x-dead-letter-routing-key": "ping"})
	r.queue("lost", table{"x-message-ttl": 0, "x-dead-letter-exchange": "missing", "x-dead-letter-strategy": "at-least-once"})
	r.put("ping", nil)
	r.put("lost", nil)
	r.awaitDepth("ping", 0)
	r.awaitDepth("pong", 0)
	r.step("dead letters in a cycle, and with no exchange")

	r.exchange("morgue", "headers", nil)
	for _, age := range []string{"first", "last"} {
		for field, value := range map[string]string{"queue": "doomed", "reason": "rejected", "exchange": "amq.direct"} {
			header := "x-" + age + "-death-" + field
			r.bound(header, "morgue", "", table{"x-match": "all-with-x", header: value})
		}
	}
	r.bound("x-death", "morgue", "", table{"x-match": "all-with-x", "x-death": nil})
	r.queue("doomed", table{"x-dead-letter-exchange": "morgue"})
	r.check(r.ch.QueueBind("doomed", "doom", "amq.direct", false, nil))
	r.route("amq.direct", "doom", nil)
	c := r.consume("doomed", 0, nil)
	c.applied(c.take(2).Nack(true, false))
	r.awaitDepth("x-last-death-reason", 2)
	r.step("dead letters are routed by their history")

	r.publish("", "doomed", publishing{Headers: harness.Get(r.t, r.ch, "x-death").Headers})
	again := r.receive("/queues/x-death", stepwise()).next()
	r.send("/queues/doomed", &amqp10.Message{Annotations: again.Annotations})
	r.send("/exchanges/morgue", &amqp10.Message{Annotations: again.Annotations})
	c.applied(c.take(2).Nack(true, false))
	r.step("republished dead letters go on counting")

	r.queue("waypoint", table{"x-message-ttl": 0, "x-dead-letter-exchange": "amq.direct", "x-dead-letter-routing-key": "doom"})
	r.put("waypoint", nil)
	c.applied(c.take(2).Nack(true, false))
	r.step("the first death differs from the last")
}

func overflow(r *rig) {
	for _, mode := range []string{"drop-head", "reject-publish", "reject-publish-dlx"} {
		r.mortalQueue(mode, table{"x-max-length": 3, "x-overflow": mode, "x-max-priority": 2})
		r.publish("", mode, publishing{Priority: 2})
		r.put(mode, nil)
		r.step("%s: at the length limit", mode)
		r.put(mode, nil)
		r.step("%s: over it", mode)
		c := r.consume(mode, 2, nil)
		c.take(2)
		r.put(mode, nil)
		r.check(c.Close())
		r.step("%s: a requeue passes it", mode)

		// Each message has 50 bytes with its property flags, so the second meets the limit exactly.
		r.mortalQueue(mode+"-bytes", table{"x-max-length-bytes": 100, "x-overflow": mode})
		r.publishMany("", mode+"-bytes", 2, publishing{Body: []byte(strings.Repeat("b", 48))})
		r.step("%s: at the byte limit", mode)
		r.put(mode+"-bytes", nil)
		r.step("%s: over the byte limit", mode)
		r.check(r.ch.QueueBind(mode, "", "amq.fanout", false, nil))
	}
	r.mortalQueue("none", table{"x-max-length": 0})
	r.put("none", nil)
	r.queue("no-exchange", table{"x-max-length": 1})
	r.put("no-exchange", nil)
	r.bound("roomy", "amq.fanout", "", nil)
	r.route("amq.fanout", "", nil)
	r.step("only some queues take a message")
}

func retries(r *rig) {
	r.mortalQueue("limited", table{"x-delivery-limit": 1})
	r.mortalQueue("quorum", table{"x-queue-type": "quorum"})
	r.mortalQueue("endless", table{"x-queue-type": "quorum", "x-delivery-limit": -1})
	for name, deliveries := range map[string]int{"limited": 2, "quorum": 21, "endless": 22} {
		r.publish("", name, publishing{})
		c := r.consume(name, 1, nil)
		for range deliveries - 1 {
			r.check(c.take(1).Reject(true))
		}
		last := c.take(1)
		r.step("queue %s has delivered %d times", name, deliveries)
		c.applied(last.Reject(true))
		r.step("queue %s gets the message back once more", name)
	}

	ctx := harness.Context(r.t)
	for _, kind := range []string{"disabled", "all", "failed", "returned"} {
		r.queue(kind, table{"x-delayed-retry-type": kind, "x-delayed-retry-min": 3600_000})
		r.put(kind, nil)
		c := r.consume(kind, 2, nil)
		c.take(2)
		r.check(c.Cancel(consumerTag, false))
		r.check(c.Reject(1, true))
		c.applied(c.Nack(2, false, true))
		r.step("retry type %s over 0-9-1", kind)
		r.put(kind, nil)
		l := r.receive("/queues/"+kind, stepwise())
		r.check(l.ReleaseMessage(ctx, l.next()))
		r.check(l.ModifyMessage(ctx, l.next(), &amqp10.ModifyMessageOptions{DeliveryFailed: true}))
		r.step("retry type %s over 1.0", kind)
	}
	_, err := r.ch.QueuePurge("all", false)
	r.check(err)
	r.step("a purge takes messages that wait for a retry")

	r.mortalQueue("backoff", table{"x-delayed-retry-type": "all", "x-delayed-retry-min": 60, "x-delayed-retry-max": 150, "x-delivery-limit": 4})
	r.publish("", "backoff", publishing{})
	c := r.consume("backoff", 1, nil)
	for i := range 5 {
		c.applied(c.take(1).Reject(true))
		r.step("retry %d backs off", i+1)
	}
	groups(r)
}

func groups(r *rig) {
	r.queue("groups", table{"x-message-groups": true, "x-delayed-retry-type": "failed", "x-delayed-retry-min": 200})
	for _, group := range []string{"a", "b", "a"} {
		r.publish("", "groups", publishing{Headers: table{"x-group-id": group}})
		r.send("/queues/groups", &amqp10.Message{Properties: &amqp10.MessageProperties{GroupID: &group}})
	}
	r.publish("", "groups", publishing{AppId: "a"})
	first := r.consume("groups", 1, nil)
	held := first.take(1)
	second := r.consume("groups", 10, nil)
	second.take(3)
	r.step("other groups pass a busy one")
	r.check(first.Cancel(consumerTag, false))
	first.applied(held.Reject(true))
	r.step("a retry holds back its group")
	second.take(4)
	r.step("the group moves to another consumer")
	r.check(second.Close())
	r.step("a consumer of several groups leaves")
	c := r.consume("groups", 1, nil)
	c.applied(c.take(1).Ack(false))
	r.receive("/queues/groups", selecting("JMSXGroupID IS NOT NULL")).take(1)
	r.step("a group is let go, and a selector meets groups")
}

func deduplication(r *rig) {
	key := func(k string) table { return table{"x-deduplication-header": k} }
	r.queue("unique", table{"x-message-deduplication": true})
	r.put("unique", key("a"))
	r.put("unique", nil)
	r.publish("", "unique", publishing{MessageId: "id"})
	r.send("/queues/unique", &amqp10.Message{Properties: &amqp10.MessageProperties{MessageID: "id"}})
	r.awaitDepth("unique", 4)
	r.step("a queue drops duplicates")
	c := r.consume("unique", 1, nil)
	r.put("unique", key("a"))
	r.step("an unsettled message keeps its key")
	c.applied(c.take(1).Ack(false))
	r.put("unique", key("a"))
	r.step("a settled message frees its key")

	r.queue("window", table{"x-message-deduplication": true, "x-cache-size": 2, "x-cache-ttl": 3600_000})
	r.exchange("once", "x-message-deduplication", table{"x-cache-size": 2, "x-cache-ttl": 3600_000, "x-cache-persistence": "disk"})
	r.route("once", "", key("a"))
	r.step("an unrouted message leaves no key")
	r.bound("behind", "once", "", nil)
	for _, k := range []string{"a", "b", "a", "c", "a"} {
		r.put("window", key(k))
		r.route("once", "", key(k))
		r.step("key %s meets windows of two", k)
	}

	r.queue("forgetful", table{"x-message-deduplication": true, "x-cache-ttl": 100})
	r.queue("timer", table{"x-expires": 400})
	brief := table{"x-deduplication-header": "d", "x-cache-ttl": 100}
	r.put("forgetful", key("d"))
	r.route("once", "", brief)
	r.step("keys have a time to live")
	r.awaitGone("timer")
	r.put("forgetful", key("d"))
	r.route("once", "", brief)
	r.step("expired keys pass again")
	r.check(r.ch.ExchangeDelete("once", false, false))
	_, err := r.ch.QueueDelete("window", false, false, false)
	r.check(err)
	r.step("windows go with their owners")
}

func streams(r *rig) {
	r.queue("stream", table{"x-queue-type": "stream", "x-stream-max-segment-size-bytes": 1 << 20, "x-stream-filter-size-bytes": 32, "x-initial-cluster-size": 3})
	for _, headers := range []table{{"x-stream-filter-value": "red"}, {"x-stream-filter-value": "blue"}, nil} {
		r.put("stream", headers)
	}
	for i, offset := range []any{"first", "last", "next", int64(2), int64(99), time.Now().Add(-time.Minute), time.Now().Add(time.Minute), "1h"} {
		r.consume("stream", 2, table{"x-stream-offset": offset})
		r.receive("/queues/stream", filtered(amqp10.NewLinkFilter("rabbitmq:stream-offset-spec", 0, offset)))
		r.step("stream offset %d, a %T", i+1, offset)
	}
	r.consume("stream", 9, table{"x-stream-offset": "first", "x-stream-filter": "red"}).take(2)
	c := r.consume("stream", 3, table{"x-stream-offset": "first", "x-stream-filter": []any{"blue", "green"}, "x-stream-match-unfiltered": true})
	r.receive("/queues/stream", filtered(
		amqp10.NewLinkFilter("rabbitmq:stream-offset-spec", 0, "first"),
		amqp10.NewLinkFilter("rabbitmq:stream-filter", 0, "red"),
		amqp10.NewLinkFilter("rabbitmq:stream-match-unfiltered", 0, true),
	)).take(4)
	r.step("stream filters")
	c.applied(c.take(3).Nack(true, true))
	r.put("stream", nil)
	r.step("a stream grows under its readers")
	r.refused(func(ch *amqp091.Channel) error { return subscribe(ch, "stream", table{"x-stream-offset": "soon"}) })
	r.refused(func(ch *amqp091.Channel) error {
		_, _, err := ch.Get("stream", false)
		return err
	})
	r.apiRefused("DELETE queues/%2F/stream/contents", "")
	r.step("what a stream refuses")

	r.queue("short", table{"x-queue-type": "stream", "x-max-length-bytes": 40, "x-max-age": "1s"})
	c = r.consume("short", 1, nil)
	for range 4 {
		r.put("short", nil)
	}
	c.applied(c.take(1).Ack(false))
	r.step("retention by size overtakes a reader")
	r.awaitDepth("short", 0)
	r.step("retention by age")
	for _, age := range []string{"1Y", "2M", "3D", "4h", "5m"} {
		r.queue(age, table{"x-queue-type": "stream", "x-max-age": age})
		r.put(age, nil)
	}
	r.step("each unit of age")
}
