package features

import (
	"strings"
	"testing"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// reads requires a stream's reader to start with that body at that offset.
func (r *client) reads(stream string, from any, body string, offset int64) {
	r.Helper()
	d := r.consume(stream, 10, amqp091.Table{"x-stream-offset": from}).gets(body)
	harness.Equal[any](r, d.headers["x-stream-offset"], offset, "the offset of "+body)
	d.ack()
}

func TestFeatureStreamOffsets(t *testing.T) {
	eachProtocol(t, func(r *client) {
		stream := r.queue(amqp091.Table{"x-queue-type": "stream"})
		r.send(message{key: stream}, "m0")
		// A 0-9-1 timestamp has whole seconds.
		between := time.Now().Truncate(time.Second).Add(time.Second)
		time.Sleep(time.Until(between))
		r.send(message{key: stream}, "m1", "m2", "m3")
		r.reads(stream, "first", "m0", 0)
		r.reads(stream, "last", "m3", 3)
		r.reads(stream, int32(2), "m2", 2)
		r.reads(stream, between, "m1", 1)
		r.reads(stream, "1h", "m0", 0)
		next, unsaid := r.consume(stream, 1, amqp091.Table{"x-stream-offset": "next"}), r.consume(stream, 1, nil)
		r.send(message{key: stream}, "m4")
		next.acks("m4")
		unsaid.acks("m4")
		harness.Equal(r, harness.Depth(r, r.ch, stream), 5, "the stream's length")
	})
}

func TestFeatureStreamFilters(t *testing.T) {
	eachProtocol(t, func(r *client) {
		stream := r.queue(amqp091.Table{"x-queue-type": "stream"})
		one := r.consume(stream, 10, amqp091.Table{"x-stream-filter": "blue"})
		several := r.consume(stream, 10, amqp091.Table{"x-stream-filter": []any{"red", "blue"}, "x-stream-match-unfiltered": true})
		r.send(message{key: stream}, "bare")
		for _, colour := range []string{"red", "green", "blue"} {
			r.send(message{key: stream, headers: amqp091.Table{"x-stream-filter-value": colour}}, colour)
		}
		one.acks("blue")
		several.acks("bare", "red", "blue")
	})
}

func TestFeatureStreamRetention(t *testing.T) {
	eachProtocol(t, func(r *client) {
		aged, start := r.queue(amqp091.Table{"x-queue-type": "stream", "x-max-age": "1s"}), time.Now()
		r.send(message{key: aged}, "old")

		sized := r.queue(amqp091.Table{"x-queue-type": "stream", "x-max-length-bytes": int32(2500)})
		a, b := strings.Repeat("a", 1000), strings.Repeat("b", 1000)
		r.send(message{key: sized}, a, b, a)
		r.reads(sized, "first", b, 1)

		harness.AwaitDepth(r, r.ch, aged, 0)
		r.notBefore("retention", start, time.Second)
		c := r.consume(aged, 1, amqp091.Table{"x-stream-offset": "first"})
		r.send(message{key: aged}, "new")
		harness.Equal[any](r, c.gets("new").headers["x-stream-offset"], int64(1), "the offset")
	})
}
