//go:build differential

package differential

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
)

const (
	connections = 2
	channels    = 2
	// probeChannel asks for the queues' counts, and takes no operations.
	probeChannel = channels + 1
)

// An operation is what one connection sends in one step.
type operation struct {
	conn int
	packet
}

func (op operation) String() string { return fmt.Sprintf("%d.%d %v", op.conn, op.channel, op.packet) }

// An event is something that a broker sent. Only those in one lane have an order.
type event struct{ lane, text string }

// A channelState is what a script needs to choose sensible operations.
type channelState struct {
	unacked       []uint64
	consumers     map[string]*codec091.BasicConsume
	transactional bool
	// shared says that the channel has had a global prefetch.
	shared bool
	// staged says that the channel's transaction is not empty.
	staged bool
	// sources are the consumers, and the queues of the gets, that the unacked messages may be from.
	sources    map[string]bool
	prefetches bool
	confirms   bool
}

func (c *channelState) hold(tag uint64, source string) {
	if len(c.unacked) == 0 {
		c.sources = map[string]bool{}
	}
	c.unacked, c.sources[source] = append(c.unacked, tag), true
}

// A side is one broker under test.
type side struct {
	t       *testing.T
	uri     amqp091.URI
	clients [connections]*client
	state   [connections][probeChannel + 1]channelState
	// queues are those that may exist, each with the connection that declared it.
	queues map[string]int
	// last is the current step's operation, and events are what has followed it.
	last         operation
	events       []event
	counts       map[string]string
	streamLength map[string]int
}

func newSide(t *testing.T, uri amqp091.URI) *side {
	s := &side{t: t, uri: uri, queues: map[string]int{}, streamLength: map[string]int{}}
	for i := range s.clients {
		s.clients[i] = dial(t, uri)
	}
	return s
}

func (s *side) anyChannel(is func(channelState) bool) bool {
	return slices.ContainsFunc(s.state[:], func(of [probeChannel + 1]channelState) bool { return slices.ContainsFunc(of[:], is) })
}

func (s *side) perform(op operation) {
	maps.DeleteFunc(s.queues, func(name string, _ int) bool { return s.counts[name] == absent })
	s.last, s.events = op, nil
	s.clients[op.conn].write(op.append(nil))
	switch op.method.ID() {
	case codec091.IDChannelClose, codec091.IDConnectionClose, codec091.IDTxCommit: // nothing may follow them unanswered
		s.await(op.conn, op.channel)
	default:
		s.roundTrip(op.conn, op.channel)
	}
	state := &s.state[op.conn][op.channel]
	settled := func(tag uint64, multiple bool) {
		state.staged = state.transactional
		state.unacked = slices.DeleteFunc(state.unacked, func(held uint64) bool { return held == tag || multiple && held < tag })
	}
	switch m := op.method.(type) {
	case *codec091.BasicPublish:
		state.staged = state.transactional
	case *codec091.TxCommit, *codec091.TxRollback:
		state.staged = false
	case *codec091.BasicAck:
		settled(m.DeliveryTag, m.Multiple)
	case *codec091.BasicNack:
		settled(m.DeliveryTag, m.Multiple)
	case *codec091.BasicReject:
		settled(m.DeliveryTag, false)
	}
}

const (
	absent     = "absent"
	deliveries = "deliveries"
)

// observe returns what the step has led to so far. Asking each queue for its
// counts also waits for it to do what it was sent before.
func (s *side) observe() (lines []string) {
	s.counts = map[string]string{}
	for _, name := range slices.Sorted(maps.Keys(s.queues)) {
		s.counts[name] = absent
		s.clients[s.queues[name]].send(probeChannel, &codec091.QueueDeclare{Queue: name, Passive: true})
		s.await(s.queues[name], probeChannel)
		lines = append(lines, fmt.Sprintf("queue %q: %s", name, s.counts[name]))
	}
	for conn := range s.clients {
		s.roundTrip(conn, 1, 2)
	}
	slices.SortStableFunc(s.events, func(a, b event) int { return cmp.Compare(a.lane, b.lane) })
	for _, e := range s.events {
		lines = append(lines, e.text)
	}
	return lines
}

// roundTrip waits until those channels have sent all that they had to send.
func (s *side) roundTrip(conn int, channels ...uint16) {
	var wire []byte
	for _, channel := range channels {
		wire = codec091.AppendMethod(wire, channel, &codec091.AccessRequest{})
	}
	s.clients[conn].write(wire)
	s.await(conn, channels...)
}

// await reads until those channels have answered. Whatever closes, it opens again.
func (s *side) await(conn int, waiting ...uint16) {
	for c := s.clients[conn]; len(waiting) > 0; {
		p := c.read()
		answered := false
		switch m := p.method.(type) {
		case *codec091.AccessRequestOK, *codec091.ChannelOpenOK:
			waiting = slices.DeleteFunc(waiting, func(channel uint16) bool { return channel == p.channel })
			continue
		case *codec091.ConnectionClose, *codec091.ConnectionCloseOK:
			s.record(conn, p)
			if m.ID() == codec091.IDConnectionClose {
				c.send(0, &codec091.ConnectionCloseOK{})
			}
			_ = c.socket.Close()
			// RabbitMQ closes the channels one by one, so one may get what another has requeued.
			s.events = slices.DeleteFunc(s.events, func(e event) bool {
				return strings.HasPrefix(e.lane, fmt.Sprint(conn)) && strings.HasSuffix(e.lane, deliveries)
			})
			s.clients[conn], s.state[conn] = dial(s.t, s.uri), [probeChannel + 1]channelState{}
			return
		case *codec091.ChannelClose, *codec091.ChannelCloseOK:
			if m.ID() == codec091.IDChannelClose {
				c.send(p.channel, &codec091.ChannelCloseOK{})
			}
			c.send(p.channel, &codec091.ChannelOpen{})
			s.state[conn][p.channel], waiting = channelState{}, append(waiting, p.channel)
		case *codec091.TxCommitOK:
			answered = true
		case *codec091.QueueDeclareOK:
			if isStream(m.Queue) { // RabbitMQ counts a stream's messages only now and then
				s.streamLength[m.Queue], m.Messages, m.Consumers = int(m.Messages), 0, 0
			}
			if isQuorum(m.Queue) { // and here it counts a basic.get as a consumer
				m.Consumers = 0
			}
			answered = p.channel == probeChannel
			if answered {
				s.counts[m.Queue] = fmt.Sprintf("%d messages, %d consumers", m.Messages, m.Consumers)
			}
		}
		if answered {
			waiting = slices.DeleteFunc(waiting, func(channel uint16) bool { return channel == p.channel })
		}
		if p.channel != probeChannel {
			s.record(conn, p)
		}
	}
}

func (s *side) record(conn int, p packet) {
	state, lane := &s.state[conn][p.channel], "replies"
	switch m := p.method.(type) {
	case *codec091.QueueDeclareOK:
		if !strings.HasPrefix(m.Queue, "amq.") {
			s.queues[m.Queue] = conn
		}
	case *codec091.QueueDeleteOK:
		if isStream(s.last.method.(*codec091.QueueDelete).Queue) {
			m.Messages = 0
		}
	case *codec091.BasicConsumeOK:
		if state.consumers == nil {
			state.consumers = map[string]*codec091.BasicConsume{}
		}
		state.consumers[m.ConsumerTag] = s.last.method.(*codec091.BasicConsume)
	case *codec091.BasicCancelOK:
		delete(state.consumers, m.ConsumerTag)
	case *codec091.BasicCancel:
		delete(state.consumers, m.ConsumerTag)
		lane = "cancel " + m.ConsumerTag
	case *codec091.BasicDeliver:
		if c := state.consumers[m.ConsumerTag]; c != nil && !c.NoAck {
			state.hold(m.DeliveryTag, m.ConsumerTag)
		}
		lane = deliveries
	case *codec091.BasicGetOK:
		if get := s.last.method.(*codec091.BasicGet); !get.NoAck {
			state.hold(m.DeliveryTag, get.Queue)
		}
	case *codec091.BasicRecoverOK:
		state.unacked = nil
	case *codec091.BasicQosOK:
		state.prefetches = true
		state.shared = state.shared || s.last.method.(*codec091.BasicQos).Global
	case *codec091.ConfirmSelectOK:
		state.confirms = true
	case *codec091.TxSelectOK:
		state.transactional = true
	case *codec091.BasicAck:
		m.Multiple = false // only one publish is ever unconfirmed
	case *codec091.BasicNack:
		m.Multiple, m.Requeue = false, false
	case *codec091.ChannelClose:
		m.Text = startOf(m.Text, s.uri)
	case *codec091.ConnectionClose:
		m.Text = startOf(m.Text, s.uri)
	}
	from := fmt.Sprintf("%d.%d ", conn, p.channel)
	s.events = append(s.events, event{from + lane, from + withoutRandomNames(p.String())})
}

// cleanUp uses a new connection, so that it works whatever became of the others.
func (s *side) cleanUp(script *script) {
	for _, c := range s.clients {
		_ = c.socket.Close() // which deletes the exclusive queues
	}
	s.clients[0] = dial(s.t, s.uri)
	for _, m := range script.undo() {
		s.clients[0].send(probeChannel, m)
		s.roundTrip(0, probeChannel)
	}
	s.clients[0].hangUp()
}
