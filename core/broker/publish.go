package broker

import (
	"slices"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/dedup"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/queue"
)

func (q *queueState) full() *command.Error {
	err := command.Refuse(command.QueueFull, "%s is full: it is at its x-max-length or x-max-length-bytes, and rejects publishes", q)
	err.Queue = q.declared.Name
	return err
}

func (m *Machine) publish(ch *channel, c *command.Publish) *command.Error {
	msg, r := &c.Message, &m.route
	confirm := command.Effect{Kind: command.Confirmed, Verdict: command.Stored, Tag: c.Tag, Last: c.Tag}
	if c.Link != nil && c.Link.Resumed {
		m.confirmAgain(ch, c, confirm)
		return nil
	}
	x, err := ch.entrance(c)
	if err == nil && c.Link != nil {
		err = ch.roomToRemember(c)
	}
	if err == nil && !c.Insert {
		err = m.planPublish(x, msg, ch.conn.id)
	}
	if err != nil {
		if c.Tag == 0 || !c.Soft {
			return err
		}
		confirm.Verdict, confirm.Reply = command.Refused, &command.Reply{Ref: c.Ref, Err: err}
		m.emit(ch, confirm)
		return nil
	}
	if c.Insert {
		r.clear()
		r.queues = append(r.queues, ch.target)
	}
	m.countPublish(ch, x, c)
	full := r.takeOutFull(msg)
	if m.carryOut(c) || r.duplicate {
		confirm.After = m.barrier()
	}
	if len(full) > 0 {
		confirm.Verdict, confirm.Reply = command.Refused, &command.Reply{Ref: c.Ref, Err: full[0].full()}
	} else if m.returnIfUnrouted(ch, c) {
		confirm.Verdict = command.Unrouted
	}
	for _, q := range full {
		if q.Overflow == queue.RejectPublishDLX && q.DeadLetters {
			m.deadLetter(q, msg, reasonMaxLength)
		}
	}
	if c.Link != nil {
		m.remember(ch, c, &confirm)
	}
	if c.Tag != 0 {
		m.emit(ch, confirm)
	}
	return nil
}

// entrance returns the exchange that the publish is checked and counted against.
func (ch *channel) entrance(c *command.Publish) (*exchangeState, *command.Error) {
	switch {
	case !c.Insert:
		return ch.exchangeOf(&c.Message)
	case ch.target == nil || ch.target.gone:
		return nil, command.Refuse(command.NotFound, "no queue to insert into")
	}
	return ch.exchangeToPublish("")
}

// takeOutFull removes and returns the queues that reject the message.
func (r *route) takeOutFull(msg *message.Message) (full []*queueState) {
	r.queues = slices.DeleteFunc(r.queues, func(q *queueState) bool {
		refuses := q.Refuses(1, int64(msg.Size()))
		if refuses {
			full = append(full, q)
			r.windows = r.windows[:0] // the publisher's retry must get through
		}
		return refuses
	})
	return full
}

func (m *Machine) returnIfUnrouted(ch *channel, c *command.Publish) (unrouted bool) {
	unrouted = m.route.leadsNowhere()
	if unrouted && c.Mandatory {
		m.emit(ch, command.Effect{Kind: command.Returned, Message: &c.Message})
	}
	return unrouted
}

// carryOut stores a client's message along m.route, and reports whether it is
// stored durably anywhere.
func (m *Machine) carryOut(c *command.Publish) (durable bool) {
	m.env.Steps += stepsPerQueue * len(m.route.queues)
	if c.Link == nil {
		return m.store(&c.Message, 0)
	}
	return m.store(&c.Message, max(c.Link.DeliverAt, m.env.Now.Add(max(c.Link.DeliverAfter, 0))))
}

// store keeps the message from its queues' consumers until due.
func (m *Machine) store(msg *message.Message, due message.Millis) (durable bool) {
	r := &m.route
	msg.Arrived = m.env.Now
	var inDurable, inTransient *queue.Shared
	if len(r.queues) > 1 && msg.Size() >= queue.SharedSize && due <= m.env.Now {
		inDurable, inTransient = m.share(msg, true), m.share(msg, false)
	}
	for _, q := range r.queues {
		durable = durable || q.Stores(msg)
		switch {
		case due > m.env.Now:
			q.delayed.Add(msg, due)
			m.changed(q, q.durable)
		case q.Stores(msg):
			q.Enqueue(msg, inDurable)
		default:
			q.Enqueue(msg, inTransient)
		}
		q.traffic.Published++
		m.enqueued = m.enqueued.add(q.id<<32 ^ q.Len())
		m.wake(q)
	}
	for _, x := range r.delays {
		// The negative header tells consumers of the delay, and prevents another.
		x.delayed.Add(msg.Annotated(message.Table{{Name: delayHeader, Value: -int64(r.delay)}}), m.env.Now.Add(r.delay))
		m.changed(x, x.durable)
		m.schedule(&x.timer, x)
		durable = durable || x.durable
	}
	if len(r.windows) > 0 && !r.leadsNowhere() {
		view := m.env.Inspect(msg)
		key, _ := dedup.KeyOf(view)
		for _, x := range r.windows {
			x.window.Add(key, view, 0, m.env.Now)
			m.changed(x, x.durable)
		}
	}
	return durable
}

// share stores a message once for the route's queues of one durability, if there are several.
func (m *Machine) share(msg *message.Message, durable bool) *queue.Shared {
	var queues uint64
	for _, q := range m.route.queues {
		if q.Stores(msg) == durable {
			queues++
		}
	}
	if queues < 2 {
		return nil
	}
	return m.env.Share(msg, queues, durable)
}

// forwardDelayed routes a message whose delay is over. It was confirmed long ago,
// so a queue that rejects publishes takes it all the same.
func (m *Machine) forwardDelayed(x *exchangeState, msg *message.Message) {
	m.plan(x, msg, 0, fromDelay)
	if m.route.leadsNowhere() {
		m.counters.DelayedUnrouted++
	}
	m.store(msg, 0)
}
