package features

import (
	"fmt"
	"strings"
	"testing"
	"time"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestFeatureAlternateExchanges(t *testing.T) {
	eachProtocol(t, func(r *client) {
		last := r.exchange("fanout", nil)
		second := r.exchange("direct", amqp091.Table{"alternate-exchange": last})
		first := r.exchange("direct", amqp091.Table{"alternate-exchange": second})
		queues := map[string]string{"a": r.bound(first, "a", nil), "b": r.bound(second, "b", nil), "c": r.bound(last, "", nil)}
		for key := range queues {
			r.send(message{exchange: first, key: key}, key)
		}
		for key, queue := range queues {
			r.holds(queue, key)
		}
	})
}

func TestFeatureInternalExchangeInACycle(t *testing.T) {
	eachProtocol(t, func(r *client) {
		outer, inner := r.exchange("fanout", nil), harness.Name(r)
		harness.Check(r, r.ch.ExchangeDeclare(inner, "fanout", true, false, true, false, nil))
		harness.Check(r, r.ch.ExchangeBind(inner, "", outer, false, nil))
		harness.Check(r, r.ch.ExchangeBind(outer, "", inner, false, nil))
		queue := r.bound(inner, "", nil)
		r.send(message{exchange: outer}, "once")
		if r.over10 {
			_, err := r.broker.Publisher.Session(r).NewSender(harness.Context(r), "/exchanges/"+inner, nil)
			if !strings.Contains(fmt.Sprint(err), "cannot publish to internal exchange") {
				r.Errorf("attaching to an internal exchange: %v", err)
			}
		} else {
			ch := r.broker.Publisher.Channel(r)
			closed := ch.NotifyClose(make(chan *amqp091.Error, 1))
			harness.Publish(r, ch, inner, "", amqp091.Publishing{})
			harness.Refusal(r.T, harness.Next(r, closed), amqp091.AccessRefused, "cannot publish to internal exchange")
		}
		r.holds(queue, "once")
	})
}

func TestFeatureAutoDeleteExchange(t *testing.T) {
	eachProtocol(t, func(r *client) {
		name := harness.Name(r)
		harness.Check(r, r.ch.ExchangeDeclare(name, "fanout", true, true, false, false, nil))
		_, err := r.ch.QueueDeclare(name, true, true, false, false, nil)
		harness.Check(r, err)
		harness.Check(r, r.ch.QueueBind(name, "", name, false, nil))
		c := r.consume(name, 1, nil)
		r.send(message{exchange: name}, "m")
		c.acks("m")
		c.close()
		err = r.ch.ExchangeDeclarePassive(name, "fanout", true, true, false, false, nil)
		harness.Refusal(r.T, err, amqp091.NotFound, "no exchange")
	})
}

func TestFeatureCCAndBCC(t *testing.T) {
	eachProtocol(t, func(r *client) {
		x := r.exchange("direct", nil)
		to, cc, bcc := r.bound(x, "to", nil), r.bound(x, "cc", nil), r.bound(x, "bcc", nil)
		r.send(message{exchange: x, key: "to", cc: []any{"cc", "to"}}, "open")
		harness.Publish(r, r.ch, x, "to", message{body: "blind", headers: amqp091.Table{"BCC": []any{"bcc"}}}.in091())
		r.holds(to, "open", "blind")
		r.holds(cc, "open")
		if headers := fmt.Sprint(r.consume(bcc, 1, nil).gets("blind").headers); strings.Contains(headers, "bcc") {
			r.Errorf("the consumer sees the blind key: %s", headers)
		}
	})
}

func TestFeatureMatchModes(t *testing.T) {
	eachProtocol(t, func(r *client) {
		x, wants := r.exchange("headers", nil), map[string][]string{}
		for mode, bodies := range map[string][]string{
			"all": {"ab", "abx"}, "any": {"a", "ab", "abx"}, "all-with-x": {"abx"}, "any-with-x": {"a", "ab", "abx", "x"},
		} {
			wants[r.bound(x, "", amqp091.Table{"x-match": mode, "a": int32(1), "b": nil, "x-c": "c"})] = bodies
		}
		r.send(message{exchange: x, headers: amqp091.Table{"a": int64(2)}}, "none")
		r.send(message{exchange: x, headers: amqp091.Table{"a": int64(1)}}, "a")
		r.send(message{exchange: x, headers: amqp091.Table{"a": int16(1), "b": "any"}}, "ab")
		r.send(message{exchange: x, headers: amqp091.Table{"a": int32(1), "b": true, "x-c": "c"}}, "abx")
		r.send(message{exchange: x, headers: amqp091.Table{"x-c": "c"}}, "x")
		for queue, bodies := range wants {
			r.holds(queue, bodies...)
		}
	})
}

// spread empties queues that hold total messages between them, some in each.
// It returns the bodies that each had.
func (r *client) spread(total int, queues ...string) (bodies []map[string]int) {
	r.Helper()
	for _, queue := range queues {
		depth, had := harness.Depth(r, r.ch, queue), map[string]int{}
		harness.Equal(r, depth > 0, true, "whether a queue got a share")
		c := r.consume(queue, depth, nil)
		for range depth {
			had[c.next().body]++
		}
		total, bodies = total-depth, append(bodies, had)
	}
	harness.Equal(r, total, 0, "the messages unaccounted for")
	return bodies
}

func TestFeatureConsistentHash(t *testing.T) {
	eachProtocol(t, func(r *client) {
		const users = 32
		for _, c := range []struct {
			args amqp091.Table
			of   func(user, noise string) message
		}{
			{nil, func(user, noise string) message { return message{key: user, id: noise} }},
			{amqp091.Table{"hash-header": "user"}, func(user, noise string) message {
				return message{key: noise, headers: amqp091.Table{"user": user}}
			}},
			{amqp091.Table{"hash-property": "message_id"}, func(user, noise string) message { return message{key: noise, id: user} }},
		} {
			x := r.exchange("x-consistent-hash", c.args)
			a, b := r.bound(x, "1", nil), r.bound(x, "1", nil)
			for i := range users {
				m := c.of(fmt.Sprint("user", i), "one")
				m.exchange = x
				r.send(m, fmt.Sprint(i))
				m = c.of(fmt.Sprint("user", i), "other")
				m.body = fmt.Sprint(i)
				harness.Publish(r, r.ch, x, m.key, m.in091())
			}
			for _, had := range r.spread(2*users, a, b) {
				for user, n := range had {
					harness.Equal(r, n, 2, "the messages of user "+user+" in one queue")
				}
			}
		}
	})
}

func TestFeatureLocalRandom(t *testing.T) {
	eachProtocol(t, func(r *client) {
		x := r.exchange("x-local-random", nil)
		a, b := r.bound(x, "", nil), r.bound(x, "", nil)
		for range 40 {
			r.send(message{exchange: x}, "m")
		}
		r.spread(40, a, b)
	})
}

func TestFeatureDirectReplyTo(t *testing.T) {
	eachProtocol(t, func(r *client) {
		const replyTo = "amq.rabbitmq.reply-to"
		requests := r.queue(nil)
		replies, err := r.ch.Consume(replyTo, "", true, false, false, false, nil)
		harness.Check(r, err)
		harness.Publish(r, r.ch, "", requests, amqp091.Publishing{ReplyTo: replyTo})
		if responder := r.broker.Consumer; r.over10 {
			request := harness.Accept(r, responder.Receiver(r, "/queues/"+requests, nil))
			harness.Send(r, responder.Sender(r, *request.Properties.ReplyTo, nil), amqp10.NewMessage([]byte("pong")))
		} else {
			ch := responder.Channel(r)
			harness.Publish(r, ch, "", harness.Get(r, ch, requests).ReplyTo, amqp091.Publishing{Body: []byte("pong")})
		}
		harness.Equal(r, string(harness.Next(r, replies).Body), "pong", "the reply")
	})
}

func delayedMessage(exchange string, delay time.Duration) message {
	return message{exchange: exchange, key: "a.b", headers: amqp091.Table{"x-delay": delay.Milliseconds()}}
}

func TestFeatureDelayedExchange(t *testing.T) {
	eachProtocol(t, func(r *client) {
		const delay = 200 * time.Millisecond
		x := r.exchange("x-delayed-message", amqp091.Table{"x-delayed-type": "topic"})
		queue, other := r.bound(x, "a.*", nil), r.bound(x, "b.*", nil)
		c := r.consume(queue, 10, nil)
		r.send(delayedMessage(x, 100*365*24*time.Hour), "century")
		r.send(message{exchange: x, key: "a.b"}, "now")
		c.acks("now")
		start := time.Now()
		r.send(delayedMessage(x, delay), "first", "second")
		harness.Equal[any](r, c.gets("first").headers["x-delay"], -delay.Milliseconds(), "x-delay")
		r.notBefore("the delay", start, delay)
		c.gets("second")
		r.holds(other)
	})
}

func TestFeatureDeduplicatingExchange(t *testing.T) {
	eachProtocol(t, func(r *client) {
		x := r.exchange("x-message-deduplication", amqp091.Table{"x-cache-size": int32(2), "x-cache-persistence": "disk"})
		queue := r.bound(x, "", nil)
		byHeader := message{exchange: x, id: "b", headers: amqp091.Table{"x-deduplication-header": "a"}}
		r.send(byHeader, "a1", "a2")
		r.send(message{exchange: x, id: "b"}, "b1", "b2")
		harness.Publish(r, r.ch, x, "", amqp091.Publishing{MessageId: "b", Body: []byte("b3")})
		r.send(message{exchange: x}, "free1", "free2")
		r.send(message{exchange: x, id: "c"}, "c1")
		r.send(byHeader, "a3")
		r.holds(queue, "a1", "b1", "free1", "free2", "c1", "a3")
	})
}
