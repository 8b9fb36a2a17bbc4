package broker

import (
	"slices"

	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/delay"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/queue"
)

// These show messages, so they look through an open channel of the caller's, and
// need its permission to read.

// maxPageBytes ends a page early, though never before its first message.
const maxPageBytes = 4 << 20

// A Peeked message is ready in its queue.
type Peeked struct {
	// Place rises in the order of delivery. Pass Place+1 to go on after it.
	Place       queue.Place
	Message     *message.Message
	Redelivered bool
	Failures    uint32
}

func (m *Machine) viewer(id command.ConnID, number command.ChannelID) (*channel, *command.Error) {
	if ch := m.channel(id, number); ch != nil {
		return ch, nil
	}
	return nil, command.Refuse(command.Forced, "the connection has been closed")
}

// Peek returns up to count of a queue's ready messages, from a place on.
// 0 is the start, and an empty page the end.
func (m *Machine) Peek(id command.ConnID, channel command.ChannelID, name string, from queue.Place, count int) (page []Peeked, err *command.Error) {
	ch, err := m.viewer(id, channel)
	if err != nil {
		return nil, err
	}
	q, err := ch.queueFor(access.Read, name)
	if err != nil {
		return nil, err
	}
	for bytes := 0; len(page) < count && bytes < maxPageBytes; {
		it, ok := q.ReadyFrom(from)
		if !ok {
			break
		}
		d := q.Show(&it)
		page = append(page, Peeked{it.Place(), d.Message, d.Redelivered, d.Failures})
		from, bytes = it.Place()+1, bytes+d.Message.Size()
	}
	return page, nil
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

// Delayed returns up to count of the messages that wait at a queue or an exchange,
// from a ticket on. The zero ticket is the start.
func (m *Machine) Delayed(id command.ConnID, channel command.ChannelID, name string, isExchange bool, from delay.Ticket, count int) ([]delay.Waiting, *command.Error) {
	ch, err := m.viewer(id, channel)
	if err != nil {
		return nil, err
	}
	line, _, err := ch.delayLine(name, isExchange)
	if err != nil {
		return nil, err
	}
	return line.List(from, count), nil
}

// An Explanation says where a message would go.
type Explanation struct {
	// Hops are the bindings that match, exchange by exchange. The default
	// exchange's have no ID.
	Hops []BindingInfo
	// Alternates pairs each exchange that matches nothing with its alternate.
	Alternates [][2]string
	Queues     []string
	// DelayedAt are the exchanges that would hold it back.
	DelayedAt []string
	Duplicate bool
}

// Explain routes a message by its Exchange and keys, and stores nothing.
func (m *Machine) Explain(vhost string, msg *message.Message) (*Explanation, *command.Error) {
	x, err := m.findExchange(vhost, msg.Exchange)
	if err != nil {
		return nil, err
	}
	e, turn := new(Explanation), m.turn
	m.route.explanation = e
	defer func() { m.route.explanation, m.turn = nil, turn }()
	m.plan(x, msg, 0, fromClient)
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

func (e *Explanation) addHop(x *exchangeState, id uint64, key string, args message.Table, to *destination) {
	if e != nil && (id == 0 || !slices.ContainsFunc(e.Hops, func(h BindingInfo) bool { return h.ID == id })) {
		b := binding{source: x}
		b.ID, b.Key, b.Args, b.To = id, key, args, to
		e.Hops = append(e.Hops, b.info())
	}
}
