package broker

import (
	"slices"

	"github.com/tandemq/tandemq/core/body"
	"github.com/tandemq/tandemq/core/command"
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
	if m.env.Rules.ChargesAllWork {
		m.allow(stepsPerRoute * len(r.queues))
	}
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
			m.deadLetter(q, queue.Opened{Message: msg}, reasonMaxLength)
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
	if len(r.queues) == 1 && r.queues[0].Overflow == queue.DropHead {
		return nil
	}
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
	m.allow(stepsPerQueue * len(m.route.queues))
	if c.Link == nil {
		return m.store(&c.Message, body.Body{}, 0)
	}
	return m.store(&c.Message, body.Body{}, max(c.Link.DeliverAt, m.env.Now.Add(max(c.Link.DeliverAfter, 0))))
}
