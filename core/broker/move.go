package broker

import (
	"cmp"

	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/core/routing/selector"
)

func (ch *channel) checkMove(c *command.Move) (from *queueState, selects *selector.Selector, err *command.Error) {
	if from, err = ch.queueFor(access.Read, c.From); err != nil {
		return nil, nil, err
	}
	if _, missing := ch.conn.vhost.queue(c.To); !c.Replay {
		err = missing
	}
	if from.Type == queue.Stream || !c.Replay && c.From == c.To {
		err = command.Refuse(command.PreconditionFailed, "messages cannot be moved out of a stream, or to the queue that they are in")
	}
	selects, bad := compileFilter(c.Filter)
	return from, selects, cmp.Or(ch.conn.mayUseExchange(access.Write, ""), err, bad)
}

func (m *Machine) move(ch *channel, c *command.Move) *command.Error {
	from, selects, err := ch.checkMove(c)
	if err != nil {
		return err
	}
	if from.held() {
		return errWait
	}
	p := c.Progress
	p.Began = cmp.Or(p.Began, m.env.Now)
	m.dropExpired(from)
	for ; m.env.Steps > 0; m.env.Steps-- {
		it, ok := from.ReadyFrom(p.Next)
		p.Done = !ok || c.Limit > 0 && p.Moved >= c.Limit
		if p.Done {
			break
		}
		opened, found := from.Open(&it), from.Show(&it)
		m.env.SpendOn(found.Message.Size())
		if found.Message.Arrived > p.Began {
			p.Next, ok = it.Place().NextPriority()
			if !ok {
				p.Done = true
				break
			}
			continue
		}
		if passes, _ := m.selects(selects, found.Message, found.Failures); !passes {
			p.Skipped++
		} else if msg, to := m.readdress(c, from, found.Message); to == nil {
			p.Stranded++
		} else if to.Refuses(1, int64(msg.Size())) {
			if p == c.Progress || c.Progress.Began == 0 && p.Moved == 0 {
				return to.full()
			}
			break // report what has moved; the next step is refused
		} else {
			msg.Durable = msg.Durable || it.Durable()
			from.Drop(&it)
			m.enqueue(to, msg, opened.Body)
			m.wake(to)
			p.Moved++
		}
		p.Next = it.Place() + 1
	}
	m.wake(from)
	m.reply(ch, c.On, command.Reply{Progress: &p})
	return nil
}

// readdress returns a copy of a message, and the queue that it moves to or nil.
func (m *Machine) readdress(c *command.Move, from *queueState, old *message.Message) (*message.Message, *queueState) {
	msg := old.WithExtra()
	msg.Arrived, msg.Extra.Unattended = m.env.Now, 0
	if !c.Replay {
		return msg, from.vhost.queues[c.To]
	}
	deaths := m.env.Inspect(old).Deaths()
	if len(deaths) == 0 || deaths[0].Queue == c.From {
		return nil, nil
	}
	msg.Exchange = deaths[0].Exchange
	if len(deaths[0].RoutingKeys) > 0 {
		msg.RoutingKey = deaths[0].RoutingKeys[0]
	}
	return msg, from.vhost.queues[deaths[0].Queue]
}

func (m *Machine) cancelDelayed(ch *channel, c *command.CancelDelayed) *command.Error {
	line, owner, err := ch.delayLine(c.Name, c.IsExchange)
	if err != nil {
		return err
	}
	var r command.Reply
	for _, t := range c.Tickets {
		size := line.Cancel(t)
		m.env.Charge(stepsPerObject / 2)
		m.env.ChargeBytes(size)
		if size > 0 {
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
