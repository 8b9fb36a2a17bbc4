package broker

import (
	"cmp"
	"math"

	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/argument"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/core/store"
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
	// A consumer is on its queue's rota, or among its channel's stalled, or has no room of its own.
	enlisted, stalled bool
	draining          bool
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

func (c *consumer) key() []byte { return store.Consumer.Key(c.channel.id, c.id) }

func (c *consumer) save(s store.Store) { store.Keep(s, c.channel.durable(), c.key(), c.walk) }

// touchConsumer follows a change to what walk covers.
func (m *Machine) touchConsumer(c *consumer) {
	if c.channel.split {
		m.changed(c, c.channel.durable())
	} else {
		m.touch(c.channel)
	}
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
	q.consumers.Put(c.byID(), c)
	if c.enlisted {
		q.rota.Put(c.byTurn(), c)
	}
	c.refile()
	c.setDraining(c.draining)
	if c.spec.Discard {
		q.discarding.Put(c.byID(), c)
	}
	q.nominate(c)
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
	if first := q.consumers.First(); c.Exclusive && (q.SingleActive || first != nil) || first != nil && first.spec.Exclusive {
		if first != nil && (first.channel.gone || first.channel.conn.gone) {
			return errWait
		}
		return command.Refuse(command.AccessRefused, "%s in exclusive use", q)
	}
	if other := q.discarding.First(); c.Discard && other != nil && filtersOtherwise(c, other) {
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
	m.env.Charge(stepsPerObject)
	added.id, added.turn, added.spec.On = m.env.NewID(), m.turn, command.On{}
	added.standingBy = q.SingleActive && !added.browses()
	if !c.Credited {
		added.limit = math.MaxUint64
	}
	m.insertConsumer(added)
	m.touchConsumer(added)
	m.leadTo(ch, linkNode{name: c.Queue})
	m.seeConsumerStart(added)
	m.reply(ch, c.On, command.Reply{Name: c.Consumer, Created: ch.hasNewQueue()})
	m.elect(q)
	m.use(q)
	m.resume(ch)
	return nil
}

// filtersOtherwise reports whether two consumers would discard each other's messages.
func filtersOtherwise(c *command.Consume, other *consumer) bool {
	a, b := &c.Filter, &other.spec.Filter
	return c.NotFrom != other.spec.NotFrom || a.JMS != b.JMS || a.SQL != b.SQL ||
		!message.Equal(a.Properties, b.Properties) || !message.Equal(a.Headers, b.Headers)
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
	m.env.Charge(stepsPerObject)
	c.gone = true
	delete(ch.consumers, c.spec.Consumer)
	if len(ch.consumers) == 0 {
		ch.consumers = nil
	}
	m.index.consumers.Remove(c)
	q.consumers.Delete(c.byID())
	q.rota.Delete(c.byTurn())
	c.refile()
	q.draining.Delete(c.byID())
	q.discarding.Delete(c.byID())
	q.withdraw(c)
	if ch.split {
		store.Forget(m.env.Store, ch.durable(), c.key())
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
	switch abandoned := q.declared.AutoDelete && q.consumers.Len() == 0 || q.outlived(); {
	case !abandoned || q.gone:
	case q.held(): // what is coming back to it may have to be dead-lettered first
		q.abandoned = true
		m.changed(q, q.durable)
		m.wake(q)
	default:
		m.deleteQueue(q)
	}
}

func (m *Machine) credit(ch *channel, c *command.Credit) *command.Error {
	to := ch.consumers[c.Consumer]
	if to == nil {
		return nil // its queue was deleted, and it will hear of that
	}
	to.limit = c.Limit
	to.refile()
	m.touchConsumer(to)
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
	c.draining = draining
	if draining {
		c.queue.draining.Put(c.byID(), c)
	} else {
		c.queue.draining.Delete(c.byID())
	}
}

func (m *Machine) reportFlow(c *consumer) {
	m.emit(c.channel, command.Effect{
		Kind: command.Flowed, Consumer: c.spec.Consumer, Tag: c.count, Last: c.limit, Reply: &command.Reply{Messages: c.queue.Ready()},
	})
}
