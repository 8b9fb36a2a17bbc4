package broker

import (
	"slices"

	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/delay"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/report"
)

// maxPageBytes ends a page early, though never before its first message.
const maxPageBytes = 4 << 20

func (m *Machine) viewer(v report.Viewer) (*channel, *command.Error) {
	if ch := m.channel(v.Conn, v.Channel); ch != nil {
		return ch, nil
	}
	return nil, command.Refuse(command.Forced, "the connection has been closed")
}

// copyMessage shares only the slices, which nobody modifies.
func copyMessage(msg *message.Message) message.Message {
	copied := *msg
	if msg.Extra != nil {
		copied.Extra = new(*msg.Extra)
	}
	return copied
}

func (m *Machine) peek(query *report.Peek) (page report.Peeked, _ *command.Error) {
	ch, err := m.viewer(query.Viewer)
	if err != nil {
		return page, err
	}
	q, err := ch.queueFor(access.Read, query.Queue)
	if err != nil {
		return page, err
	}
	for from, bytes := query.From, 0; ; {
		it, ok := q.ReadyFrom(from)
		if !ok {
			return page, nil
		}
		if len(page.Messages) >= min(query.Count, report.PageSize) || bytes >= maxPageBytes {
			page.More, page.Next = true, it.Place()
			return page, nil
		}
		d := q.Show(&it)
		page.Messages = append(page.Messages, report.ReadyMessage{
			Place: it.Place(), Message: copyMessage(d.Message), Redelivered: d.Redelivered, Failures: d.Failures,
		})
		from, bytes = it.Place()+1, bytes+d.Message.Size()
	}
}

// delayLine returns the messages that wait at a queue or an exchange, and their owner.
func (ch *channel) delayLine(name string, isExchange bool) (*delay.Line, stored, *command.Error) {
	if !isExchange {
		q, err := ch.queueFor(access.Read, name)
		if err != nil {
			return nil, nil, err
		}
		return &q.delayed, q, nil
	}
	if err := ch.conn.mayUseExchange(access.Read, name); err != nil {
		return nil, nil, err
	}
	x, err := ch.conn.vhost.exchange(name)
	if err != nil {
		return nil, nil, err
	}
	if x.delayed == nil {
		return nil, nil, command.Refuse(command.PreconditionFailed, "%s is not of type %s", x, delayedType)
	}
	return x.delayed, x, nil
}

func (m *Machine) listDelayed(q *report.Delayed) (page report.Waiting, _ *command.Error) {
	ch, err := m.viewer(q.Viewer)
	if err != nil {
		return page, err
	}
	line, _, err := ch.delayLine(q.Name, q.IsExchange)
	if err != nil {
		return page, err
	}
	next := q.From
	for _, w := range line.List(q.From, min(q.Count, report.PageSize)) {
		page.Messages = append(page.Messages, report.WaitingMessage{Ticket: w.Ticket, Message: copyMessage(w.Message)})
		next = delay.Ticket{Due: w.Due, Serial: w.Serial + 1}
	}
	if after := line.List(next, 1); len(after) > 0 {
		page.More, page.Next = true, after[0].Ticket
	}
	return page, nil
}

func (m *Machine) explain(query *report.Explain) (e report.Explanation, _ *command.Error) {
	x, err := m.findExchange(query.VHost, query.Message.Exchange)
	if err != nil {
		return e, err
	}
	turn := m.turn
	m.route.explanation = &e
	defer func() { m.route.explanation, m.turn = nil, turn }()
	m.plan(x, &query.Message, 0, fromClient)
	for _, q := range m.route.queues {
		e.Queues = append(e.Queues, q.declared.Name)
	}
	for _, x := range m.route.delays {
		e.DelayedAt = append(e.DelayedAt, x.declared.Name)
	}
	slices.Sort(e.Queues)
	e.Duplicate = m.route.duplicate
	return e, nil
}

func (r *route) noteHop(x *exchangeState, id uint64, key string, args message.Table, to *destination) {
	e := r.explanation
	if e != nil && (id == 0 || !slices.ContainsFunc(e.Hops, func(h report.BindingInfo) bool { return h.ID == id })) {
		b := binding{source: x}
		b.ID, b.Key, b.Args, b.To = id, key, args, to
		e.Hops = append(e.Hops, b.info())
	}
}
