//go:build differential

package differential

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
)

func (s *script) publish() codec091.Method {
	m, key := &codec091.BasicPublish{Mandatory: s.chance(50)}, func() string { return s.key() }
	if s.limits && s.chance(75) || s.chance(10) {
		key = s.queueName
	} else if m.Exchange = s.exchangeName(); m.Exchange == "" {
		key = s.queueName // any other key could reach a stranger's queue
	}
	// A publish gets one mistake at most: of two, either may be reported.
	mayErr := m.Exchange == ""
	bad := func() bool {
		errs := mayErr && s.errs() && s.chance(30)
		mayErr = mayErr && !errs
		return errs
	}
	m.RoutingKey, m.Immediate = key(), bad()
	if s.limits { // a second queue could race with the first one's dead letters
		key = func() string { return fmt.Sprint(s.prefix, "missing", s.IntN(1e6)) }
	}
	headers := s.matchedHeaders()
	for _, name := range []string{"CC", "BCC"} {
		if s.chance(12) {
			headers = headers.With(name, pick[message.Value](s, message.Array{key()}, message.Array{key(), int32(1), key()}, message.Array{}))
		} else if bad() {
			headers = headers.With(name, key())
		}
	}
	if s.chance(10) {
		headers = append(headers, everyFieldType()...)
	}
	if s.about(stream) { // RabbitMQ's streams keep only what AMQP 1.0 can hold
		headers = message.Table{{Name: pick(s, "h", "x-stream-filter-value"), Value: "v"}}
	}
	if s.rejecting && s.channel.transactional && m.Exchange == "" { // RabbitMQ would commit a part
		headers, m.RoutingKey = nil, s.takerOfDeadLetters().Queue
	}
	s.serial++
	s.op.body = fmt.Sprint("m", s.serial, strings.Repeat(".", pick(s, 0, 0, 0, 0, 0, 0, 0, 2*frameMax)))
	s.op.properties = s.properties(headers, bad)
	// RabbitMQ expires a message only at the head of its queue, where a requeue may not leave it.
	if s.mistakes == 0 && strings.HasPrefix(s.ours.counts[m.RoutingKey], "0 ") && m.Exchange == "" && len(headers) == 0 &&
		!s.channel.transactional && !s.hasArgument(m.RoutingKey, "x-max-length") && s.chance(40) {
		s.op.properties.Expiration = []byte("0")
		s.op.properties.Flags |= codec091.HasExpiration
	}
	return m
}

func (s *script) publishIfIdle() codec091.Method {
	for _, count := range s.ours.counts {
		if count != absent && !strings.HasPrefix(count, "0 ") {
			return nil
		}
	}
	if s.ours.anyChannel(holdsMessages) {
		return nil
	}
	return s.publish()
}

func holdsMessages(c channelState) bool { return len(c.unacked) > 0 }

func everyFieldType() message.Table {
	var table message.Table
	for i, v := range []message.Value{
		false, int8(-1), uint8(200), int16(-2), uint16(60000), int32(-3), uint32(1 << 31), int64(-4), float32(1.5), 2.5,
		message.Decimal{Scale: 2, Digits: 314}, message.Timestamp(1_700_000_000_000), "é", []byte{0, 255}, nil,
		message.Array{"a", int32(1)}, message.Table{{Name: "k", Value: message.Array{}}},
	} {
		table = append(table, message.Field{Name: fmt.Sprint("t", i), Value: v})
	}
	return table
}

func (s *script) properties(headers message.Table, bad func() bool) (p codec091.Properties) {
	has := func(percent int, flag codec091.Flags) bool {
		if s.chance(percent) {
			p.Flags |= flag
		}
		return p.Has(flag)
	}
	if len(headers) > 0 && has(100, codec091.HasHeaders) || has(20, codec091.HasHeaders) {
		p.Headers = codec091.AppendFields(nil, headers)
	}
	if has(50, codec091.HasDeliveryMode) {
		p.DeliveryMode = pick[uint8](s, 1, 1, 2, 0)
	}
	if has(40, codec091.HasPriority) {
		p.Priority = pick[uint8](s, 0, 1, 2, 3, 4, 200)
		if s.about(quorum) { // RabbitMQ interleaves the two levels
			p.Priority %= 5
		}
	}
	if has(15, codec091.HasExpiration) {
		p.Expiration = []byte("3600000")
		if bad() {
			p.Expiration = []byte(pick(s, "", "-1", "soon", "1.5", "99999999999999"))
		}
	}
	if has(5, codec091.HasTimestamp) {
		p.Timestamp = 1_700_000_000
	}
	if bad() && has(100, codec091.HasUserID) {
		p.UserID = []byte("somebody-else")
	}
	for i, field := range []*[]byte{&p.ContentType, &p.ContentEncoding, &p.CorrelationID, &p.ReplyTo, &p.MessageID, &p.Type, &p.AppID, &p.ClusterID} {
		flags := [...]codec091.Flags{
			codec091.HasContentType, codec091.HasContentEncoding, codec091.HasCorrelationID, codec091.HasReplyTo,
			codec091.HasMessageID, codec091.HasType, codec091.HasAppID, codec091.HasClusterID,
		}
		if has(5, flags[i]) {
			*field = []byte(pick(s, "", "text"))
		}
	}
	if (s.consumesFrom(directReplyTo) || bad()) && has(70, codec091.HasReplyTo) {
		p.ReplyTo = []byte(directReplyTo)
	}
	if s.about(stream) {
		p.Flags, p.DeliveryMode, p.ClusterID = p.Flags&^codec091.HasClusterID|codec091.HasDeliveryMode, max(p.DeliveryMode, 1), nil
	}
	return p
}

func (s *script) consumesFrom(queue string) bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(s.channel.consumers)), func(c *codec091.BasicConsume) bool { return c.Queue == queue })
}

func (s *script) get() codec091.Method {
	m := &codec091.BasicGet{Queue: s.queueName(), NoAck: s.chance(30)}
	if isStream(m.Queue) && !s.errs() || isQuorum(m.Queue) && s.hasArgument(m.Queue, "x-single-active-consumer") {
		return nil
	}
	return m
}

func (s *script) consume() codec091.Method {
	s.serial++
	m := &codec091.BasicConsume{
		Queue: s.queueName(), ConsumerTag: fmt.Sprint("c", s.serial),
		NoAck: s.chance(20), Exclusive: s.chance(8) && s.about(classic) && s.mistakes > 0, NoLocal: s.chance(5),
	}
	m.NoAck = m.NoAck && !s.channel.shared // RabbitMQ would hold it up along with the others
	if s.chance(8) {
		m.Queue, m.NoAck = directReplyTo, !s.errs()
	}
	// Deliveries from two queues would race for the channel's tags.
	if len(s.channel.consumers) > 0 && (m.Queue == "" || !s.consumesFrom(m.Queue)) {
		return nil
	}
	if len(s.channel.consumers) > 0 && isStream(m.Queue) { // and so would two readers of a stream
		return nil
	}
	// RabbitMQ trims a queue after a requeue before it serves consumers, not after.
	if s.mistakes > 0 && !isQuorum(m.Queue) && s.hasArgument(m.Queue, "x-max-length") && (!s.rejecting || m.Queue != s.queues[0].Queue) {
		return nil
	}
	if s.errs() && s.chance(30) {
		m.ConsumerTag = s.consumerTag()
	}
	// Among equals, whose turn it is is each broker's own affair.
	m.Arguments = message.Table{{Name: "x-priority", Value: int32(s.IntN(3)*1000 - s.serial)}}
	// RabbitMQ's classic queues would ignore a higher one, and its quorum queues stall in a handover.
	if (!isQuorum(m.Queue) || s.ours.anyChannel(holdsMessages)) && s.hasArgument(m.Queue, "x-single-active-consumer") {
		m.Arguments = message.Table{{Name: "x-priority", Value: int32(-s.serial)}}
	}
	if m.Queue != directReplyTo && s.errs() && s.chance(30) {
		m.Arguments = message.Table{{Name: "x-priority", Value: "high"}}
	}
	if isStream(m.Queue) {
		if !s.channel.prefetches {
			return &codec091.BasicQos{PrefetchCount: 3}
		}
		m.Arguments, m.NoAck = nil, false
		if s.chance(80) {
			m.Arguments = message.Table{{Name: "x-stream-offset", Value: pick[message.Value](s, "first", "next", s.integer(s.IntN(1+s.ours.streamLength[m.Queue])), message.Timestamp(1000), "1D")}}
		}
	}
	return m
}

func (s *script) consumerTag() string {
	if len(s.channel.consumers) == 0 {
		return "nobody"
	}
	return pick(s, slices.Sorted(maps.Keys(s.channel.consumers))...)
}

func (s *script) cancel() codec091.Method {
	if len(s.channel.consumers) == 0 && !s.errs() {
		return nil
	}
	return &codec091.BasicCancel{ConsumerTag: s.consumerTag()}
}

func (s *script) settle() codec091.Method  { return s.answer(false) }
func (s *script) requeue() codec091.Method { return s.answer(true) }

func (s *script) answer(requeue bool) codec091.Method {
	var tag uint64
	switch {
	case s.errs() && s.chance(30):
		tag = pick[uint64](s, 0, 0, 1, 1000)
	case len(s.channel.unacked) == 0:
		return nil
	case requeue && s.channel.shared: // RabbitMQ would free the prefetch only after the requeue
		return nil
	default:
		tag = pick(s, s.channel.unacked...)
	}
	if !requeue && s.chance(45) {
		return &codec091.BasicAck{DeliveryTag: tag, Multiple: s.chance(30)}
	}
	return pick[codec091.Method](s,
		&codec091.BasicNack{DeliveryTag: tag, Multiple: s.chance(40) && len(s.channel.sources) < 2 && (requeue || !s.deadLettersRace()), Requeue: requeue},
		&codec091.BasicReject{DeliveryTag: tag, Requeue: requeue})
}

// deadLettersRace reports whether it would show that TandemQ moves several dead
// letters in one step, and RabbitMQ one by one.
func (s *script) deadLettersRace() bool {
	return slices.ContainsFunc(s.queues, func(q *codec091.QueueDeclare) bool {
		return !isQuorum(q.Queue) && (s.hasArgument(q.Queue, "x-max-priority") || s.hasArgument(q.Queue, "x-max-length"))
	})
}

func (s *script) recover() codec091.Method {
	if len(s.channel.sources) > 1 || s.channel.shared { // RabbitMQ would requeue them source by source
		return nil
	}
	return &codec091.BasicRecover{Requeue: !s.errs()}
}

func (s *script) qos() codec091.Method {
	m := &codec091.BasicQos{PrefetchCount: uint16(s.IntN(4)), Global: s.chance(40) && s.about(classic)}
	if m.Global && len(s.channel.unacked)+len(s.channel.consumers) > 0 || s.about(stream) && m.PrefetchCount == 0 {
		return nil // RabbitMQ would count gets and hold up no-ack consumers, or refuse a stream's
	}
	if s.errs() && s.chance(30) {
		m.PrefetchSize = 1000
	}
	return m
}

func (s *script) selectMode() codec091.Method {
	if (s.channel.confirms || s.channel.transactional) && s.mistakes == 0 {
		return nil
	}
	return pick[codec091.Method](s, &codec091.ConfirmSelect{}, &codec091.ConfirmSelect{}, &codec091.TxSelect{})
}

func (s *script) endTransaction() codec091.Method {
	if !s.channel.transactional && (!s.errs() || s.chance(80)) {
		return nil
	}
	return pick[codec091.Method](s, &codec091.TxCommit{}, &codec091.TxCommit{}, &codec091.TxRollback{})
}

func (s *script) closeSomething() codec091.Method {
	// RabbitMQ could lose one channel's messages to the other's no-ack consumer.
	noAck := func(c channelState) bool {
		return slices.ContainsFunc(slices.Collect(maps.Values(c.consumers)), func(m *codec091.BasicConsume) bool { return m.NoAck })
	}
	if s.chance(30) && !slices.ContainsFunc(s.ours.state[s.op.conn][:], noAck) {
		s.op.channel = 0
		return &codec091.ConnectionClose{Code: codec091.ReplySuccess}
	}
	return &codec091.ChannelClose{Code: codec091.ReplySuccess}
}
