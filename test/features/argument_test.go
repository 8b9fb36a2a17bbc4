package features

import (
	"maps"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// A badArgument is refused with its name and what is allowed.
type badArgument struct {
	name    string
	value   any
	allowed string
	beside  amqp091.Table
}

func refusesEach(t *testing.T, cases []badArgument, try func(*amqp091.Channel, amqp091.Table) error) {
	t.Helper()
	conn := harness.Shared(t).Publisher.Dial091(t)
	for _, c := range cases {
		args := amqp091.Table{c.name: c.value}
		maps.Copy(args, c.beside)
		ch, err := conn.Channel()
		harness.Check(t, err)
		harness.Refusal(t, try(ch, args), amqp091.PreconditionFailed, c.name, c.allowed)
	}
}

func TestFeatureBadQueueArguments(t *testing.T) {
	t.Parallel()
	const fromZero, fromOne, boolean, text = "an integer of at least 0", "an integer of at least 1", "true or false", "a string of up to 255 bytes"
	stream, deduplicating := amqp091.Table{"x-queue-type": "stream"}, amqp091.Table{"x-message-deduplication": true}
	cases := []badArgument{
		{"x-queue-type", "heap", "classic, quorum, stream", nil},
		{"x-message-ttl", -1, fromZero, nil},
		{"x-message-ttl", "1000", fromZero, nil},
		{"x-expires", 0, fromOne, nil},
		{"x-max-length", -1, fromZero, nil},
		{"x-max-length-bytes", 1.5, fromZero, nil},
		{"x-overflow", "drop-tail", "drop-head, reject-publish, reject-publish-dlx", nil},
		{"x-dead-letter-exchange", 1, text, nil},
		{"x-dead-letter-routing-key", true, text, amqp091.Table{"x-dead-letter-exchange": ""}},
		{"x-dead-letter-routing-key", "key", "needs x-dead-letter-exchange", nil},
		{"x-dead-letter-strategy", "never", "at-most-once, at-least-once", nil},
		{"x-max-priority", 256, "from 0 to 255", nil},
		{"x-single-active-consumer", "yes", boolean, nil},
		{"x-delivery-limit", "2", "an integer", nil},
		{"x-consumer-timeout", 0, fromOne, nil},
		{"x-delayed-retry-type", "some", "disabled, all, failed, returned", nil},
		{"x-delayed-retry-type", "all", "x-delayed-retry-min", nil},
		{"x-delayed-retry-min", -1, fromZero, amqp091.Table{"x-delayed-retry-type": "all"}},
		{"x-delayed-retry-max", 5, "at least x-delayed-retry-min", amqp091.Table{"x-delayed-retry-type": "all", "x-delayed-retry-min": 6}},
		{"x-message-deduplication", 1, boolean, nil},
		{"x-cache-size", 0, fromOne, deduplicating},
		{"x-cache-ttl", nil, fromOne, deduplicating},
		{"x-cache-ttl", 1, "x-message-deduplication", nil},
		{"x-message-groups", "on", boolean, nil},
		{"x-max-age", "7 days", "Y, M, D, h, m, s", stream},
		{"x-max-age", "7D", "only a stream", nil},
		{"x-queue-mode", "eager", "default, lazy", nil},
		{"x-queue-version", 3, "from 1 to 2", nil},
		{"x-queue-leader-locator", "far", "client-local, balanced", nil},
		{"x-max-in-memory-length", -1, fromZero, nil},
		{"x-max-in-memory-bytes", -1, fromZero, nil},
		{"x-quorum-initial-group-size", 0, fromOne, nil},
		{"x-quorum-target-group-size", 0, fromOne, nil},
		{"x-initial-cluster-size", 0, fromOne, stream},
		{"x-stream-max-segment-size-bytes", -1, fromZero, stream},
		{"x-stream-filter-size-bytes", 15, "from 16 to 255", stream},
	}
	for name, value := range map[string]any{
		"x-message-ttl": 1, "x-expires": 1, "x-max-length": 1, "x-overflow": "drop-head", "x-dead-letter-exchange": "",
		"x-max-priority": 1, "x-single-active-consumer": true, "x-delivery-limit": 1, "x-message-groups": true,
	} {
		cases = append(cases, badArgument{name, value, "a stream does not take it", stream})
	}
	refusesEach(t, cases, func(ch *amqp091.Channel, args amqp091.Table) error {
		_, err := ch.QueueDeclare(harness.Name(t), true, false, false, false, args)
		return err
	})
}

func TestFeatureBadExchangeArguments(t *testing.T) {
	t.Parallel()
	for kind, cases := range map[string][]badArgument{
		"direct": {{"alternate-exchange", 1, "a string", nil}},
		"x-delayed-message": {
			{"x-delayed-type", 1, "direct, fanout, topic, headers", nil},
			{"x-delayed-type", "", "direct, fanout, topic, headers", nil},
			{"x-delayed-type", "x-delayed-message", "direct, fanout, topic, headers", nil},
		},
		"x-message-deduplication": {
			{"x-cache-size", 0, "at least 1", nil},
			{"x-cache-ttl", "long", "at least 1", nil},
			{"x-cache-persistence", "tape", "memory, disk", nil},
		},
		"x-consistent-hash": {
			{"hash-header", 1, "a string", nil},
			{"hash-property", "body", "message_id, correlation_id or timestamp", nil},
			{"hash-property", "message_id", "mutually exclusive", amqp091.Table{"hash-header": "h"}},
		},
	} {
		refusesEach(t, cases, func(ch *amqp091.Channel, args amqp091.Table) error {
			return ch.ExchangeDeclare(harness.Name(t), kind, true, false, false, false, args)
		})
	}
}

func TestFeatureBadBindingAndConsumerArguments(t *testing.T) {
	t.Parallel()
	ch := harness.Shared(t).Publisher.Channel(t)
	queue, stream := harness.Queue(t, ch, nil), harness.Queue(t, ch, amqp091.Table{"x-queue-type": "stream"})
	refusesEach(t, []badArgument{{"x-match", "some", "all, any, all-with-x, or any-with-x", nil}},
		func(ch *amqp091.Channel, args amqp091.Table) error {
			return ch.QueueBind(queue, "", "amq.headers", false, args)
		})
	for name, cases := range map[string][]badArgument{
		queue: {
			{"x-priority", "high", "must be an integer, not", nil},
			{"x-consumer-timeout", 0, "at least 1", nil},
			{"x-stream-offset", "first", "only a stream", nil},
			{"x-stream-filter", "red", "only a stream", nil},
		},
		stream: {
			{"x-stream-offset", "middle", "first, last, next", nil},
			{"x-stream-offset", -1, "at least 0", nil},
			{"x-stream-filter", []any{1}, "a string or an array of strings", nil},
			{"x-stream-match-unfiltered", "yes", "true or false", nil},
		},
	} {
		refusesEach(t, cases, func(ch *amqp091.Channel, args amqp091.Table) error {
			_, err := ch.Consume(name, "", false, false, false, false, args)
			return err
		})
	}
}
