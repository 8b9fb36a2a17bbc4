package broker

import (
	"cmp"
	"slices"

	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/core/sighting"
)

// wake has a queue served before the current command ends.
func (m *Machine) wake(q *queueState) {
	if !q.awake {
		q.awake = true
		m.awake = append(m.awake, q)
	}
}

// serveAwake ends: serving a queue wakes others only by dropping, which takes steps.
func (m *Machine) serveAwake() {
	for i := 0; i < len(m.awake); i++ {
		q := m.awake[i]
		m.awake[i], q.awake = nil, false
		if !q.gone {
			m.serve(q)
		}
	}
	m.awake = m.awake[:0]
}

// serve delivers what it can, and only then drops what is expired or too much.
func (m *Machine) serve(q *queueState) {
	q.EndWaits()
	finished := m.dispatch(q)
	m.dropExpired(q)
	for it, ok := q.Excess(); ok; it, ok = q.Excess() {
		if m.env.Steps <= 0 {
			finished = false
			break
		}
		m.drop(q, &it, reasonMaxLength)
	}
	unfinished := message.Never
	if !finished {
		unfinished = m.env.Now
	}
	if q.unfinished != unfinished {
		q.unfinished = unfinished
		m.changed(q, false)
	}
	m.schedule(&q.timer, q)
	if q.outlived() {
		m.deleteQueue(q)
	}
}

func (m *Machine) dropExpired(q *queueState) {
	if q.Deadline() <= m.env.Now {
		q.Expire(func(it *queue.Item) { m.drop(q, it, reasonExpired) })
		m.schedule(&q.timer, q)
	}
}

func byTurn(a, b *consumer) int {
	return cmp.Or(cmp.Compare(b.priority, a.priority), cmp.Compare(a.turn, b.turn))
}

func (q *queueState) enlist(c *consumer) {
	i, _ := slices.BinarySearchFunc(q.rota, c, byTurn)
	q.rota, c.enlisted = slices.Insert(q.rota, i, c), true
}

// dispatch serves the consumers of the highest priority that have room, in turn.
// It reports false if it ran out of steps.
func (m *Machine) dispatch(q *queueState) (finished bool) {
	finished = true
	for i := 0; i < len(q.rota) && q.Ready() > 0; {
		c := q.rota[i]
		if !c.hasRoom() {
			q.rota, c.enlisted = slices.Delete(q.rota, i, i+1), false
			c.channel.stalled = append(c.channel.stalled, c)
			m.changed(c.channel, false)
			continue
		}
		switch it, search := m.next(q, queue.Taker(c.id), c.cursor); search {
		case queue.Found:
			m.deliver(c, &it)
			if len(q.rota) > i+1 {
				q.rota = slices.Delete(q.rota, i, i+1)
				q.enlist(c)
			}
		case queue.None:
			c.dry = c.draining
			i++
		default:
			finished = false
			i++
		}
	}
	if q.draining > 0 {
		m.endDrains(q)
	}
	return finished
}

// next drops what has expired on its way to a message.
func (m *Machine) next(q *queueState, t queue.Taker, cursor *queue.Cursor) (queue.Item, queue.Search) {
	for {
		it, search := q.Next(t, cursor)
		switch {
		case search != queue.Expired && search != queue.Unwanted:
			return it, search
		case m.env.Steps <= 0:
			return it, queue.Unfinished
		case search == queue.Expired:
			m.drop(q, &it, reasonExpired)
		default:
			q.Drop(&it)
		}
	}
}

func (m *Machine) endDrains(q *queueState) {
	for _, c := range q.consumers {
		nothingNew := c.dry || q.Ready() == 0 || c.standingBy || c.yielding || c.channel.noNew
		if c.draining && (c.count >= c.limit || nothingNew && len(c.channel.resend) == 0) {
			c.count, c.dry = max(c.count, c.limit), false
			c.setDraining(false)
			m.changed(c.channel, false)
			m.reportFlow(c)
		}
	}
}

func (m *Machine) deliver(c *consumer, it *queue.Item) {
	m.turn++
	c.count, c.turn = c.count+1, m.turn
	if c.cursor != nil {
		c.cursor.Pass(it.Position)
	}
	e := m.handOver(c.channel, c.queue, it, c, c.spec.NoAck)
	e.Consumer = c.spec.Consumer
}

// handOver gives an item to a consumer, or to a channel's Get if c is nil.
func (m *Machine) handOver(ch *channel, q *queueState, it *queue.Item, c *consumer, noAck bool) *command.Effect {
	d := delivery{queue: q, queueID: q.id, held: it.Held, taker: queue.Taker(ch.id), consumer: c, abandon: command.Fail}
	if c != nil {
		d.taker, d.abandon = queue.Taker(c.id), cmp.Or(c.spec.Abandon, command.Fail)
	}
	var sent queue.Delivery
	if c != nil && c.browses() {
		sent, d.queue, d.browsed = q.Show(it), nil, true
	} else if sent = q.Take(it, d.taker); noAck {
		q.Remove(it.Held)
	}
	ch.lastTag++
	if !noAck {
		m.awaitOutcome(ch, q, d)
	}
	for _, t := range ch.trafficWith(q) {
		countDelivery(t, c == nil, noAck, sent.Redelivered)
	}
	e := m.send(ch, ch.lastTag, sent)
	e.Queue, e.Settled, e.Counted = q.declared.Name, noAck, q.CountsDeliveries()
	return e
}

func (m *Machine) send(ch *channel, tag uint64, sent queue.Delivery) *command.Effect {
	m.touch(ch)
	if ch.durable() {
		sent.After = m.barrier()
	}
	m.effects = append(m.effects, command.Effect{
		Conn: ch.conn.id, Channel: ch.number, Kind: command.Delivered, Tag: tag, After: sent.After,
		Message: sent.Message, Redelivered: sent.Redelivered, Failures: sent.Failures,
	})
	e := &m.effects[len(m.effects)-1]
	ch.window -= int64(e.Cost())
	return e
}

func (m *Machine) awaitOutcome(ch *channel, q *queueState, d delivery) {
	timeout := ch.timeoutFor(q)
	if d.consumer != nil {
		timeout = d.consumer.timeout()
	}
	d.tag, d.overdue = ch.lastTag, m.env.Now.Add(timeout)
	ch.hold(d)
	if d.overdue < ch.overdue {
		ch.overdue = d.overdue
		m.schedule(&ch.timer, ch)
	}
}

func (m *Machine) get(ch *channel, c *command.Get) *command.Error {
	q, err := ch.queueFor(access.Read, c.Queue)
	switch {
	case err != nil:
		return err
	case q.Type == queue.Stream:
		return command.Refuse(command.NotImplemented, "basic.get not supported by stream queues %s", q)
	case !c.NoAck && ch.unsettled.count >= ch.maxUnsettled():
		return command.Refuse(command.PreconditionFailed, "the channel holds %d unsettled deliveries, which is the limit (max-unsettled)", ch.maxUnsettled())
	}
	m.use(q)
	m.see(q.watch(), ch, sighting.Getter)
	m.dropExpired(q)
	m.wake(q)
	it, search := m.next(q, queue.Taker(ch.id), nil)
	if search != queue.Found {
		for _, t := range ch.trafficWith(q) {
			t.GotEmpty++
		}
		m.emit(ch, command.Effect{Kind: command.Replied, Reply: &command.Reply{Ref: c.Ref}})
		return nil
	}
	e := m.handOver(ch, q, &it, nil, c.NoAck)
	e.Reply = &command.Reply{Ref: c.Ref, Messages: q.Ready()}
	return nil
}
