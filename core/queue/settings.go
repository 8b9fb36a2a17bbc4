package queue

import (
	"math"
	"strconv"

	"github.com/tandemq/tandemq/core/argument"
	"github.com/tandemq/tandemq/core/dedup"
	"github.com/tandemq/tandemq/core/message"
)

// A Type is the value of x-queue-type.
type Type int

// Classic and quorum queues differ only in their defaults.
const (
	Classic Type = iota
	Quorum
	Stream
)

// TypeArgument names a queue's type.
const TypeArgument = "x-queue-type"

var typeNames = [...]string{"classic", "quorum", "stream"}

func (t Type) String() string { return typeNames[t] }

// An Overflow is the value of x-overflow.
type Overflow int

// What happens at a length limit.
const (
	DropHead Overflow = iota
	RejectPublish
	RejectPublishDLX
)

type retryType int

const (
	retryDisabled retryType = iota
	retryAll
	retryFailed
	retryReturned
)

const (
	quorumDeliveryLimit = 20
	noLimit             = argument.Max
	// Without x-max-priority, a quorum queue puts priorities above this one first.
	quorumNormalPriority = 4
)

// Settings are what a queue's arguments say.
type Settings struct {
	Type     Type
	Overflow Overflow
	// Expires is how long the queue may go unused.
	Expires         message.Millis
	ConsumerTimeout message.Millis
	SingleActive    bool

	DeadLetterExchange, DeadLetterKey string
	DeadLetters, HasDeadLetterKey     bool

	ttl                 message.Millis
	maxLength, maxBytes int64
	maxPriority         int // -1 if it is not given
	deliveryLimit       int64
	retry               retryType
	retryMin, retryMax  message.Millis
	grouped             bool
	deduplicates        bool
	window              dedup.Limits
}

// ReadSettings reads a queue's arguments. The reader has the error, if there is one.
func ReadSettings(r *argument.Reader) Settings {
	s := Settings{
		Type:            Type(r.Choice(TypeArgument, typeNames[:]...)),
		maxBytes:        r.Int("x-max-length-bytes", 0, noLimit, noLimit),
		Expires:         message.Never,
		ConsumerTimeout: r.Millis("x-consumer-timeout", 1),
		deduplicates:    r.Bool(dedup.Name),
		window:          dedup.ReadLimits(r),
	}
	if s.window.Given && !s.deduplicates {
		r.Refuse(dedup.Name, "it must be true where x-cache-size or x-cache-ttl is given")
	}
	readTuning(r)

	asked := len(r.Known)
	s.readQueueOnly(r)
	if s.Type == Stream {
		for _, name := range r.Known[asked:] {
			if r.Has(name) {
				r.Refuse(name, "a stream does not take it")
			}
		}
	}
	if age := readMaxAge(r); s.Type == Stream {
		s.ttl = age
	} else if r.Has("x-max-age") {
		r.Refuse("x-max-age", "only a stream takes it; use x-message-ttl")
	}
	return s
}

func (s *Settings) readQueueOnly(r *argument.Reader) {
	s.ttl = r.Millis("x-message-ttl", 0)
	s.Expires = r.Millis("x-expires", 1)
	s.maxLength = r.Int("x-max-length", 0, noLimit, noLimit)
	s.Overflow = Overflow(r.Choice("x-overflow", "drop-head", "reject-publish", "reject-publish-dlx"))
	s.maxPriority = int(r.Int("x-max-priority", 0, math.MaxUint8, -1))
	s.SingleActive = r.Bool("x-single-active-consumer")
	s.grouped = r.Bool("x-message-groups")

	s.DeadLetterExchange, s.DeadLetters = r.Name("x-dead-letter-exchange")
	s.DeadLetterKey, s.HasDeadLetterKey = r.Name("x-dead-letter-routing-key")
	if s.HasDeadLetterKey && !s.DeadLetters {
		r.Refuse("x-dead-letter-routing-key", "routing_key_but_no_dlx_defined: it needs x-dead-letter-exchange")
	}
	r.Choice("x-dead-letter-strategy", "at-most-once", "at-least-once") // it is exactly once either way

	s.deliveryLimit = noLimit
	if s.Type == Quorum {
		s.deliveryLimit = quorumDeliveryLimit
	}
	s.deliveryLimit = r.Int("x-delivery-limit", math.MinInt64, noLimit, s.deliveryLimit)
	if s.deliveryLimit < 0 {
		s.deliveryLimit = noLimit
	}

	s.retry = retryType(r.Choice("x-delayed-retry-type", "disabled", "all", "failed", "returned"))
	s.retryMin, s.retryMax = r.Millis("x-delayed-retry-min", 0), r.Millis("x-delayed-retry-max", 0)
	switch {
	case s.retry != retryDisabled && s.retryMin == message.Never:
		r.Refuse("x-delayed-retry-min", "x-delayed-retry-type needs it: give an integer of at least 0")
	case !r.Has("x-delayed-retry-type") && (r.Has("x-delayed-retry-min") || r.Has("x-delayed-retry-max")):
		r.Refuse("x-delayed-retry-type", "a retry delay needs it: give one of disabled, all, failed, returned")
	case s.retry != retryDisabled && s.retryMax < s.retryMin:
		r.Want("x-delayed-retry-max", "at least x-delayed-retry-min")
	}
}

// readTuning checks the arguments that only tune RabbitMQ's internals.
func readTuning(r *argument.Reader) {
	r.Choice("x-queue-mode", "default", "lazy")
	r.Int("x-queue-version", 1, 2, 0)
	r.Choice("x-queue-leader-locator", "client-local", "balanced", "random", "least-leaders")
	for _, name := range [...]string{"x-max-in-memory-length", "x-max-in-memory-bytes", "x-stream-max-segment-size-bytes"} {
		r.Int(name, 0, argument.Max, 0)
	}
	for _, name := range [...]string{"x-quorum-initial-group-size", "x-quorum-target-group-size", "x-initial-cluster-size"} {
		r.Int(name, 1, argument.Max, 0)
	}
	r.Int("x-stream-filter-size-bytes", 16, math.MaxUint8, 0)
}

func readMaxAge(r *argument.Reader) message.Millis {
	v, present := r.Value("x-max-age")
	text, _ := message.Text(v)
	age, ok := ParseInterval(text)
	if !present {
		return message.Never
	}
	if !ok || age == 0 {
		r.Want("x-max-age", "a number above 0 and one of the units Y, M, D, h, m, s")
	}
	return age
}

// ParseInterval reads RabbitMQ's form of a duration, such as 7D or 30s.
func ParseInterval(text string) (message.Millis, bool) {
	const second, hour, day = 1000, 3600_000, 86400_000
	if text == "" {
		return 0, false
	}
	unit := map[byte]message.Millis{'Y': 365 * day, 'M': 30 * day, 'D': day, 'h': hour, 'm': 60 * second, 's': second}[text[len(text)-1]]
	n, err := strconv.ParseUint(text[:len(text)-1], 10, 63)
	if err != nil || unit == 0 || message.Millis(n) > message.Never/unit {
		return 0, false
	}
	return message.Millis(n) * unit, true
}

// CountsDeliveries reports whether 0-9-1 consumers see x-delivery-count.
func (s *Settings) CountsDeliveries() bool {
	return s.Type == Quorum || s.deliveryLimit != noLimit || s.retry != retryDisabled
}

func (s *Settings) priorityOf(m *message.Message) uint8 {
	switch {
	case s.maxPriority >= 0:
		return min(m.Priority, uint8(s.maxPriority))
	case s.Type == Quorum && m.Priority > quorumNormalPriority:
		return 1
	}
	return 0
}

// backOff is how long a requeued message waits.
func (s *Settings) backOff(failed bool, deliveries uint32) message.Millis {
	if s.retry == retryDisabled || s.retry == retryFailed && !failed || s.retry == retryReturned && failed {
		return 0
	}
	times := message.Millis(max(deliveries, 1))
	if s.retryMin > s.retryMax/times {
		return s.retryMax
	}
	return s.retryMin * times
}
