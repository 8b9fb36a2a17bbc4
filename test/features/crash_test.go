package features

import (
	"fmt"
	"testing"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func privateBroker(t testing.TB) *harness.Broker { return harness.Private(t) }

func (r *client) crash() {
	r.broker.Kill()
	r.broker.Start(r)
	r.dial()
}

// Each case sets a feature going, and returns the check that follows the crash.
func TestFeaturesSurviveACrash(t *testing.T) {
	const wait = 1500 * time.Millisecond
	cases := []func(r *client) (check func()){
		func(r *client) func() { // delivery counts
			queue, dead := r.dyingQueue(amqp091.Table{"x-delivery-limit": int32(2)})
			r.send(message{key: queue}, "poison")
			for range 2 {
				c := r.consume(queue, 1, nil)
				c.gets("poison")
				c.close()
			}
			return func() {
				d := r.consume(queue, 1, nil).gets("poison")
				harness.Equal(r, d.failures, 2, "the delivery count")
				d.fail()
				r.holds(dead, "poison")
			}
		},
		func(r *client) func() { // deduplication windows
			x := r.exchange("x-message-deduplication", amqp091.Table{"x-cache-size": int32(10)})
			behind, queue := r.bound(x, "", nil), r.queue(amqp091.Table{"x-message-deduplication": true, "x-cache-size": int32(10)})
			send := func(id, body string) {
				r.send(message{exchange: x, id: id}, body)
				r.send(message{key: queue, id: id}, body)
			}
			send("a", "first")
			r.holds(behind, "first")
			r.holds(queue, "first")
			return func() {
				send("a", "copy")
				send("b", "other")
				r.holds(behind, "other")
				r.holds(queue, "other")
			}
		},
		func(r *client) func() { // priorities
			queue := r.queue(amqp091.Table{"x-max-priority": int32(9)})
			r.sendPriorities(queue, 1, 9, 5)
			r.consume(queue, 1, nil).gets("9")
			return func() {
				r.sendPriorities(queue, 7)
				r.holds(queue, "9", "7", "5", "1")
			}
		},
		func(r *client) func() { // groups
			queue := r.queue(amqp091.Table{"x-message-groups": true})
			r.send(message{key: queue, group: "a"}, "a1", "a2")
			r.send(message{key: queue, group: "b"}, "b1")
			check := func() {
				r.consume(queue, 1, nil).gets("a1")
				r.consume(queue, 1, nil).gets("b1")
			}
			check()
			return func() {
				harness.AwaitDepth(r, r.ch, queue, 3)
				check()
			}
		},
		func(r *client) func() { // streams
			stream := r.queue(amqp091.Table{"x-queue-type": "stream"})
			r.send(message{key: stream}, "m0", "m1")
			r.reads(stream, "first", "m0", 0)
			return func() {
				r.send(message{key: stream}, "m2")
				r.reads(stream, "first", "m0", 0)
				r.reads(stream, "last", "m2", 2)
			}
		},
		func(r *client) func() { // back-off
			queue := r.queue(amqp091.Table{"x-delayed-retry-type": "all", "x-delayed-retry-min": time.Hour.Milliseconds()})
			r.send(message{key: queue}, "waits")
			r.consume(queue, 1, nil).gets("waits").fail()
			return func() {
				r.send(message{key: queue}, "passes")
				r.holds(queue, "passes")
				purged, err := r.ch.QueuePurge(queue, false)
				harness.Check(r, err)
				harness.Equal(r, purged, 1, "the messages that still waited")
			}
		},
		func(r *client) func() { // delays
			x := r.exchange("x-delayed-message", amqp091.Table{"x-delayed-type": "fanout"})
			queue, start := r.bound(x, "", nil), time.Now()
			r.send(delayedMessage(x, time.Hour), "later")
			r.send(delayedMessage(x, wait), "soon")
			return func() {
				r.holds(queue, "soon")
				r.notBefore("the delay", start, wait)
			}
		},
		func(r *client) func() { // time to live
			queue, dead := r.dyingQueue(amqp091.Table{})
			r.send(message{key: queue}, "head")
			r.consume(queue, 1, nil).gets("head")
			r.send(message{key: queue, ttl: wait}, "brief")
			return func() {
				r.holds(dead, "brief")
				r.holds(queue, "head")
			}
		},
	}
	eachProtocolOn(t, privateBroker, func(r *client) {
		var checks []func()
		for _, begin := range cases {
			checks = append(checks, begin(r))
		}
		r.crash()
		for _, check := range checks {
			check()
		}
	})
}

// Messages pass through three queues, which they leave by expiry, by overflow and
// by rejection, while the broker is killed again and again.
func TestFeatureDeadLettersAreNeitherLostNorDoubled(t *testing.T) {
	t.Parallel()
	const rounds, perRound = 6, 1500
	r := &client{T: t, broker: harness.Private(t)}
	r.dial()
	rejecting, dead := r.dyingQueue(amqp091.Table{})
	into := func(queue, name string, value int32) string {
		return r.queue(amqp091.Table{name: value, "x-dead-letter-exchange": "", "x-dead-letter-routing-key": queue})
	}
	overflowing := into(rejecting, "x-max-length", 0)
	expiring := into(overflowing, "x-message-ttl", 300)
	startRejecting := func() {
		ch := r.broker.Consumer.Channel(r)
		harness.Check(r, ch.Qos(50, 0, false))
		deliveries := harness.Consume(r, ch, rejecting)
		go func() {
			for d := range deliveries {
				_ = d.Reject(false) // fails once the broker is killed
			}
		}()
	}
	for round := range rounds {
		var confirms []*amqp091.DeferredConfirmation
		for i := range perRound {
			m := message{body: fmt.Sprint(round*perRound + i), ttl: time.Duration(1+i%150) * time.Millisecond}
			confirm, err := r.ch.PublishWithDeferredConfirm("", expiring, false, false, m.in091())
			harness.Check(r, err)
			confirms = append(confirms, confirm)
		}
		for _, confirm := range confirms {
			harness.Equal(r, confirm.Wait(), true, "a confirm")
		}
		before := harness.Depth(r, r.ch, dead)
		startRejecting()
		harness.Eventually(r, "dead letters", func() bool { return harness.Depth(r, r.ch, dead) > before+round*100 })
		r.crash()
	}
	startRejecting()
	harness.AwaitDepth(r, r.ch, dead, rounds*perRound)
	c, seen := r.consume(dead, rounds*perRound, nil), map[string]bool{}
	for range rounds * perRound {
		d := c.next()
		harness.Equal(r, seen[d.body], false, "whether "+d.body+" came before")
		harness.Equal(r, d.deaths, []string{rejecting + " rejected 1", overflowing + " maxlen 1", expiring + " expired 1"}, "the history of "+d.body)
		seen[d.body] = true
	}
	for _, queue := range []string{expiring, overflowing, rejecting, dead} {
		r.holds(queue)
	}
}
