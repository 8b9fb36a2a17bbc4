package broker

import (
	"github.com/tandemq/tandemq/core/body"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/queue"
)

// A commit is atomic, and so one step however large it is. It is tried out first, and
// refused whole if it is too large or a queue has no room.

const (
	// bulkyCommit is the bytes of copies beyond which a commit shares all the bodies that it can.
	bulkyCommit = 16 << 20
	// That much routing counts as one enqueue.
	stepsPerCountedEnqueue = 8
	// The node's own limit stands for memory, so an enqueue counts once for each
	// bytesPerCountedEnqueue. The first release copied a message below largeBody for each
	// queue, and died at 4 GiB. These weights refuse nothing that stayed below that.
	bytesPerCountedEnqueue = 64
	mostPerEnqueue         = 32
	perLargeBody           = 6
)

// A commitSize adds up a transaction's enqueues.
type commitSize struct {
	enqueues int64
	copied   int // the bytes that its fan-out would take if nothing were shared
	limit    int64
	limited  bool
	ofVHost  bool // the limit is the virtual host's, and not the node's
}

// checkCommit returns the bytes that the transaction's fan-out would take if nothing were shared.
func (m *Machine) checkCommit(ch *channel, c *command.Commit, outcomes []stagedOutcome) (copied int, _ *command.Error) {
	v := ch.conn.vhost
	var size commitSize
	size.limit, size.ofVHost = v.Limits[command.MaxCommitEnqueues]
	size.limited = size.ofVHost || c.MaxEnqueues > 0
	if !size.ofVHost {
		size.limit = int64(c.MaxEnqueues)
	}
	loads := map[*queueState]load{}
	for _, p := range c.Publishes {
		if err := m.checkPublish(ch, c, p, loads); err != nil {
			return 0, err
		}
		if !m.countRoute(&size, body.Weight(&p.Message)) {
			return 0, size.refusal(v)
		}
	}
	for i := 0; i < len(outcomes) && size.limited; i++ {
		s := &outcomes[i]
		if !m.countDeadLetter(&size, ch.conn.channels[s.channel].unsettled.find(s.tag), s) {
			return 0, size.refusal(v)
		}
	}
	return size.copied, nil
}

// A load is what a transaction has for one queue so far.
type load struct{ count, bytes int64 }

func (m *Machine) checkPublish(ch *channel, c *command.Commit, p *command.Publish, loads map[*queueState]load) *command.Error {
	x, err := ch.exchangeOf(&p.Message)
	if err != nil {
		return err
	}
	if err := m.planPublish(x, &p.Message, ch.conn.id); err != nil {
		return err
	}
	if c.NeedsQueues && p.Message.Exchange == "" && m.route.leadsNowhere() {
		return command.Refuse(command.NotFound, "no %s", ch.conn.vhost.describe("queue", p.Message.RoutingKey))
	}
	for _, q := range m.route.queues {
		if q.Overflow == queue.DropHead {
			continue
		}
		sum := load{loads[q].count + 1, loads[q].bytes + int64(p.Message.Size())}
		loads[q] = sum
		if q.Refuses(sum.count, sum.bytes) {
			return q.full()
		}
	}
	return nil
}

// countRoute adds m.route, and reports whether the transaction is still within its limit.
func (m *Machine) countRoute(size *commitSize, weight int) bool {
	holders := len(m.route.queues) + len(m.route.delays)
	size.enqueues += int64(holders * size.countOf(weight))
	size.copied += weight * max(holders-1, 0)
	size.enqueues = max(size.enqueues, int64((m.spent()-m.env.Rules.Steps)/stepsPerCountedEnqueue))
	return !size.limited || size.enqueues <= size.limit
}

// countOf is how many times one enqueue of a message counts.
func (s *commitSize) countOf(weight int) int {
	switch {
	case s.ofVHost:
		return 1
	case weight >= largeBody:
		return perLargeBody
	}
	return min(1+weight/bytesPerCountedEnqueue, mostPerEnqueue)
}

// countDeadLetter is countRoute for an outcome, which may dead-letter its message.
func (m *Machine) countDeadLetter(size *commitSize, d *delivery, s *stagedOutcome) bool {
	q := d.queue
	if q == nil || q.gone || !q.DeadLetters || s.outcome == command.Accept {
		return true
	}
	x, err := q.vhost.exchange(q.DeadLetterExchange)
	if err != nil || s.outcome != command.Reject && !q.IsLastAttempt(d.held) {
		return true
	}
	msg := m.recordDeath(q, q.Message(d.held).Annotated(s.annotations), reasonRejected)
	m.plan(x, msg, 0, fromDeath)
	weight := body.Weight(msg)
	if !size.ofVHost {
		size.enqueues += int64(weight / bytesPerCountedEnqueue) // it is read, and stored anew
	}
	return m.countRoute(size, weight)
}

func (s *commitSize) refusal(v *vhost) *command.Error {
	source := "which follows from memory-limit and counts larger messages several times, unless it is set for the vhost"
	if s.ofVHost {
		source = "as set for the vhost"
	}
	return command.Refuse(command.PreconditionFailed, "the transaction would put messages in queues at least %d times, and %s of vhost '%s' is %d, %s",
		s.enqueues, command.MaxCommitEnqueues, v.Name, s.limit, source)
}
