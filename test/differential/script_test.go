//go:build differential

package differential

import (
	cryptorand "crypto/rand"
	"hash/crc32"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
)

// A move makes an operation's method, or nil if it has none that fits now.
type move func(*script) codec091.Method

type weighted struct {
	weight int
	move   move
}

// A theme is a mix of operations that reaches deep into one part of a broker.
type theme struct {
	name       string
	queueTypes []string
	// mistakes is the percentage of choices that are wrong or odd.
	mistakes int
	// limits says that queues get arguments that drop, order and dead-letter.
	limits bool
	moves  []weighted
}

func themes() []theme {
	topology := []weighted{
		{6, (*script).declareQueue}, {5, (*script).declareExchange}, {8, (*script).bind}, {3, (*script).unbind},
		{1, (*script).deleteQueue}, {1, (*script).deleteExchange}, {1, (*script).purge}, {1, (*script).closeSomething},
	}
	routing := []weighted{{25, (*script).bind}, {60, (*script).publish}, {15, (*script).get}, {3, (*script).selectMode}, {4, (*script).endTransaction}}
	consuming := []weighted{
		{30, (*script).publish}, {8, (*script).get}, {9, (*script).consume}, {3, (*script).cancel}, {18, (*script).settle},
		{4, (*script).qos}, {2, (*script).selectMode}, {10, (*script).endTransaction}, {1, (*script).purge}, {3, (*script).declareQueue},
	}
	requeuing := []weighted{{15, (*script).requeue}, {1, (*script).recover}, {2, (*script).closeSomething}, {1, (*script).deleteQueue}}
	return []theme{
		{"arguments", []string{classic, classic, quorum, stream}, 50, true, []weighted{{8, (*script).declareQueue}, {1, (*script).deleteQueue}, {2, (*script).declareExchange}}},
		{"topology", []string{classic}, 20, false, slices.Concat(topology, topology, topology, consuming, requeuing)},
		{"routing", []string{classic}, 2, false, slices.Concat(topology, routing)},
		{"classic", []string{classic}, 2, true, slices.Concat(consuming, requeuing)},
		{"limits", []string{classic}, 0, true, consuming},
		// RabbitMQ's quorum queues do not requeue in place, so they get either no
		// requeues or one message at a time.
		{"quorum", []string{quorum}, 0, true, consuming},
		{"redelivery", []string{quorum}, 2, true, slices.Concat(requeuing, []weighted{
			{30, (*script).publishIfIdle}, {20, (*script).get}, {3, (*script).consume}, {2, (*script).cancel}, {4, (*script).settle},
		})},
		{"stream", []string{stream}, 2, true, slices.Concat(consuming, requeuing)},
	}
}

// A script makes up operations from a seed, and from what TandemQ has answered.
type script struct {
	theme
	*rand.Rand
	prefix    string
	queues    []*codec091.QueueDeclare
	exchanges []*codec091.ExchangeDeclare
	bindings  []codec091.Method
	// opening is what holds operations that are already decided, such as those that set the scene.
	opening []codec091.Method
	// rejecting says that the first queue rejects publishes when it is full.
	rejecting bool
	// serial numbers messages and consumers.
	serial int

	// The operation that is being made up, and the state that it will meet.
	op      operation
	ours    *side
	channel *channelState
	// created names all that may need deleting.
	createdQueues, createdExchanges map[string]bool
}

func newScript(t theme, seed uint64) *script {
	s := &script{
		theme: t, Rand: rand.New(rand.NewPCG(seed, uint64(crc32.ChecksumIEEE([]byte(t.name))))),
		prefix:        "differential-" + cryptorand.Text()[:8] + "-",
		createdQueues: map[string]bool{}, createdExchanges: map[string]bool{},
	}
	s.planTopology()
	return s
}

func (s *script) next(ours *side) operation {
	for {
		s.op = operation{conn: s.IntN(connections), packet: packet{channel: uint16(1 + s.IntN(channels))}}
		s.ours, s.channel = ours, &ours.state[s.op.conn][s.op.channel]
		var m codec091.Method
		if len(s.opening) > 0 {
			m, s.opening, s.op.conn = s.opening[0], s.opening[1:], 0
		} else if m = s.pickMove()(s); m == nil || s.diverges(m) {
			continue
		}
		switch m := m.(type) {
		case *codec091.QueueDeclare:
			s.createdQueues[m.Queue] = true
		case *codec091.ExchangeDeclare:
			s.createdExchanges[m.Exchange] = true
		}
		s.op.method = m
		return s.op
	}
}

// diverges reports whether a transaction would make the brokers disagree on m.
func (s *script) diverges(m codec091.Method) bool {
	switch m.(type) {
	case *codec091.BasicPublish, *codec091.BasicAck, *codec091.BasicNack, *codec091.BasicReject:
		// The parts of a commit would race with their own dead letters.
		return s.limits && s.channel.staged
	case *codec091.QueueDeclare, *codec091.QueueDelete, *codec091.QueueBind, *codec091.QueueUnbind,
		*codec091.ExchangeDeclare, *codec091.ExchangeDelete, *codec091.ExchangeBind, *codec091.ExchangeUnbind:
		// RabbitMQ routes at the publish, and TandemQ at the commit.
		return s.ours.anyChannel(func(c channelState) bool { return c.staged })
	}
	return false
}

func (s *script) pickMove() move {
	total := 0
	for _, w := range s.moves {
		total += w.weight
	}
	n := s.IntN(total)
	return s.moves[slices.IndexFunc(s.moves, func(w weighted) bool { n -= w.weight; return n < 0 })].move
}

// undo deletes what the script may have made.
func (s *script) undo() (methods []codec091.Method) {
	for _, name := range slices.Sorted(maps.Keys(s.createdQueues)) {
		if strings.HasPrefix(name, s.prefix) {
			methods = append(methods, &codec091.QueueDelete{Queue: name})
		}
	}
	for _, name := range slices.Sorted(maps.Keys(s.createdExchanges)) {
		if strings.HasPrefix(name, s.prefix) {
			methods = append(methods, &codec091.ExchangeDelete{Exchange: name})
		}
	}
	return methods
}

// about reports whether all the script's queues are of that type.
func (s *script) about(queueType string) bool { return slices.Equal(s.queueTypes, []string{queueType}) }

func (s *script) hasArgument(queue, name string) bool {
	return slices.ContainsFunc(s.queues, func(q *codec091.QueueDeclare) bool {
		_, has := q.Arguments.Get(name)
		return has && q.Queue == queue
	})
}

func (s *script) chance(percent int) bool { return s.IntN(100) < percent }

func (s *script) errs() bool { return s.chance(s.mistakes) }

func pick[T any](s *script, from ...T) T { return from[s.IntN(len(from))] }
