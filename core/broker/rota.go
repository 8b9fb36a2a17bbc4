package broker

import "github.com/tandemq/tandemq/core/ordered"

// A queue's rota has the consumers that may have room, the next to be served first.
// Dispatch takes off it those that have none. They come back when their channel is
// resumed, which looks only at those that are stalled by the channel alone.

// enlistAtOnce bounds the consumers that a channel puts back on rotas before those are
// served. The first few often take all the room, and the rest would only come off again.
const enlistAtOnce = 64

// rank orders priorities from the highest down.
func (c *consumer) rank() uint64 { return ^(uint64(c.priority) ^ 1<<63) }

func (c *consumer) byTurn() ordered.Key { return ordered.Key{Major: c.rank(), Minor: c.turn} }

func (c *consumer) hasRoom() bool {
	return c.hasOwnRoom() && c.channel.isOpen() && (c.spec.NoAck || c.channel.mayHoldMore())
}

func (c *consumer) hasOwnRoom() bool {
	if c.count >= c.limit || c.standingBy || c.yielding {
		return false
	}
	return c.spec.NoAck || c.spec.Prefetch == 0 || c.unsettled < c.spec.Prefetch
}

// isOpen reports whether the channel takes new deliveries.
func (ch *channel) isOpen() bool {
	return ch.window > 0 && !ch.paused && !ch.noNew && len(ch.resend) == 0 && !ch.busy()
}

func (ch *channel) mayHoldMore() bool {
	return ch.unsettled.count < ch.maxUnsettled() && (ch.prefetch == 0 || ch.prefetched < ch.prefetch) && !ch.link.isFull(ch.unsettled.count)
}

// refile follows a change to whether a consumer is enlisted, or has room of its own.
func (c *consumer) refile() {
	stalled := !c.enlisted && !c.gone && c.hasOwnRoom()
	if stalled == c.stalled {
		return
	}
	c.stalled = stalled
	list := &c.channel.stalled
	if c.spec.NoAck {
		list = &c.channel.stalledNoAck
	}
	if stalled {
		list.Put(ordered.ID(c.turn), c)
	} else {
		list.Delete(ordered.ID(c.turn))
	}
}

func (m *Machine) setEnlisted(c *consumer, enlisted bool) {
	c.enlisted = enlisted
	if enlisted {
		c.queue.rota.Put(c.byTurn(), c)
	} else {
		c.queue.rota.Delete(c.byTurn())
	}
	c.refile()
	m.touchConsumer(c)
	m.env.Charge(1)
}

// nextStalled returns the stalled consumer that has room and has waited longest, or nil.
func (ch *channel) nextStalled() *consumer {
	c, noAck := ch.stalled.First(), ch.stalledNoAck.First()
	switch {
	case c == nil && noAck == nil || !ch.isOpen():
		return nil
	case c == nil || !ch.mayHoldMore() || noAck != nil && noAck.turn < c.turn:
		return noAck
	}
	return c
}

func (m *Machine) enlistStalled(ch *channel) {
	for n, c := 0, ch.nextStalled(); c != nil; n, c = n+1, ch.nextStalled() {
		if n == enlistAtOnce && m.env.Rules.ChargesAllWork {
			m.crowded = append(m.crowded, ch)
			return
		}
		m.setEnlisted(c, true)
		m.wake(c.queue)
	}
}

// enlistMore goes on with a crowded channel, once its first consumers have been served.
func (m *Machine) enlistMore(ch *channel) {
	switch {
	case ch.gone || ch.nextStalled() == nil:
	case m.env.Spent():
		m.postpone(ch)
	default:
		m.enlistStalled(ch)
	}
}
