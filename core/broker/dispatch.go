package broker

import (
	"cmp"

	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/ordered"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/core/sighting"
)

// wake has a queue that has changed served before the current command ends.
func (m *Machine) wake(q *queueState) {
	m.reconsider(q)
	m.serveSoon(q)
}

func (m *Machine) serveSoon(q *queueState) {
	if !q.awake {
		q.awake = true
		m.awake = append(m.awake, q)
	}
}

// serveAwake ends: serving a queue wakes others only by dropping, which takes steps.
func (m *Machine) serveAwake() {
	for len(m.awake)+len(m.crowded) > 0 {
		for i := 0; i < len(m.awake); i++ {
			q := m.awake[i]
			q.awake = false
			if !q.gone {
				m.serve(q)
			}
		}
		m.awake = recycled(m.awake)
		if m.crowded == nil {
			return
		}
		crowded := m.crowded
		m.crowded = nil
		for _, ch := range crowded {
			m.enlistMore(ch)
		}
	}
}

// serve delivers what it can, and only then drops what is expired or too much.
func (m *Machine) serve(q *queueState) {
	if q.held() {
		m.setUnfinished(q, true)
		return
	}
	if q.HasWaiting() && q.EndWaits() {
		m.reconsider(q)
	}
	finished := m.dispatch(q)
	m.dropExpired(q)
	var it queue.Item
	for q.Excess(&it) {
		if m.env.Steps <= 0 {
			finished = false
			break
		}
		m.drop(q, &it, reasonMaxLength)
	}
	m.setUnfinished(q, !finished)
	if q.abandoned {
		q.abandoned = false
		m.changed(q, q.durable)
		m.deleteIfAbandoned(q)
	}
	if q.outlived() {
		m.deleteQueue(q)
	}
}

// setUnfinished says whether a tick must serve the queue again.
func (m *Machine) setUnfinished(q *queueState, unfinished bool) {
	at := message.Never
	if unfinished {
		at = m.env.Now
	}
	if q.unfinished != at {
		q.unfinished = at
		m.changed(q, false)
	}
	if q.timer.owner != nil || q.deadline() != message.Never {
		m.schedule(&q.timer, q)
	}
}

func (m *Machine) dropExpired(q *queueState) {
	if q.Deadline() <= m.env.Now && !q.held() {
		q.Expire(func(it *queue.Item) { m.drop(q, it, reasonExpired) })
		m.schedule(&q.timer, q)
	}
}

// A round is a dispatch that has run out of steps among consumers that it had to pass
// by, as it does with filters and groups. The next goes on behind those, so that none
// starves the others.
type round struct {
	next ordered.Key // in the rota. It is zero if no round is under way
	// again says that a consumer who has been passed may have a message after all.
	again bool
}

// dispatch serves the consumers of the highest priority that have room, in turn.
// It reports false if it ran out of steps.
func (m *Machine) dispatch(q *queueState) (finished bool) {
	var it queue.Item
	r, stopped := q.round, false
	for q.Ready() > 0 {
		key, c, ok := q.rota.From(r.next)
		stopped = ok && m.env.Spent()
		if !ok || stopped {
			break
		}
		if !c.hasRoom() {
			m.setEnlisted(c, false)
			continue
		}
		switch m.next(q, queue.Taker(c.id), c.cursor, &it) {
		case queue.Found:
			m.deliver(c, &it)
			q.rota.Move(key, c.byTurn())
			continue
		case queue.None:
			c.dry = c.draining
		default:
			r.again = true
		}
		m.env.Charge(1)
		r.next = key.Next()
	}
	finished = !stopped && !r.again
	if !stopped {
		r = round{}
	}
	m.setRound(q, r)
	if q.draining.Len() > 0 {
		m.endDrains(q)
	}
	return finished
}

func (m *Machine) setRound(q *queueState, r round) {
	if q.round != r {
		q.round = r
		m.changed(q, false)
	}
}

// reconsider follows a change that may give a message to any consumer.
func (m *Machine) reconsider(q *queueState) {
	if q.round != (round{}) {
		m.setRound(q, round{q.round.next, true})
	}
}

// next drops what has expired on its way to a message.
func (m *Machine) next(q *queueState, t queue.Taker, cursor *queue.Cursor, it *queue.Item) queue.Search {
	for {
		switch search := q.Next(t, cursor, it); {
		case search != queue.Expired && search != queue.Unwanted:
			return search
		case m.env.Steps <= 0:
			return queue.Unfinished
		case search == queue.Expired:
			m.drop(q, it, reasonExpired)
		default:
			q.Drop(it)
		}
	}
}

func (m *Machine) endDrains(q *queueState) {
	m.env.Charge(q.draining.Len() / 8)
	for c := range q.draining.All() {
		nothingNew := c.dry || q.Ready() == 0 || c.standingBy || c.yielding || c.channel.noNew
		if !c.channel.busy() && (c.count >= c.limit || nothingNew && len(c.channel.resend) == 0) {
			c.count, c.dry = max(c.count, c.limit), false
			c.setDraining(false)
			c.refile()
			m.touchConsumer(c)
			m.reportFlow(c)
		}
	}
}

func (m *Machine) deliver(c *consumer, it *queue.Item) {
	m.turn++
	c.count, c.turn = c.count+1, m.turn
	m.touchConsumer(c)
	if c.cursor != nil {
		c.cursor.Pass(it.Position)
	}
	e := m.handOver(c.channel, c.queue, it, c, c.spec.NoAck)
	e.Consumer = c.spec.Consumer
}

// handOver gives an item to a consumer, or to a channel's Get if c is nil.
func (m *Machine) handOver(ch *channel, q *queueState, it *queue.Item, c *consumer, noAck bool) *command.Effect {
	taker := queue.Taker(ch.id)
	if c != nil {
		taker = queue.Taker(c.id)
	}
	var sent queue.Delivery
	if c != nil && c.browses() {
		sent = q.Show(it)
	} else {
		sent = q.Take(it, taker)
		if noAck {
			q.Remove(&it.Held)
		}
	}
	ch.lastTag++
	if !noAck {
		m.awaitOutcome(ch, q, it, c)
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
	m.effects = append(m.effects, command.Effect{})
	e := &m.effects[len(m.effects)-1] // filled in place, which spares a copy
	e.Conn, e.Channel, e.Kind, e.Tag = ch.conn.id, ch.number, command.Delivered, tag
	e.Message, e.Redelivered, e.Failures, e.After = sent.Message, sent.Redelivered, sent.Failures, sent.After
	ch.window -= int64(e.Cost())
	m.env.Charge(1)
	m.env.ChargeBytes(e.Cost())
	return e
}

func (m *Machine) awaitOutcome(ch *channel, q *queueState, it *queue.Item, c *consumer) {
	d := ch.unsettled.add(ch.lastTag, &m.sparePages)
	d.queue, d.queueID, d.held, d.consumer = q, q.id, it.Held, c
	if c == nil {
		d.taker, d.abandon, d.overdue = queue.Taker(ch.id), command.Fail, m.env.Now.Add(ch.timeoutFor(q))
	} else {
		d.taker, d.abandon, d.overdue = queue.Taker(c.id), cmp.Or(c.spec.Abandon, command.Fail), m.env.Now.Add(c.timeout())
		if c.browses() {
			d.queue, d.browsed = nil, true
		}
	}
	ch.countHeld(d, 1)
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
	case q.held():
		return errWait
	case q.Type == queue.Stream:
		return command.Refuse(command.NotImplemented, "basic.get not supported by stream queues %s", q)
	case !c.NoAck && ch.unsettled.count >= ch.maxUnsettled():
		return command.Refuse(command.PreconditionFailed, "the channel holds %d unsettled deliveries, which is the limit (max-unsettled)", ch.maxUnsettled())
	}
	m.use(q)
	m.see(q.watch(), ch, sighting.Getter)
	m.dropExpired(q)
	m.wake(q)
	var it queue.Item
	search := m.next(q, queue.Taker(ch.id), nil, &it)
	if search == queue.Unfinished && m.env.Spent() {
		return errWait // the queue is not known to be empty
	}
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
