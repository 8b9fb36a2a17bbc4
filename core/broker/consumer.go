package broker

import (
	"cmp"
	"math"
	"slices"

	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/argument"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/queue"
)

type consumer struct {
	object
	channel    *channel
	queue      *queueState
	spec       command.Consume
	priority   int64
	ownTimeout message.Millis // 0 leaves it to the queue
	cursor     *queue.Cursor  // nil unless it filters or browses

	// count rises with each delivery, up to limit.
	count, limit uint64
	unsettled    uint32
	turn         uint64
	enlisted     bool // on its queue's rota, and not among its channel's stalled
	draining     bool
	// On a queue with a single active consumer, all but one stand by. That one
	// is yielding while it finishes its work for one of a higher priority.
	standingBy, yielding bool
	// dry says that the current round of dispatch has nothing more for it.
	dry bool
}

func (c *consumer) walk(w *codec.Walker) {
	w.Record(func() {
		codec.Uint(w, &c.id)
		w.Record(func() { c.spec.Walk(w) })
		codec.Uint(w, &c.count)
		codec.Uint(w, &c.limit)
		codec.Uint(w, &c.turn)
		w.Flags(&c.enlisted, &c.draining, &c.standingBy, &c.yielding)
		codec.Optional(w, &c.cursor, func(cursor *queue.Cursor) { cursor.Walk(w) })
	})
}

func (c *consumer) browses() bool { return c.cursor != nil && c.cursor.Browses }

func (c *consumer) hasRoom() bool {
	ch := c.channel
	if c.count >= c.limit || ch.window <= 0 || ch.paused || ch.noNew || len(ch.resend) > 0 || c.standingBy || c.yielding {
		return false
	}
	return c.spec.NoAck || ch.unsettled.count < ch.maxUnsettled() &&
		(c.spec.Prefetch == 0 || c.unsettled < c.spec.Prefetch) && (ch.prefetch == 0 || ch.prefetched < ch.prefetch)
}

// configure reads the consumer's arguments and its filter. A loaded consumer
// keeps the cursor that it has.
func (c *consumer) configure(m *Machine) *command.Error {
	r := argument.Reader{Args: c.spec.Args}
	c.priority = r.Int("x-priority", math.MinInt64, argument.Max, 0)
	c.ownTimeout = message.Millis(r.Int("x-consumer-timeout", 1, argument.Max, 0))
	if err := c.configureCursor(m, &r); err != nil {
		return err
	}
	if r.Err != nil {
		return invalidArgument(r.Err, c.queue.String())
	}
	return nil
}

func (ch *channel) timeoutFor(q *queueState) message.Millis {
	if q.ConsumerTimeout == message.Never && ch.conn.opened.Protocol == message.AMQP091 {
		return cmp.Or(ch.conn.opened.ConsumerTimeout, command.DefaultConsumerTimeout)
	}
	return q.ConsumerTimeout
}

func (c *consumer) timeout() message.Millis {
	return cmp.Or(c.ownTimeout, c.channel.timeoutFor(c.queue))
}

func (m *Machine) insertConsumer(c *consumer) {
	m.index.consumers.Add(c)
	ch, q := c.channel, c.queue
	if ch.consumers == nil {
		ch.consumers = map[string]*consumer{}
	}
	ch.consumers[c.spec.Consumer] = c
	i, _ := slices.BinarySearchFunc(q.consumers, c.id, func(other *consumer, id uint64) int { return cmp.Compare(other.id, id) })
	q.consumers = slices.Insert(q.consumers, i, c)
	if c.enlisted {
		q.enlist(c)
	} else {
		ch.stalled = append(ch.stalled, c)
	}
	if c.draining {
		q.draining++
	}
	if c.cursor != nil {
		q.Attach(c.cursor)
	}
}

func (m *Machine) consume(ch *channel, c *command.Consume) *command.Error {
	return m.undeclare(ch, c.On, c.Queue, m.startConsumer(ch, c))
}

func (m *Machine) startConsumer(ch *channel, c *command.Consume) *command.Error {
	if ch.consumers[c.Consumer] != nil {
		return command.Refuse(command.NotAllowed, "attempt to reuse consumer tag '%s'", c.Consumer)
	}
	q, err := ch.queueFor(access.Read, c.Queue)
	if err == nil {
		err = ch.conn.mayConsume(q, c)
	}
	if err != nil {
		return err
	}
	if c.Exclusive && (q.SingleActive || len(q.consumers) > 0) || len(q.consumers) > 0 && q.consumers[0].spec.Exclusive {
		return command.Refuse(command.AccessRefused, "%s in exclusive use", q)
	}
	if c.Discard && slices.ContainsFunc(q.consumers, func(other *consumer) bool { return filtersOtherwise(c, other) }) {
		return command.Refuse(command.ResourceLocked, "the subscription in %s is in use with another filter", q)
	}
	added := &consumer{channel: ch, queue: q, spec: *c}
	if l := ch.link; l != nil && l.browsed == q.id && (c.Browse || q.Type == queue.Stream) {
		added.cursor = l.cursor.Clone()
	}
	if err := added.configure(m); err != nil {
		return err
	}
	m.turn++
	added.id, added.turn, added.spec.On = m.env.NewID(), m.turn, command.On{}
	added.standingBy = q.SingleActive && !added.browses()
	if !c.Credited {
		added.limit = math.MaxUint64
	}
	m.insertConsumer(added)
	m.seeConsumerStart(added)
	m.reply(ch, c.On, command.Reply{Name: c.Consumer})
	m.elect(q)
	m.use(q)
	m.resume(ch)
	return nil
}

// filtersOtherwise reports whether two consumers would discard each other's messages.
func filtersOtherwise(c *command.Consume, other *consumer) bool {
	a, b := &c.Filter, &other.spec.Filter
	return other.spec.Discard && (c.NotFrom != other.spec.NotFrom || a.JMS != b.JMS || a.SQL != b.SQL ||
		!message.Equal(a.Properties, b.Properties) || !message.Equal(a.Headers, b.Headers))
}

func (m *Machine) cancel(ch *channel, c *command.Cancel) *command.Error {
	if ended := ch.consumers[c.Consumer]; ended != nil {
		m.endConsumer(ended)
		m.deleteIfAbandoned(ended.queue)
	}
	if !ch.gone {
		m.reply(ch, c.On, command.Reply{Name: c.Consumer})
	}
	return nil
}

func (m *Machine) endConsumer(c *consumer) {
	ch, q := c.channel, c.queue
	is := func(other *consumer) bool { return other == c }
	delete(ch.consumers, c.spec.Consumer)
	m.index.consumers.Remove(c)
	ch.stalled, q.rota, q.consumers = slices.DeleteFunc(ch.stalled, is), slices.DeleteFunc(q.rota, is), slices.DeleteFunc(q.consumers, is)
	if c.draining {
		q.draining--
	}
	if c.cursor != nil {
		q.Detach(c.cursor)
	}
	if l := ch.link; l != nil && c.browses() {
		l.cursor, l.browsed = c.cursor, q.id // to go on from there if the link is resumed
	}
	m.touch(ch)
	if !q.gone {
		m.seeConsumerEnd(c)
		m.elect(q)
		m.use(q)
	}
}

// deleteIfAbandoned follows the end of one of a queue's consumers, or of the
// channel of a temporary queue.
func (m *Machine) deleteIfAbandoned(q *queueState) {
	if q.declared.AutoDelete && len(q.consumers) == 0 || q.outlived() {
		m.deleteQueue(q)
	}
}

// elect picks a queue's single active consumer: the first of the highest priority.
func (m *Machine) elect(q *queueState) {
	if !q.SingleActive {
		return
	}
	var active, best *consumer
	for _, c := range q.consumers {
		if c.browses() {
			continue
		}
		if !c.standingBy {
			active = c
		}
		if best == nil || c.priority > best.priority {
			best = c
		}
	}
	if active != nil {
		active.yielding = best.priority > active.priority
		if active.yielding && active.unsettled == 0 {
			active.standingBy, active.yielding = true, false
		}
		m.resume(active.channel)
		if !active.standingBy {
			return
		}
	}
	if best != nil {
		best.standingBy = false
		m.resume(best.channel)
	}
}

func (m *Machine) credit(ch *channel, c *command.Credit) *command.Error {
	to := ch.consumers[c.Consumer]
	if to == nil {
		return nil // its queue was deleted, and it will hear of that
	}
	to.limit = c.Limit
	to.setDraining(c.Drain)
	if c.Echo {
		m.reportFlow(to)
	}
	m.resume(ch)
	if c.Drain {
		m.wake(to.queue)
	}
	return nil
}

func (c *consumer) setDraining(draining bool) {
	switch {
	case draining && !c.draining:
		c.queue.draining++
	case !draining && c.draining:
		c.queue.draining--
	}
	c.draining = draining
}

func (m *Machine) reportFlow(c *consumer) {
	m.emit(c.channel, command.Effect{
		Kind: command.Flowed, Consumer: c.spec.Consumer, Tag: c.count, Last: c.limit, Reply: &command.Reply{Messages: c.queue.Ready()},
	})
}
