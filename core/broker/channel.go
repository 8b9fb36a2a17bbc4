package broker

import (
	"cmp"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/ordered"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/core/sighting"
	"github.com/tandemq/tandemq/core/store"
)

func (ch *channel) maxUnsettled() int {
	return int(cmp.Or(ch.conn.opened.MaxUnsettled, command.DefaultMaxUnsettled))
}

type channel struct {
	object
	conn   *connection
	number command.ChannelID

	consumers map[string]*consumer
	// stalled and stalledNoAck have the consumers that are off their queue's rota, and
	// that only the channel keeps from having room. The first has waited longest.
	stalled, stalledNoAck ordered.Map[*consumer]
	paused                bool
	window                int64
	// prefetch caps prefetched: the unsettled deliveries to consumers.
	prefetch, prefetched uint32

	lastTag   uint64
	unsettled unsettled
	staged    int // how many of them a transaction holds the outcome of
	holdings  holdings
	frozen    bool
	// lost says that nobody can tell any more which of them reached the client.
	lost     bool
	settling *settlement // nil unless a task is settling deliveries
	// No delivery is overdue before then.
	overdue message.Millis
	timer   timer

	// mayPublishTo is the last exchange that passed the check.
	mayPublishTo *exchangeState
	checksKeys   bool

	target    *queueState
	temporary ordered.Map[*queueState]

	link *link // nil unless the channel is attached as one
	// resend lists the tags of resumed deliveries. They go before any new one.
	resend []uint64
	noNew  bool

	// split says that its consumers and deliveries have records of their own.
	split bool

	traffic report.Traffic
	client  *sighting.Client // see identity
}

// durable reports whether the channel outlives the restart of a standalone node.
func (ch *channel) durable() bool { return ch.link != nil && ch.link.spec.Durable }

func (ch *channel) key() []byte { return store.Channel.Key(ch.id) }

func (m *Machine) touch(ch *channel) { m.changed(ch, ch.durable()) }

func (m *Machine) channel(id command.ConnID, number command.ChannelID) *channel {
	if conn := m.connection(id); conn != nil {
		return conn.channels[number]
	}
	return nil
}

// walk covers the channel's own fields. Its record goes on with its consumers
// and then its deliveries, or with none of either if it is split.
func (ch *channel) walk(w *codec.Walker, conn *command.ConnID, target *uint64) {
	w.Record(func() {
		codec.Uint(w, conn)
		codec.Uint(w, &ch.number)
		w.Flags(&ch.paused, &ch.noNew)
		codec.Int(w, &ch.window)
		codec.Uint(w, &ch.prefetch)
		codec.Uint(w, &ch.lastTag)
		codec.Int(w, &ch.overdue)
		codec.Uint(w, target)
		codec.Optional(w, &ch.link, func(l *link) { l.walk(w) })
		codec.List(w, &ch.resend, func(tag *uint64) { codec.Uint(w, tag) })
	})
}

func (ch *channel) save(s store.Store) {
	store.Keep(s, ch.durable(), ch.key(), func(w *codec.Walker) {
		var target uint64
		if ch.target != nil {
			target = ch.target.id
		}
		ch.walk(w, &ch.conn.id, &target)
		if ch.split {
			w.Len(0)
			w.Len(0)
			w.Flags(&ch.split)
			return
		}
		w.Len(len(ch.consumers))
		for _, c := range inOrder(ch.consumers) {
			c.walk(w)
		}
		w.Len(ch.unsettled.count)
		for d := range ch.unsettled.between(0, ch.lastTag) {
			d.walk(w)
		}
	})
	ch.unsettled.save(s, ch.durable(), ch.id)
}

// trackPages follows a change of whether the channel is stored.
func (m *Machine) trackPages(ch *channel) {
	ch.unsettled.tracks = ch.split && (m.replicated || ch.durable())
}

func (ch *channel) setTarget(q *queueState) {
	if ch.target != nil {
		ch.target.senders.Delete(ch.byID())
	}
	ch.target = q
	if q != nil {
		q.senders.Put(ch.byID(), ch)
	}
}

func (m *Machine) openChannel(id command.ConnID, c *command.OpenChannel) {
	conn := m.connection(id)
	if conn == nil || c.Channel == 0 || conn.channels[c.Channel] != nil {
		return
	}
	if err := m.roomForChannel(conn); err != nil {
		m.answer(id, c.Channel, command.Reply{Err: err})
		return
	}
	ch := &channel{object: object{id: m.env.NewID()}, conn: conn, number: c.Channel, window: command.InitialWindow, overdue: message.Never}
	ch.split = m.env.Rules.SplitsChannels
	m.env.Charge(stepsPerObject)
	m.trackPages(ch)
	m.insertChannel(ch)
	m.touch(ch)
	m.seeChannel(ch)
}

func (m *Machine) insertChannel(ch *channel) {
	ch.conn.channels[ch.number] = ch
	m.index.channels.Add(ch)
	m.count(ch.conn, 0, 1)
}

func (m *Machine) grant(id command.ConnID, c *command.Grant) {
	if ch := m.channel(id, c.Channel); ch != nil {
		ch.window += int64(c.Bytes)
		m.resume(ch)
	}
}

func (m *Machine) setPrefetch(ch *channel, c *command.Prefetch) *command.Error {
	ch.prefetch = c.Count
	m.reply(ch, c.On, command.Reply{})
	m.resume(ch)
	return nil
}

func (m *Machine) pause(ch *channel, c *command.Pause) *command.Error {
	ch.paused = c.Paused
	m.reply(ch, c.On, command.Reply{})
	m.resume(ch)
	return nil
}

// resume follows any change to a channel that may give its consumers room.
func (m *Machine) resume(ch *channel) {
	m.touch(ch)
	if len(ch.resend) > 0 {
		m.resendDeliveries(ch)
	}
	if ch.stalled.Len()+ch.stalledNoAck.Len() > 0 {
		m.enlistStalled(ch)
	}
}

// busy reports whether a task keeps the channel from getting deliveries.
func (ch *channel) busy() bool {
	return ch.settling != nil || ch.job != 0 && ch.gone || ch.conn.job != 0
}

func (ch *channel) advance(m *Machine) (done bool) {
	m.touch(ch)
	switch {
	case !m.continueSettling(ch):
		m.refreeze(ch)
		return false
	case ch.gone:
		return m.finishClosing(ch)
	}
	m.resume(ch)
	if c := ch.onlyConsumer(); c != nil && c.draining { // only links drain
		m.wake(c.queue)
	}
	return true
}

func (ch *channel) walkTask(w *codec.Walker) {
	codec.Optional(w, &ch.settling, func(s *settlement) { s.walk(w) })
	w.Flags(&ch.lost)
}

func (ch *channel) outlivesRestart() bool { return ch.durable() }

func (ch *channel) deadline() message.Millis {
	if ch.suspended() {
		return min(ch.overdue, ch.link.until)
	}
	return ch.overdue
}

// expire closes the channel if a delivery has gone unsettled for too long.
func (ch *channel) expire(m *Machine) {
	if ch.suspended() && ch.link.until <= m.env.Now {
		m.closeChannel(ch)
		return
	}
	ch.overdue = message.Never
	m.env.Charge(ch.unsettled.count / 32)
	for d := range ch.unsettled.between(0, ch.lastTag) {
		if d.overdue <= m.env.Now {
			m.fail(ch, command.On{}, command.Refuse(command.PreconditionFailed, "delivery acknowledgement on channel timed out: "+
				"delivery tag %d was not settled in time. The queue argument x-consumer-timeout sets the limit", d.tag))
			return
		}
		ch.overdue = min(ch.overdue, d.overdue)
	}
	m.changed(ch, false)
	m.schedule(&ch.timer, ch)
}
