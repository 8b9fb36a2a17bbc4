package broker

import (
	"slices"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/queue"
)

// A settlement is what is left of a Settle that has outlasted its command.
type settlement struct {
	command.Settle
	// sparesResend leaves out the deliveries that a resumed link is about to be sent again.
	sparesResend bool
}

func (s *settlement) walk(w *codec.Walker) {
	w.Record(func() { s.Walk(w) })
	w.Flags(&s.sparesResend)
}

func (s *settlement) requeues() bool {
	return s.Txn == 0 && s.Outcome != command.Accept && s.Outcome != command.Reject
}

// hold lists a delivery as unsettled, and counts it against the prefetches.
func (m *Machine) hold(ch *channel, d *delivery) {
	*ch.unsettled.add(d.tag, &m.sparePages) = *d
	ch.countHeld(d, 1)
}

func (ch *channel) countHeld(d *delivery, by int32) {
	ch.link.grow(int(by) * bytesPerDelivery)
	if d.taker != queue.Taker(ch.id) {
		ch.prefetched += uint32(by)
	}
	if d.queue != nil {
		ch.holdings.add(d.queue, int(by))
	}
	if c := d.consumer; c != nil {
		c.unsettled += uint32(by)
		c.refile()
	}
}

func (m *Machine) settleRange(ch *channel, c *command.Settle) *command.Error {
	if ch.settling != nil {
		return errWait
	}
	if c.Strict {
		if d := ch.unsettled.find(c.Last); d == nil || d.staged {
			return command.Refuse(command.PreconditionFailed, "unknown delivery tag %d", c.Last)
		}
	}
	if next, done := m.settleSome(ch, c, nil); !done {
		m.settleLater(ch, &settlement{Settle: *c}, next)
	}
	if c.Answer {
		m.reply(ch, c.On, command.Reply{})
	}
	m.resume(ch)
	return nil
}

// settleSome settles the range, but for the spared tags, while steps last. If they
// do not, it returns the tag to go on from.
func (m *Machine) settleSome(ch *channel, c *command.Settle, spared []uint64) (next uint64, done bool) {
	for d := range ch.unsettled.between(c.First, c.Last) {
		if m.env.Spent() {
			return d.tag, false
		}
		switch _, isSpared := slices.BinarySearch(spared, d.tag); {
		case d.staged || isSpared:
			m.env.Charge(1)
		case c.Txn != 0:
			m.stage(ch, d, c)
		default:
			if c.Unsent {
				m.browseAgain(ch, d)
			}
			m.settle(ch, d, c.Outcome, c.Annotations)
		}
	}
	ch.unsettled.tidy(c.First, &m.sparePages)
	ch.unsettled.tidy(c.Last, &m.sparePages)
	return 0, true
}

// settleLater leaves a range to ticks. Meanwhile the channel gets no deliveries.
func (m *Machine) settleLater(ch *channel, s *settlement, from uint64) {
	s.First, s.Last = from, min(s.Last, ch.lastTag)
	ch.settling = s
	m.refreeze(ch)
	m.postpone(ch)
}

func (m *Machine) continueSettling(ch *channel) (done bool) {
	s := ch.settling
	if s == nil {
		return true
	}
	var spared []uint64
	if s.sparesResend {
		spared = ch.resend
	}
	s.First, done = m.settleSome(ch, &s.Settle, spared)
	if done {
		ch.settling = nil
		m.refreeze(ch)
	}
	return done
}

// release takes a delivery off its channel, and leaves its message held.
func (m *Machine) release(ch *channel, d *delivery) {
	q := d.queue
	ch.countHeld(d, -1)
	ch.unsettled.remove(d, &m.sparePages)
	if ch.frozen && q != nil && ch.holdings.of(q) == 0 {
		m.addHold(q, -1)
	}
	if ch.unsettled.count == 0 {
		ch.holdings = holdings{}
	}
}

// settle carries out an outcome. The caller then resumes the channel.
func (m *Machine) settle(ch *channel, d *delivery, outcome command.Outcome, annotations message.Table) {
	q, held, c := d.queue, d.held, d.consumer
	m.env.Charge(1)
	m.release(ch, d)
	if q == nil || q.gone {
		return
	}
	switch outcome {
	case command.Accept:
		for _, t := range ch.trafficWith(q) {
			t.Acked++
		}
		q.Remove(&held)
	case command.Reject:
		m.discard(q, held, reasonRejected, annotations)
	default:
		if !q.Requeue(held, queue.Attempt{Counts: outcome != command.Release, Failed: outcome == command.Fail, Annotations: annotations}) {
			m.discard(q, held, reasonDeliveryLimit, nil)
		}
		if q.Purging() {
			m.saveTask(q) // the purge has counted the message
		}
	}
	if outcome != command.Accept || held.Group != "" || q.orphaned {
		m.wake(q)
	}
	if c != nil && c.yielding && c.unsettled == 0 && !c.gone {
		m.elect(q)
	}
}
