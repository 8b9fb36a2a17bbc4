package features

import (
	"fmt"
	"strings"
	"testing"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestFeatureTimeToLive(t *testing.T) {
	eachProtocol(t, func(r *client) {
		const ttl = 100 * time.Millisecond
		byQueue, dead := r.dyingQueue(amqp091.Table{"x-message-ttl": ttl.Milliseconds()})
		start := time.Now()
		r.send(message{key: byQueue, ttl: time.Hour}, "m")
		harness.Equal(r, r.consume(dead, 1, nil).gets("m").deaths, []string{byQueue + " expired 1"}, "the history")
		r.notBefore("expiry", start, ttl)

		byMessage, dead := r.dyingQueue(amqp091.Table{})
		r.send(message{key: byMessage}, "head")
		r.send(message{key: byMessage, ttl: time.Hour}, "long")
		r.send(message{key: byMessage, ttl: ttl}, "short")
		r.holds(dead, "short")
		r.holds(byMessage, "head", "long")
	})
}

func TestFeatureUnusedQueueExpires(t *testing.T) {
	eachProtocol(t, func(r *client) {
		// The queue's end shows in its exchange, since asking for the queue would be use.
		const unused = time.Second
		x := harness.Name(r)
		harness.Check(r, r.ch.ExchangeDeclare(x, "fanout", true, true, false, false, nil))
		queue, dead := r.dyingQueue(amqp091.Table{"x-expires": unused.Milliseconds()})
		c := r.consume(queue, 1, nil)
		harness.Check(r, r.ch.QueueBind(queue, "", x, false, nil))
		start := time.Now()
		c.close()
		conn := r.broker.Publisher.Dial091(r)
		harness.Eventually(r, "the queue to expire", func() bool {
			r.send(message{key: queue}, "not use")
			ch, err := conn.Channel()
			harness.Check(r, err)
			defer ch.Close()
			return ch.ExchangeDeclarePassive(x, "fanout", true, true, false, false, nil) != nil
		})
		r.notBefore("expiry", start, unused)
		r.holds(dead)
	})
}

func TestFeatureOverflow(t *testing.T) {
	eachProtocol(t, func(r *client) {
		// Two of these fit 2,500 bytes with their properties, and three do not.
		a, b, c := strings.Repeat("a", 1000), strings.Repeat("b", 1000), strings.Repeat("c", 1000)
		for limit, value := range map[string]int32{"x-max-length": 2, "x-max-length-bytes": 2500} {
			for mode, want := range map[string]struct{ kept, dead []string }{
				"drop-head":          {[]string{b, c}, []string{a}},
				"reject-publish":     {[]string{a, b}, nil},
				"reject-publish-dlx": {[]string{a, b}, []string{c}},
			} {
				queue, dead := r.dyingQueue(amqp091.Table{limit: value, "x-overflow": mode})
				r.send(message{key: queue}, a, b)
				harness.Equal(r, r.offer(message{key: queue, body: c}), mode == "drop-head", limit+" with "+mode+": the third confirm")
				r.holds(queue, want.kept...)
				r.holds(dead, want.dead...)
			}
		}
	})
}

func TestFeatureDeadLetterRetryLoop(t *testing.T) {
	eachProtocol(t, func(r *client) {
		back, entry := r.exchange("fanout", nil), r.exchange("fanout", nil)
		pause := r.queue(amqp091.Table{"x-message-ttl": int32(10), "x-dead-letter-exchange": back})
		work := r.queue(amqp091.Table{"x-dead-letter-exchange": "", "x-dead-letter-routing-key": pause})
		for _, x := range []string{back, entry} {
			harness.Check(r, r.ch.QueueBind(work, "", x, false, nil))
		}
		c := r.consume(work, 1, nil)
		r.send(message{exchange: entry}, "job")
		d := c.gets("job")
		for round := 1; round <= 3; round++ {
			d.reject()
			d = c.gets("job")
			harness.Equal(r, d.deaths, []string{fmt.Sprint(pause, " expired ", round), fmt.Sprint(work, " rejected ", round)}, "the history")
			for name, want := range map[string]string{
				"x-first-death-queue": work, "x-first-death-reason": "rejected", "x-first-death-exchange": entry,
				"x-last-death-queue": pause, "x-last-death-reason": "expired", "x-last-death-exchange": "",
			} {
				harness.Equal[any](r, d.headers[name], want, name)
			}
		}
	})
}

func TestFeatureDeathHeaderIsExact(t *testing.T) {
	eachProtocol(t, func(r *client) {
		queue, dead := r.dyingQueue(amqp091.Table{})
		start := time.Now().Truncate(time.Second)
		r.send(message{key: queue, cc: []any{"copy"}, ttl: time.Hour}, "m")
		r.consume(queue, 1, nil).gets("m").reject()
		d := harness.Get(r, r.broker.Consumer.Channel(r), dead)
		death := d.Headers["x-death"].([]any)[0].(amqp091.Table)
		if at := death["time"].(time.Time); at.Before(start) || at.After(time.Now()) {
			r.Errorf("the time of death is %v, and the test began at %v", at, start)
		}
		harness.Equal[any](r, d.Headers["x-death"], []any{amqp091.Table{
			"count": int64(1), "reason": "rejected", "queue": queue, "time": death["time"], "exchange": "",
			"routing-keys": []any{queue, "copy"}, "original-expiration": "3600000",
		}}, "x-death")
		harness.Equal(r, []string{d.Expiration, d.RoutingKey}, []string{"", dead}, "the expiration and the key")
	})
}

func TestFeatureDeadLetterCycleEnds(t *testing.T) {
	eachProtocol(t, func(r *client) {
		x := r.exchange("fanout", nil)
		queue, witness := r.queue(amqp091.Table{"x-max-length": int32(1), "x-dead-letter-exchange": x}), r.bound(x, "", nil)
		harness.Check(r, r.ch.QueueBind(queue, "", x, false, nil))
		r.send(message{key: queue}, "old", "new")
		r.holds(witness, "old")
		r.holds(queue, "new")
	})
}

func (r *client) sendPriorities(queue string, priorities ...uint8) {
	for _, p := range priorities {
		r.send(message{key: queue, priority: p}, fmt.Sprint(p))
	}
}

func TestFeaturePriorities(t *testing.T) {
	eachProtocol(t, func(r *client) {
		classic, quorum := r.queue(amqp091.Table{"x-max-priority": int32(5)}), r.queue(amqp091.Table{"x-queue-type": "quorum"})
		r.sendPriorities(classic, 0, 3, 5, 1, 9)
		r.holds(classic, "5", "9", "3", "1", "0")
		r.sendPriorities(quorum, 0, 4, 5, 1, 9)
		r.holds(quorum, "5", "9", "0", "4", "1")
	})
}

func TestFeatureConsumerPriorities(t *testing.T) {
	eachProtocol(t, func(r *client) {
		queue := r.queue(nil)
		high := r.consume(queue, 3, amqp091.Table{"x-priority": int32(1)})
		// A delivery proves that the consumer's credit has arrived.
		r.send(message{key: queue}, "m1")
		high.gets("m1")
		low := r.consume(queue, 10, nil)
		r.send(message{key: queue}, "m2", "m3", "m4")
		high.gets("m2")
		high.gets("m3")
		low.gets("m4")
	})
}

func TestFeatureSingleActiveConsumer(t *testing.T) {
	eachProtocol(t, func(r *client) {
		queue := r.queue(amqp091.Table{"x-single-active-consumer": true})
		first, second := r.consume(queue, 1, nil), r.consume(queue, 10, nil)
		r.send(message{key: queue}, "m1", "m2", "m3")
		first.acks("m1")
		first.gets("m2")
		first.close()
		second.acks("m2", "m3")
	})
}

func TestFeatureDeliveryLimit(t *testing.T) {
	eachProtocol(t, func(r *client) {
		for limit, args := range map[int]amqp091.Table{2: {"x-delivery-limit": int32(2)}, 20: {"x-queue-type": "quorum"}} {
			queue, dead := r.dyingQueue(args)
			r.send(message{key: queue}, "poison")
			c := r.consume(queue, 1, nil)
			for failures := range limit + 1 {
				d := c.gets("poison")
				harness.Equal(r, d.failures, failures, "the delivery count")
				d.fail()
			}
			harness.Equal(r, r.consume(dead, 1, nil).gets("poison").deaths, []string{queue + " delivery_limit 1"}, "the history")
		}
	})
}

func TestFeatureConsumerTimeout(t *testing.T) {
	eachProtocol(t, func(r *client) {
		const timeout = 200 * time.Millisecond
		queue := r.queue(amqp091.Table{"x-consumer-timeout": timeout.Milliseconds()})
		stuck, start := r.consume(queue, 1, nil), time.Now()
		r.send(message{key: queue}, "m")
		stuck.gets("m")
		harness.Equal(r, harness.Get(r, r.ch, queue).Redelivered, true, "whether it is redelivered")
		r.notBefore("the time-out", start, timeout)
	})
}

func TestFeatureRetryBacksOff(t *testing.T) {
	eachProtocol(t, func(r *client) {
		queue := r.queue(amqp091.Table{"x-delayed-retry-type": "failed", "x-delayed-retry-min": int32(60), "x-delayed-retry-max": int32(150)})
		r.send(message{key: queue}, "m")
		c := r.consume(queue, 1, nil)
		d := c.gets("m")
		for i, wait := range []time.Duration{60, 120, 150} {
			start := time.Now()
			d.fail()
			d = c.gets("m")
			r.notBefore("the retry", start, wait*time.Millisecond)
			harness.Equal(r, d.failures, i+1, "the delivery count")
		}

		queue = r.queue(amqp091.Table{"x-delayed-retry-type": "all", "x-delayed-retry-min": time.Hour.Milliseconds()})
		r.send(message{key: queue}, "waits", "passes")
		c = r.consume(queue, 1, nil)
		c.gets("waits").fail()
		c.gets("passes")
	})
}

func TestFeatureDeduplicatingQueue(t *testing.T) {
	eachProtocol(t, func(r *client) {
		m := message{key: r.queue(amqp091.Table{"x-message-deduplication": true}), id: "a"}
		r.send(m, "first", "copy")
		r.holds(m.key, "first")
		r.send(m, "again")
		r.holds(m.key, "again")

		const window = 200 * time.Millisecond
		m.key = r.queue(amqp091.Table{"x-message-deduplication": true, "x-cache-ttl": window.Milliseconds()})
		start := time.Now()
		r.send(m, "first")
		r.holds(m.key, "first")
		harness.Eventually(r, "the window to end", func() bool {
			r.send(m, "again")
			return harness.Depth(r, r.ch, m.key) == 1
		})
		r.notBefore("the window", start, window)
	})
}

func TestFeatureMessageGroups(t *testing.T) {
	eachProtocol(t, func(r *client) {
		queue := r.queue(amqp091.Table{"x-message-groups": true})
		r.send(message{key: queue, group: "a"}, "a1", "a2", "a3")
		r.send(message{key: queue, group: "b"}, "b1", "b2")
		first := r.consume(queue, 1, nil)
		first.gets("a1")
		second := r.consume(queue, 10, nil)
		second.acks("b1", "b2")
		r.send(message{key: queue}, "free")
		second.acks("free")
		first.close()
		second.acks("a1", "a2", "a3")
	})
}
