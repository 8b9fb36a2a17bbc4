//go:build differential

package differential

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
)

const (
	classic, quorum, stream = "classic", "quorum", "stream"
	directReplyTo           = "amq.rabbitmq.reply-to"
	// An hour in milliseconds is longer than any script runs.
	hour = 3_600_000
)

// A queue's name tells its type.
func isStream(queue string) bool { return strings.Contains(queue, "-"+stream) }
func isQuorum(queue string) bool { return strings.Contains(queue, "-"+quorum) }

// picksOne says that an exchange chooses among its bindings in a way of its own.
func picksOne(exchange string) bool { return strings.Contains(exchange, "-x-") }

// planTopology chooses what the script's queues and exchanges are meant to be.
func (s *script) planTopology() {
	kinds := []string{"fanout", "direct", "topic", "headers", pick(s, "topic", "headers", "x-consistent-hash", "x-local-random")}
	if s.limits {
		kinds = kinds[:2]
	}
	for i, kind := range kinds {
		x := &codec091.ExchangeDeclare{Exchange: fmt.Sprint(s.prefix, kind, i), Type: kind, Durable: s.chance(50)}
		if !s.limits {
			x.AutoDelete, x.Internal = s.chance(15), s.chance(8)
		}
		s.exchanges, s.opening = append(s.exchanges, x), append(s.opening, x)
	}
	for _, x := range s.exchanges {
		if !s.limits && s.chance(30) {
			x.Arguments = message.Table{{Name: "alternate-exchange", Value: pick(s, s.exchanges...).Exchange}}
		}
	}
	for i := range 3 {
		kind := pick(s, s.queueTypes...)
		if s.about(quorum) && i == 2 {
			kind = classic // for the dead letters
		}
		q := &codec091.QueueDeclare{Queue: fmt.Sprint(s.prefix, kind, i, pick(s, "", "", " é/%#*")), Durable: true}
		if kind == classic {
			q.Durable, q.Exclusive, q.AutoDelete = s.chance(30), s.errs(), s.chance(2*s.mistakes)
		}
		if kind != classic || s.chance(20) {
			q.Arguments = message.Table{{Name: "x-queue-type", Value: kind}}
		}
		s.queues, s.opening = append(s.queues, q), append(s.opening, q)
	}
	if s.limits {
		s.rejecting = s.about(classic) && s.chance(40)
		for i, q := range s.queues {
			s.addLimits(q, i)
		}
		s.opening = append(s.opening, &codec091.QueueBind{Queue: s.queues[2].Queue, Exchange: s.exchanges[0].Exchange})
		direct := s.takerOfDeadLetters
		if s.about(quorum) {
			direct = func() *codec091.QueueDeclare { return pick(s, s.queues...) }
		}
		for _, key := range []string{"a", "b", s.queues[0].Queue} {
			s.opening = append(s.opening, &codec091.QueueBind{Queue: direct().Queue, Exchange: s.exchanges[1].Exchange, RoutingKey: key})
		}
	}
}

// takerOfDeadLetters returns a queue that treats them alike on both brokers.
// RabbitMQ's lose them when they reject, and its quorum queues keep their delivery count.
func (s *script) takerOfDeadLetters() *codec091.QueueDeclare {
	if s.about(quorum) {
		return s.queues[2]
	}
	if s.rejecting {
		return pick(s, s.queues[1:]...)
	}
	return pick(s, s.queues...)
}

func (s *script) addLimits(q *codec091.QueueDeclare, index int) {
	add := func(percent int, name string, value message.Value) bool {
		added := s.chance(percent)
		if added {
			q.Arguments = q.Arguments.With(name, value)
		}
		return added
	}
	if isStream(q.Queue) {
		add(30, "x-max-age", "1D")
		add(30, "x-max-length-bytes", int64(1<<30))
		return
	}
	add(10, "x-message-ttl", s.integer(hour))
	fleeting := s.mistakes == 0 && add(20, "x-message-ttl", s.integer(0)) // after a requeue, the clock would decide
	add(10, "x-expires", s.integer(hour))
	add(25, "x-single-active-consumer", true)
	add(35, "x-max-length", s.integer(1+s.IntN(4)))
	if isQuorum(q.Queue) {
		add(60, "x-delivery-limit", s.integer(s.IntN(3)))
	} else {
		if !fleeting { // either could be the reason for a death
			add(5, "x-max-length", s.integer(0))
		}
		add(35, "x-max-priority", s.integer(pick(s, 1, 3, 10)))
		add(20, "x-overflow", "drop-head")
		if s.rejecting && index == 0 {
			add(100, "x-max-length", s.integer(s.IntN(5)))
			add(100, "x-overflow", pick(s, "reject-publish", "reject-publish-dlx"))
		}
	}
	switch _, ranks := q.Arguments.Get("x-max-priority"); {
	case ranks || fleeting: // its own dead letter would race for a consumer's room
		if to := s.takerOfDeadLetters(); to != q {
			add(100, "x-dead-letter-exchange", "")
			add(100, "x-dead-letter-routing-key", to.Queue)
		}
	case s.chance(50) || s.about(quorum) && s.chance(80):
		add(100, "x-dead-letter-exchange", "")
		add(100, "x-dead-letter-routing-key", s.takerOfDeadLetters().Queue)
	case s.about(quorum):
	case add(80, "x-dead-letter-exchange", pick(s, s.exchanges[0].Exchange, s.exchanges[1].Exchange, s.prefix+"missing")):
		add(30, "x-dead-letter-routing-key", pick(s, "a", "b"))
	}
}

// integer gives n one of the types that can hold it.
func (s *script) integer(n int) message.Value {
	if 0 <= n && n < 128 {
		return pick[message.Value](s, int8(n), uint8(n), int16(n), uint16(n), int32(n), uint32(n), int64(n))
	}
	return pick[message.Value](s, int32(n), int64(n))
}

func (s *script) oddName(usual string) string {
	return pick(s, "", "", s.prefix+"missing", "amq."+s.prefix, usual+"\n", usual+"\r\n", usual+" ")
}

func (s *script) queueName() string {
	name := pick(s, s.queues...).Queue
	if s.errs() && !s.limits {
		return s.oddName(name)
	}
	return name
}

func (s *script) exchangeName() string {
	name := pick(s, s.exchanges...).Exchange
	if s.errs() {
		return s.oddName(name)
	}
	return name
}

func (s *script) declareQueue() codec091.Method {
	q := *pick(s, s.queues...)
	if !s.errs() {
		q.Passive = s.chance(15)
		return &q
	}
	count, known := s.ours.counts[q.Queue]
	exists := known && count != absent
	if s.limits && (!exists || s.chance(50)) && s.mistakes == 50 {
		q.Queue, exists = q.Queue+"-once", false
		s.op.conn, s.opening = 0, append(s.opening, &codec091.QueueDelete{Queue: q.Queue})
	}
	switch n := s.IntN(10); {
	case s.limits && s.mistakes < 50:
		return nil
	case n == 0:
		q.Durable = !q.Durable
	case n == 1:
		q.Exclusive = !q.Exclusive
	case n == 2:
		q.AutoDelete = !q.AutoDelete
	case n == 3 && len(q.Arguments) > 1:
		q.Arguments = q.Arguments.Without(q.Arguments[len(q.Arguments)-1].Name)
	case s.limits:
		a := pick(s, s.queueArguments(q.Queue)...)
		q.Arguments = q.Arguments.With(a.name, pick(s, a.good...))
		if !exists && len(a.bad) > 0 && s.chance(60) {
			q.Arguments = q.Arguments.With(a.name, pick(s, a.bad...))
		}
		if _, has := q.Arguments.Get("x-dead-letter-exchange"); exists && !has && a.name == "x-dead-letter-routing-key" {
			return nil // it is both invalid and inequivalent
		}
	case n == 4:
		q.Queue, q.Passive = directReplyTo, s.chance(50)
	default:
		q.Queue = s.oddName(q.Queue)
		q.Exclusive, q.Passive = q.Exclusive || q.Queue == "", q.Queue != "" && s.chance(20)
	}
	return &q
}

type argument struct {
	name      string
	good, bad values
}

type values = []message.Value

// queueArguments lists what RabbitMQ's queues of that type take.
func (s *script) queueArguments(queue string) []argument {
	counts, notCounts := values{s.integer(0), s.integer(2), s.integer(200)}, values{s.integer(-2), "5", true, 1.5, nil}
	notWords := values{"other", "", int32(1), nil}
	all := []argument{
		{"x-unknown", notCounts, nil},
		{"x-max-length-bytes", counts, notCounts},
		{"x-queue-leader-locator", values{"client-local", "balanced"}, notWords},
	}
	if isStream(queue) {
		return append(all,
			argument{"x-max-age", values{"1D", "30m"}, values{"0s", "5", int32(1)}},
			argument{"x-stream-max-segment-size-bytes", values{s.integer(hour)}, notCounts},
			argument{"x-initial-cluster-size", values{s.integer(1)}, notCounts})
	}
	all = append(all,
		argument{"x-message-ttl", counts, notCounts},
		argument{"x-expires", values{s.integer(hour), s.integer(2 * hour)}, append(notCounts, s.integer(0))},
		argument{"x-max-length", counts, notCounts},
		argument{"x-single-active-consumer", values{true, false}, notWords},
		argument{"x-dead-letter-exchange", values{s.prefix + "missing"}, nil},
		argument{"x-dead-letter-routing-key", values{s.prefix + "missing"}, nil},
		argument{"x-overflow", values{"drop-head", "reject-publish"}, notWords})
	if isQuorum(queue) {
		return append(all,
			argument{"x-delivery-limit", append(counts, s.integer(-1)), nil},
			argument{"x-dead-letter-strategy", values{"at-most-once", "at-least-once"}, notWords},
			argument{"x-quorum-initial-group-size", values{s.integer(1)}, notCounts},
			argument{"x-max-in-memory-length", counts, notCounts})
	}
	return append(all,
		argument{"x-max-priority", counts, append(notCounts, s.integer(300))},
		argument{"x-queue-mode", values{"default", "lazy"}, notWords},
		argument{"x-queue-version", values{s.integer(2)}, notCounts})
}

func (s *script) declareExchange() codec091.Method {
	x := *pick(s, s.exchanges...)
	if !s.errs() {
		x.Passive = s.chance(15)
		return &x
	}
	switch s.IntN(8) {
	case 0:
		x.Durable = !x.Durable
	case 1:
		x.AutoDelete = !x.AutoDelete
	case 2:
		x.Internal = !x.Internal
	case 3:
		x.Type = pick(s, "direct", "fanout", "topic", "headers", "no-such-type")
	case 4:
		x.Arguments = x.Arguments.With(pick(s, "alternate-exchange", "x-unknown"), s.prefix+"missing")
	case 5:
		x = codec091.ExchangeDeclare{Exchange: pick(s, "amq.direct", "amq.match", "amq.rabbitmq.trace"), Type: "direct", Durable: s.chance(70), Passive: s.chance(30)}
	default:
		if picksOne(x.Exchange) {
			return nil
		}
		x.Exchange, x.Passive = s.oddName(x.Exchange), s.chance(30)
	}
	return &x
}

func (s *script) deleteQueue() codec091.Method {
	m := &codec091.QueueDelete{Queue: s.queueName()}
	if !isQuorum(m.Queue) && !isStream(m.Queue) {
		m.IfUnused, m.IfEmpty = s.chance(30), s.chance(30)
	}
	return m
}

func (s *script) deleteExchange() codec091.Method {
	return &codec091.ExchangeDelete{Exchange: s.exchangeName(), IfUnused: s.chance(50)}
}

func (s *script) purge() codec091.Method { return &codec091.QueuePurge{Queue: s.queueName()} }

// key makes a routing key, or with wildcards a pattern.
func (s *script) key(wildcards ...string) string {
	words := make([]string, pick(s, 0, 1, 1, 1, 2, 2, 3))
	for i := range words {
		words[i] = pick(s, append(wildcards, "a", "a", "b", "b", "")...)
	}
	return strings.Join(words, ".")
}

func (s *script) matchedHeaders() (table message.Table) {
	for _, name := range []string{"h", "i", "x-j"} {
		if s.chance(40) {
			table = table.With(name, pick[message.Value](s, "v", "v", "v", s.integer(1), s.integer(1), "1", true, nil, []byte("v"), 1.0, float32(1)))
		}
	}
	return table
}

func (s *script) bind() codec091.Method {
	source, queue, key := s.exchangeName(), s.queueName(), s.key()
	toExchange := s.chance(25) && !picksOne(source) || source == "" && queue == ""
	var args message.Table
	switch {
	case picksOne(source):
		queue, key = s.queues[0].Queue, pick(s, "", "1", "1", "0", "a")
		if s.queues[0].Exclusive || s.mistakes > 10 { // of two mistakes, either may be reported
			key = map[bool]string{true: "1"}[strings.Contains(source, "hash")]
		}
	case strings.Contains(source, "topic"):
		key = s.key("*", "*", "#", "#")
	case strings.Contains(source, "headers"):
		args = s.matchedHeaders()
		if s.errs() && toExchange {
			args = args.With("x-match", pick[message.Value](s, "other", int32(1)))
		} else if s.chance(80) {
			args = args.With("x-match", pick(s, "all", "any", "all-with-x", "any-with-x"))
		}
	}
	var m codec091.Method = &codec091.QueueBind{Queue: queue, Exchange: source, RoutingKey: key, Arguments: args}
	if toExchange {
		m = &codec091.ExchangeBind{Destination: s.exchangeName(), Source: source, RoutingKey: key, Arguments: args}
	}
	s.bindings = append(s.bindings, m)
	return m
}

func (s *script) unbind() codec091.Method {
	if len(s.bindings) == 0 || s.errs() {
		s.bind()
	}
	i := s.IntN(len(s.bindings))
	bound := s.bindings[i]
	s.bindings = slices.Delete(s.bindings, i, i+1)
	if m, ok := bound.(*codec091.QueueBind); ok {
		return &codec091.QueueUnbind{Queue: m.Queue, Exchange: m.Exchange, RoutingKey: m.RoutingKey, Arguments: m.Arguments}
	}
	return (*codec091.ExchangeUnbind)(bound.(*codec091.ExchangeBind))
}
