package broker

import (
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/queue"
)

// hold lists a delivery as unsettled, and counts it against the prefetches.
func (ch *channel) hold(d delivery) {
	ch.unsettled.add(d)
	ch.countHeld(&d, 1)
}

func (ch *channel) countHeld(d *delivery, by int32) {
	if d.taker != queue.Taker(ch.id) {
		ch.prefetched += uint32(by)
	}
	if d.consumer != nil {
		d.consumer.unsettled += uint32(by)
	}
}

func (m *Machine) settleRange(ch *channel, c *command.Settle) *command.Error {
	if c.Strict {
		if d := ch.unsettled.find(c.Last); d == nil || d.staged {
			return command.Refuse(command.PreconditionFailed, "unknown delivery tag %d", c.Last)
		}
	}
	for d := range ch.unsettled.between(c.First, c.Last) {
		switch {
		case d.staged:
		case c.Txn != 0:
			m.stage(ch, d, c)
		default:
			if c.Unsent {
				m.browseAgain(ch, d)
			}
			m.settle(ch, d, c.Outcome, c.Annotations)
		}
	}
	if c.Answer {
		m.reply(ch, c.On, command.Reply{})
	}
	m.resume(ch)
	return nil
}

// settle carries out an outcome. The caller then resumes the channel.
func (m *Machine) settle(ch *channel, d *delivery, outcome command.Outcome, annotations message.Table) {
	q, held, c := d.queue, d.held, d.consumer
	ch.countHeld(d, -1)
	ch.unsettled.remove(d)
	if q == nil || q.gone {
		return
	}
	switch outcome {
	case command.Accept:
		for _, t := range ch.trafficWith(q) {
			t.Acked++
		}
		q.Remove(held)
	case command.Reject:
		m.discard(q, held, reasonRejected, annotations)
	default:
		if !q.Requeue(held, queue.Attempt{Counts: outcome != command.Release, Failed: outcome == command.Fail, Annotations: annotations}) {
			m.discard(q, held, reasonDeliveryLimit, nil)
		}
	}
	if outcome != command.Accept || held.Group != "" || q.orphaned {
		m.wake(q)
	}
	if c != nil && c.yielding && c.unsettled == 0 {
		m.elect(q)
	}
}
