package broker

import (
	"cmp"
	"slices"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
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
	stalled   []*consumer // those that are off their queue's rota
	paused    bool
	window    int64
	// prefetch caps prefetched: the unsettled deliveries to consumers.
	prefetch, prefetched uint32

	lastTag   uint64
	unsettled unsettled
	// No delivery is overdue before then.
	overdue message.Millis
	timer   timer

	// mayPublishTo is the last exchange that passed the check.
	mayPublishTo *exchangeState
	checksKeys   bool

	target    *queueState
	temporary []*queueState

	link *link // nil unless the channel is attached as one
	// resend lists the tags of resumed deliveries. They go before any new one.
	resend []uint64
	noNew  bool

	traffic report.Traffic
	client  *sighting.Client // see identity
}

// durable reports whether the channel outlives the restart of a standalone node.
func (ch *channel) durable() bool { return ch.link != nil && ch.link.spec.Durable }

func (ch *channel) key() []byte { return store.Channel.Key(ch.id) }

func (m *Machine) touch(ch *channel) { m.changed(ch, ch.durable()) }

func (m *Machine) channel(id command.ConnID, number command.ChannelID) *channel {
	if conn := m.conns[id]; conn != nil {
		return conn.channels[number]
	}
	return nil
}

// walk covers the channel's own fields. Its record goes on with its consumers
// and then its deliveries.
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
		w.Len(len(ch.consumers))
		for _, c := range inOrder(ch.consumers) {
			c.walk(w)
		}
		w.Len(ch.unsettled.count)
		for d := range ch.unsettled.between(0, ch.lastTag) {
			d.walk(w)
		}
	})
}

func (ch *channel) setTarget(q *queueState) {
	if old := ch.target; old != nil {
		old.senders = slices.DeleteFunc(old.senders, func(other *channel) bool { return other == ch })
	}
	ch.target = q
	if q != nil {
		i, _ := slices.BinarySearchFunc(q.senders, ch.id, func(other *channel, id uint64) int { return cmp.Compare(other.id, id) })
		q.senders = slices.Insert(q.senders, i, ch)
	}
}

func (m *Machine) openChannel(id command.ConnID, c *command.OpenChannel) {
	conn := m.conns[id]
	if conn == nil || c.Channel == 0 || conn.channels[c.Channel] != nil {
		return
	}
	if err := m.roomForChannel(conn); err != nil {
		m.answer(id, c.Channel, command.Reply{Err: err})
		return
	}
	ch := &channel{object: object{id: m.env.NewID()}, conn: conn, number: c.Channel, window: command.InitialWindow, overdue: message.Never}
	m.insertChannel(ch)
	m.touch(ch)
	m.seeChannel(ch)
}

func (m *Machine) insertChannel(ch *channel) {
	ch.conn.channels[ch.number] = ch
	m.index.channels.Add(ch)
	m.count(ch.conn, 0, 1)
}

func (m *Machine) closeChannelOf(id command.ConnID, c *command.CloseChannel) {
	if ch := m.channel(id, c.Channel); ch != nil && c.Suspend {
		m.suspend(ch)
	} else if ch != nil {
		m.closeChannel(ch)
	}
	m.answer(id, c.Channel, command.Reply{Ref: c.Ref})
}

func (m *Machine) closeChannel(ch *channel) {
	if ch.gone {
		return
	}
	ch.gone = true
	store.Forget(m.env.Store, ch.durable(), ch.key())
	m.schedule(&ch.timer, ch)
	left := m.detach(ch)
	for d := range ch.unsettled.between(0, ch.lastTag) {
		m.settle(ch, d, d.abandon, nil)
	}
	if ch.link != nil {
		m.unregister(ch)
	}
	for _, q := range left {
		m.deleteIfAbandoned(q)
	}
}

// detach takes a channel from its connection and its queues, and returns those.
// It leaves the unsettled deliveries.
func (m *Machine) detach(ch *channel) (left []*queueState) {
	m.unstage(ch.conn, func(s *stagedOutcome) bool { return s.channel == ch.number })
	delete(ch.conn.channels, ch.number)
	m.index.channels.Remove(ch)
	m.count(ch.conn, 0, -1)
	m.seeChannel(ch)
	for _, c := range inOrder(ch.consumers) {
		m.endConsumer(c)
		left = append(left, c.queue)
	}
	if q := ch.target; q != nil {
		ch.setTarget(nil)
		if q.orphaned {
			left = append(left, q)
		}
	}
	for _, q := range ch.temporary {
		q.orphaned = true
		m.changed(q, false)
		left = append(left, q)
	}
	ch.temporary = nil
	return left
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

// resume follows any change to a channel. It puts the consumers that have room
// again back on their rotas, the one that has waited longest first.
func (m *Machine) resume(ch *channel) {
	m.touch(ch)
	m.resendDeliveries(ch)
	if len(ch.stalled) > 1 {
		slices.SortFunc(ch.stalled, func(a, b *consumer) int { return cmp.Compare(a.turn, b.turn) })
	}
	ch.stalled = slices.DeleteFunc(ch.stalled, func(c *consumer) bool {
		if !c.hasRoom() {
			return false
		}
		c.queue.enlist(c)
		m.wake(c.queue)
		return true
	})
}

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
