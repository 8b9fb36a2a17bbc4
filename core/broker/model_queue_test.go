package broker_test

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
)

// The model is the plainest code that behaves as a queue should: every message
// is in one slice, and every question is answered by walking it.

type modelMessage struct {
	n, priority, failures int
	group, key            string
	red, durable          bool
	expires, due          message.Millis
	holder                *modelConsumer
	delivered, suspect    bool
}

type modelConsumer struct {
	channel            command.ChannelID
	queue              *modelQueue
	prefetch, priority int
	noAck, onlyRed     bool
	turn, lastTag      int
	held               map[int]*modelMessage
	offset             int // in a stream
}

type modelQueue struct {
	name, overflow                      string
	durable, stream, singleActive       bool
	groups, deduplicates                bool
	ttl, retry                          message.Millis
	maxLength, maxPriority, maxFailures int

	messages  []*modelMessage
	consumers []*modelConsumer
	active    *modelConsumer
	seen      map[string]message.Millis
}

const (
	modelNoLimit = 1 << 30
	modelWindow  = 25 // ms for which a key is a duplicate
)

type model struct {
	now  message.Millis
	turn int
	// What must have happened since the last comparison.
	deliveries []modelDelivery
	deaths     []string
}

type modelDelivery struct {
	channel           command.ChannelID
	tag, n, failures  int
	redelivered, open bool // open: a crash leaves the flag to the broker
}

func (q *modelQueue) ready(now message.Millis) (ready []*modelMessage) {
	for _, m := range q.messages {
		if m.holder == nil && m.due <= now {
			ready = append(ready, m)
		}
	}
	slices.SortStableFunc(ready, func(a, b *modelMessage) int { return cmp.Compare(b.priority, a.priority) })
	return ready
}

func (q *modelQueue) remove(m *modelMessage) {
	q.messages = slices.DeleteFunc(q.messages, func(other *modelMessage) bool { return other == m })
}

func (w *model) kill(q *modelQueue, m *modelMessage, reason string) {
	q.remove(m)
	w.deaths = append(w.deaths, fmt.Sprint(m.n, " ", q.name, " ", reason))
}

func (w *model) isDuplicate(q *modelQueue, m modelMessage) bool {
	return q.deduplicates && m.key != "" && q.seen[m.key] > w.now
}

func (w *model) refuses(q *modelQueue, count int) bool {
	return q.overflow != "drop-head" && len(q.ready(w.now))+count > q.maxLength
}

func (w *model) enqueue(q *modelQueue, m modelMessage, ttl message.Millis) {
	m.priority, m.expires = min(m.priority, q.maxPriority), w.now+min(ttl, q.ttl)
	m.durable = q.durable && (m.durable || q.stream)
	if !q.groups {
		m.group = ""
	}
	if q.stream {
		m.expires = message.Never
	}
	q.messages, q.seen[m.key] = append(q.messages, &m), w.now+modelWindow
}

func (w *model) settle(c *modelConsumer, tag int, outcome command.Outcome) {
	m, q := c.held[tag], c.queue
	delete(c.held, tag)
	if q.stream {
		return
	}
	m.holder = nil
	if outcome == command.Nack || outcome == command.Fail {
		m.failures++
	}
	switch {
	case outcome == command.Accept:
		q.remove(m)
	case outcome == command.Reject:
		w.kill(q, m, "rejected")
	case m.failures > q.maxFailures:
		w.kill(q, m, "delivery_limit")
	case outcome == command.Fail:
		m.due = min(w.now+q.retry*message.Millis(min(m.failures, 3)), m.expires.Add(1))
	}
}

func (w *model) expire(q *modelQueue, by message.Millis) {
	for _, m := range q.ready(w.now) {
		if m.expires <= by {
			w.kill(q, m, "expired")
		}
	}
}

func (w *model) serve(q *modelQueue) {
	w.expire(q, w.now-1)
	for w.deliverOne(q) {
	}
	w.expire(q, w.now)
	for ready := q.ready(w.now); q.overflow == "drop-head" && len(ready) > q.maxLength; ready = ready[1:] {
		w.kill(q, ready[0], "maxlen")
	}
}

// served returns the consumers that may get a message now, in turn.
func (q *modelQueue) served() []*modelConsumer {
	if !q.singleActive || len(q.consumers) == 0 {
		return slices.SortedFunc(slices.Values(q.consumers), func(a, b *modelConsumer) int {
			return cmp.Or(cmp.Compare(b.priority, a.priority), cmp.Compare(a.turn, b.turn))
		})
	}
	best := slices.MaxFunc(q.consumers, func(a, b *modelConsumer) int { return cmp.Compare(a.priority, b.priority) })
	if !slices.Contains(q.consumers, q.active) || best.priority > q.active.priority && len(q.active.held) == 0 {
		q.active = best
	}
	if best.priority > q.active.priority {
		return nil
	}
	return []*modelConsumer{q.active}
}

func (w *model) deliverOne(q *modelQueue) bool {
	for _, c := range q.served() {
		if !c.noAck && c.prefetch > 0 && len(c.held) >= c.prefetch {
			continue
		}
		for i, m := range q.ready(w.now) {
			busy := m.group != "" && slices.ContainsFunc(q.messages, func(other *modelMessage) bool {
				return other.group == m.group && (other.holder != nil && other.holder != c || other.due > w.now)
			})
			if i >= c.offset && !busy && (m.red || !c.onlyRed) {
				w.deliver(c, m, i)
				return true
			}
		}
	}
	return false
}

func (w *model) deliver(c *modelConsumer, m *modelMessage, index int) {
	w.turn++
	c.turn, c.lastTag = w.turn, c.lastTag+1
	w.deliveries = append(w.deliveries, modelDelivery{c.channel, c.lastTag, m.n, m.failures, m.delivered, m.suspect && !m.delivered})
	if !c.noAck {
		c.held[c.lastTag] = m
	}
	switch {
	case c.queue.stream:
		c.offset = index + 1
	case c.noAck:
		c.queue.remove(m)
	default:
		m.holder, m.delivered = c, true
	}
}
