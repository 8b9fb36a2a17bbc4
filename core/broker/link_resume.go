package broker

import (
	"cmp"
	"maps"
	"slices"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/queue"
)

// onlyConsumer returns a link's consumer, if it has one.
func (ch *channel) onlyConsumer() *consumer {
	if len(ch.consumers) == 1 {
		for _, c := range ch.consumers {
			return c
		}
	}
	return nil
}

func (m *Machine) resumeDeliveries(ch *channel, c *command.ResumeDeliveries) *command.Error {
	known := make(map[uint64]*command.KnownDelivery, len(c.Known))
	for i := range c.Known {
		known[c.Known[i].Tag] = &c.Known[i]
	}
	if ch.settling != nil {
		return errWait
	}
	ch.resend, ch.noNew = nil, c.NoNew
	var firstLeft uint64 // of the deliveries that there are no steps to release
	m.env.Charge(ch.unsettled.count / 8)
	for d := range ch.unsettled.between(0, ch.lastTag) {
		switch k := known[d.tag]; {
		case d.staged:
		case k != nil:
			ch.resend = append(ch.resend, d.tag)
			if k.Outcome != 0 {
				m.settle(ch, d, k.Outcome, k.Annotations)
			}
		case c.Partial:
		case m.env.Spent():
			firstLeft = cmp.Or(firstLeft, d.tag)
		default:
			m.browseAgain(ch, d)
			m.settle(ch, d, command.Release, nil)
		}
	}
	if ch.hasNewQueue() {
		ch.resend = slices.Sorted(maps.Keys(known))
		m.env.Charge(len(known) / 8)
	}
	if firstLeft != 0 {
		release := command.Settle{Last: ch.lastTag, Outcome: command.Release, Unsent: true}
		m.settleLater(ch, &settlement{Settle: release, sparesResend: true}, firstLeft)
	}
	m.resume(ch)
	return nil
}

// hasNewQueue reports whether a recoverable link's attach has declared the queue that it names.
// Whatever its client still knows of came from an earlier queue, with which the kept link went.
// The client is told that each such message is gone, as it is if the link outlasts the queue.
func (ch *channel) hasNewQueue() bool {
	c := ch.onlyConsumer()
	if c == nil || ch.link == nil || !ch.link.extended || ch.unsettled.count > 0 {
		return false
	}
	return c.queue.id > ch.id && c.queue.declared.IfMissing && !c.spec.Discard
}

// browseAgain has a link's browser, if it has one, come back to a delivery's message.
func (m *Machine) browseAgain(ch *channel, d *delivery) {
	if c := ch.onlyConsumer(); d.browsed && c != nil && c.browses() && c.queue.id == d.queueID {
		c.cursor.Revisit(d.held.Position)
		m.wake(c.queue)
	}
}

func (m *Machine) resendDeliveries(ch *channel) {
	if len(ch.resend) == 0 || ch.busy() {
		return
	}
	c := ch.onlyConsumer()
	for ; c != nil && len(ch.resend) > 0 && c.count < c.limit && ch.window > 0; ch.resend = ch.resend[1:] {
		var (
			sent  queue.Delivery
			found bool
		)
		if d := ch.unsettled.find(ch.resend[0]); d != nil && !d.staged {
			if d.queueID == c.queue.id {
				sent, found = c.queue.ShowAgain(d.held.Position)
			}
			if !found {
				m.settle(ch, d, command.Release, nil)
			}
		}
		e := m.send(ch, ch.resend[0], sent)
		e.Consumer, e.Resumed, e.Redelivered, e.Settled = c.spec.Consumer, true, true, !found
		c.count++
		c.refile()
		m.touchConsumer(c)
		m.wake(c.queue) // it may be draining
	}
}
