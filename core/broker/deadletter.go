package broker

import (
	"slices"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/queue"
)

// Why a message leaves its queue unconsumed, in RabbitMQ's words.
const (
	reasonRejected      = "rejected"
	reasonExpired       = "expired"
	reasonMaxLength     = "maxlen"
	reasonDeliveryLimit = "delivery_limit"
)

// drop dead-letters a ready message.
func (m *Machine) drop(q *queueState, it *queue.Item, reason string) {
	if msg := q.Drop(it); msg.Message != nil {
		m.deadLetter(q, msg, reason)
	}
}

// discard dead-letters a held message.
func (m *Machine) discard(q *queueState, h queue.Held, reason string, annotations message.Table) {
	if !q.DeadLetters {
		q.Remove(&h)
		return
	}
	msg := q.Message(h)
	msg.Message = msg.Annotated(annotations)
	q.Remove(&h)
	m.deadLetter(q, msg, reason)
}

// deadLetter routes a message that has left q. Only a cycle or a missing route
// loses it: a queue that rejects publishes takes it all the same.
func (m *Machine) deadLetter(q *queueState, old queue.Opened, reason string) {
	m.env.Charge(stepsPerObject / 2)
	q.traffic.DeadLettered++
	q.vhost.traffic.DeadLettered++
	msg := m.recordDeath(q, old.Message, reason)
	x, err := q.vhost.exchange(q.DeadLetterExchange)
	if err == nil {
		m.plan(x, msg, 0, fromDeath)
	}
	if err != nil || m.route.leadsNowhere() {
		m.counters.DeadLettersUnrouted++
		return
	}
	unattended := msg.Extra.Deaths[:msg.Extra.Unattended]
	m.route.queues = slices.DeleteFunc(m.route.queues, func(to *queueState) bool {
		cycle := slices.ContainsFunc(unattended, func(d message.Death) bool { return d.Queue == to.declared.Name })
		if cycle {
			m.counters.DeadLetterCycles++
		}
		return cycle
	})
	m.store(msg, old.Body, 0)
}

// recordDeath returns a copy of a message with its history brought up to date,
// addressed to q's dead-letter exchange.
func (m *Machine) recordDeath(q *queueState, old *message.Message, reason string) *message.Message {
	msg := old.WithExtra()
	extra, history := msg.Extra, slices.Clone(m.env.Inspect(old).Deaths())
	death := message.Death{
		Queue: q.declared.Name, Reason: reason, First: m.env.Now, TTL: old.TTL, HadTTL: old.HasTTL,
		Exchange: old.Exchange, RoutingKeys: append([]string{old.RoutingKey}, extra.CC...),
	}
	i := slices.IndexFunc(history, func(d message.Death) bool { return d.Queue == death.Queue && d.Reason == reason })
	if i >= 0 {
		death = history[i]
		history = slices.Delete(history, i, i+1)
	}
	death.Count, death.Last, death.LastExchange = death.Count+1, m.env.Now, old.Exchange
	extra.Deaths = slices.Insert(history, 0, death)
	if reason == reasonRejected {
		extra.Unattended = 0
	} else if i < 0 || i >= extra.Unattended {
		extra.Unattended++
	}

	msg.Exchange, msg.TTL, msg.HasTTL = q.DeadLetterExchange, 0, false
	if q.HasDeadLetterKey {
		msg.RoutingKey, extra.CC, extra.BCC = q.DeadLetterKey, nil, nil
	}
	return msg
}
