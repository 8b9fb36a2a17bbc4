package broker

import (
	"github.com/tandemq/tandemq/core/body"
	"github.com/tandemq/tandemq/core/delay"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

func (m *Machine) newLine(owner uint64, durable bool) delay.Line {
	return delay.Line{Records: store.Space(m.env.Store, durable), Bodies: &m.env.Bodies, Owner: owner}
}

func (m *Machine) delay(line *delay.Line, msg *message.Message, ref *body.Ref, due message.Millis) {
	m.env.Charge(stepsPerObject / 4)
	line.Add(msg, ref, due)
}

// delayAtExchanges reports whether any of the route's delaying exchanges is durable.
func (m *Machine) delayAtExchanges(msg *message.Message, from body.Body) (durable bool) {
	r := &m.route
	// The negative header tells consumers of the delay, and prevents another.
	msg = msg.Annotated(message.Table{{Name: delayHeader, Value: -int64(r.delay)}})
	var (
		count  holders
		shared refs
	)
	for _, x := range r.delays {
		count.add(x.durable)
	}
	if m.env.Rules.SharesAnyBody {
		shared = m.share(msg, from, count)
	}
	for _, x := range r.delays {
		m.delay(x.delayed, msg, shared.of(x.durable), m.env.Now.Add(r.delay))
		m.changed(x, x.durable)
		m.schedule(&x.timer, x)
	}
	return count.durable > 0
}

// takeDue hands on a line's messages that are due, while steps last.
func (m *Machine) takeDue(line *delay.Line, forward func(delay.Waiting)) {
	visit := func(w delay.Waiting) (more bool) {
		m.env.Steps--
		m.env.Charge(stepsPerObject / 4)
		m.env.ChargeBytes(w.Message.Size())
		forward(w)
		return !m.env.Spent()
	}
	if !m.env.Rules.ChargesAllWork {
		line.Take(m.env.Now, delay.MaxTaken, visit)
		return
	}
	// One message may use up all the steps, so it reads ahead only as far as it has come.
	for count := 1; line.Due() <= m.env.Now && !m.env.Spent(); count = min(2*count, delay.MaxTaken) {
		m.env.Charge(stepsPerObject)
		line.Take(m.env.Now, count, visit)
	}
}

func (x *exchangeState) deadline() message.Millis {
	if x.delayed == nil {
		return message.Never
	}
	return x.delayed.Due()
}

// expire routes the messages whose delay is over. They were confirmed long ago,
// so a queue that rejects publishes takes them all the same.
func (x *exchangeState) expire(m *Machine) {
	m.takeDue(x.delayed, func(w delay.Waiting) {
		m.plan(x, w.Message, 0, fromDelay)
		if m.route.leadsNowhere() {
			m.counters.DelayedUnrouted++
		}
		m.store(w.Message, w.Body, 0)
	})
	m.changed(x, x.durable)
	m.schedule(&x.timer, x)
}

// enqueueDue moves a queue's delayed messages that are due into it.
func (m *Machine) enqueueDue(q *queueState) {
	m.takeDue(&q.delayed, func(w delay.Waiting) {
		if msg := w.Message; !q.IsDuplicate(msg) {
			msg.TTL, msg.Arrived = max(msg.TTL-(m.env.Now-msg.Arrived), 0), m.env.Now
			m.enqueue(q, msg, w.Body)
		}
		m.changed(q, q.durable)
		m.reconsider(q)
	})
}

// discardDelayed returns the number of messages that were waiting.
func (m *Machine) discardDelayed(q *queueState) uint64 {
	n := q.delayed.Len()
	if n > 0 {
		m.env.Discard(q.delayed.Owner, q.durable, store.Delayed)
		q.delayed = m.newLine(m.env.NewID(), q.durable)
	}
	return n
}
