package broker

import (
	"slices"

	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/delay"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/report"
)

// A message may have to be read from the disk, so a page has few. It ends early
// at maxPageBytes, though never before its first message.
const (
	maxPageMessages = 64
	maxPageBytes    = 512 << 10
)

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
		if len(page.Messages) >= min(query.Count, maxPageMessages) || bytes >= maxPageBytes {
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
	for _, w := range line.List(q.From, min(q.Count, maxPageMessages)) {
		page.Messages = append(page.Messages, report.WaitingMessage{Ticket: w.Ticket, Message: copyMessage(w.Message)})
		next = delay.Ticket{Due: w.Due, Serial: w.Serial + 1}
	}
	if after := line.List(next, 1); len(after) > 0 {
		page.More, page.Next = true, after[0].Ticket
	}
	return page, nil
}

// An explanation is being noted while a message is routed.
type explanation struct {
	report.Explanation
	// noted is nil for a message with one key, which matches no binding twice.
	noted map[uint64]bool
}

func (m *Machine) explain(query *report.Explain) (report.Explanation, *command.Error) {
	var e explanation
	x, err := m.findExchange(query.VHost, query.Message.Exchange)
	if err != nil {
		return e.Explanation, err
	}
	if extra := query.Message.Extra; extra != nil && len(extra.CC)+len(extra.BCC) > 0 {
		e.noted = map[uint64]bool{}
	}
	turn := m.turn
	m.route.explanation = &e
	defer func() { m.route.explanation, m.turn = nil, turn }()
	defer m.route.release()
	if err := m.planPublish(x, &query.Message, 0); err != nil {
		return report.Explanation{}, err
	}
	for _, q := range m.route.queues {
		e.Queues = append(e.Queues, q.declared.Name)
	}
	for _, x := range m.route.delays {
		e.DelayedAt = append(e.DelayedAt, x.declared.Name)
	}
	e.Duplicate = m.route.duplicate
	return e.Explanation, nil
}

func (r *route) noteHop(x *exchangeState, id uint64, key string, args message.Table, to *destination) {
	if r.explanation != nil {
		r.explanation.addHop(x, id, key, args, to, len(r.matches))
	}
}

// addHop takes the number of hops that the exchange has, to make room for them at once.
func (e *explanation) addHop(x *exchangeState, id uint64, key string, args message.Table, to *destination, expected int) {
	last := len(e.Hops) - 1
	if id != 0 && (e.noted[id] || last >= 0 && e.Hops[last].ID == id) {
		return
	}
	if e.noted != nil {
		e.noted[id] = true
	} else if len(e.Hops) == cap(e.Hops) {
		e.Hops = slices.Grow(e.Hops, expected)
	}
	b := binding{source: x}
	b.ID, b.Key, b.Args, b.To = id, key, args, to
	e.Hops = append(e.Hops, b.info())
}
