package broker

import (
	"cmp"

	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/delay"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/core/routing/selector"
)

// Move takes one short step of moving a queue's ready messages to another queue,
// each atomically. It is answered by Replied, whose Progress goes into the next
// step until it is Done. Messages that arrive after the first step stay.
type Move struct {
	On
	From, To string
	// Replay ignores To. It returns each dead letter to the queue that it last
	// left, with the exchange and the key that it had there.
	Replay bool
	Filter selector.Spec
	// Limit caps Progress.Moved, unless it is 0.
	Limit    uint64
	Progress Progress
}

// Progress is how far a Move has come. The zero value is its start.
type Progress struct {
	Moved uint64
	// Skipped counts what the filter left, and Stranded what had no queue to return to.
	Skipped, Stranded uint64
	Done              bool
	Next              queue.Place
	Began             message.Millis
}

// CancelDelayed deletes messages that wait at a queue or an exchange. It is
// answered by Replied, with the number of those that were still there.
type CancelDelayed struct {
	On
	Name       string
	IsExchange bool
	Tickets    []delay.Ticket
}

func (c *Move) walk(w *codec.Walker) {
	c.On.walk(w)
	w.String(&c.From)
	w.String(&c.To)
	w.Flags(&c.Replay)
	walkFilter(w, &c.Filter)
	for _, n := range [...]*uint64{&c.Limit, &c.Progress.Moved, &c.Progress.Skipped, &c.Progress.Stranded} {
		codec.Uint(w, n)
	}
	codec.Uint(w, &c.Progress.Next)
	codec.Int(w, &c.Progress.Began)
}

func (c *CancelDelayed) walk(w *codec.Walker) {
	c.On.walk(w)
	w.String(&c.Name)
	w.Flags(&c.IsExchange)
	codec.List(w, &c.Tickets, func(t *delay.Ticket) {
		codec.Int(w, &t.Due)
		codec.Uint(w, &t.Serial)
	})
}

func (c *Move) check(ch *channel) (from *queueState, selects *selector.Selector, err *Error) {
	if from, err = ch.queueFor(access.Read, c.From); err != nil {
		return nil, nil, err
	}
	if _, missing := ch.conn.vhost.queue(c.To); !c.Replay {
		err = missing
	}
	if from.Type == queue.Stream || !c.Replay && c.From == c.To {
		err = refuse(PreconditionFailed, "messages cannot be moved out of a stream, or to the queue that they are in")
	}
	selects, bad := compileFilter(c.Filter)
	return from, selects, cmp.Or(ch.conn.mayUseExchange(access.Write, ""), err, bad)
}

func (c *Move) apply(m *Machine, ch *channel) *Error {
	from, selects, err := c.check(ch)
	if err != nil {
		return err
	}
	p := c.Progress
	p.Began = cmp.Or(p.Began, m.env.Now)
	m.dropExpired(from)
	for ; m.env.Steps > 0; m.env.Steps-- {
		it, ok := from.ReadyFrom(p.Next)
		if p.Done = !ok || c.Limit > 0 && p.Moved >= c.Limit; p.Done {
			break
		}
		found := from.Show(&it)
		m.env.SpendOn(found.Message.Size())
		if found.Message.Arrived > p.Began {
			if p.Next, ok = it.Place().NextPriority(); !ok {
				p.Done = true
				break
			}
			continue
		}
		if selects != nil && !selects.Match(found.Message, m.env.Inspect(found.Message), found.Failures, m.env.Now) {
			p.Skipped++
		} else if msg, to := c.readdress(m, from, found.Message); to == nil {
			p.Stranded++
		} else if to.Refuses(1, int64(msg.Size())) {
			if p == c.Progress || c.Progress.Began == 0 && p.Moved == 0 {
				return to.full()
			}
			break // report what has moved; the next step is refused
		} else {
			msg.Durable = msg.Durable || it.Durable()
			from.Drop(&it)
			to.Enqueue(msg, nil)
			m.wake(to)
			p.Moved++
		}
		p.Next = it.Place() + 1
	}
	m.wake(from)
	m.reply(ch, c.On, Reply{Progress: &p})
	return nil
}

// readdress returns a copy of a message, and the queue that it moves to or nil.
func (c *Move) readdress(m *Machine, from *queueState, old *message.Message) (*message.Message, *queueState) {
	msg := old.WithExtra()
	msg.Arrived, msg.Extra.Unattended = m.env.Now, 0
	if !c.Replay {
		return msg, from.vhost.queues[c.To]
	}
	deaths := m.env.Inspect(old).Deaths()
	if len(deaths) == 0 || deaths[0].Queue == c.From {
		return nil, nil
	}
	if msg.Exchange = deaths[0].Exchange; len(deaths[0].RoutingKeys) > 0 {
		msg.RoutingKey = deaths[0].RoutingKeys[0]
	}
	return msg, from.vhost.queues[deaths[0].Queue]
}

func (c *CancelDelayed) apply(m *Machine, ch *channel) *Error {
	line, owner, err := ch.delayLine(c.Name, c.IsExchange)
	if err != nil {
		return err
	}
	var r Reply
	for _, t := range c.Tickets {
		if line.Cancel(t) {
			r.Messages++
		}
	}
	switch o := owner.(type) {
	case *queueState:
		m.changed(o, o.durable)
		m.wake(o)
	case *exchangeState:
		m.changed(o, o.durable)
		m.schedule(&o.timer, o)
	}
	m.reply(ch, c.On, r)
	return nil
}
