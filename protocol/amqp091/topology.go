package amqp091

import (
	"strings"
	"unicode/utf8"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
)

// oneLine drops line breaks from a queue's or an exchange's name, as RabbitMQ does
// when it declares, binds and deletes.
func oneLine(name string) string {
	return strings.ReplaceAll(strings.ReplaceAll(name, "\n", ""), "\r", "")
}

// submitNaming submits a command that stores a name. Other protocols can only
// show names that are UTF-8.
func (ch *channel) submitNaming(name string, cmd command.Command) *fault {
	if !utf8.ValidString(name) {
		return faultf(codec091.FrameError, "Malformed UTF-8 in shortstr %q", name)
	}
	ch.conn.Submit(cmd)
	return nil
}

// resolveQueue replaces an empty name with that of the last queue declared.
func (ch *channel) resolveQueue(name *string) *fault {
	if *name == "" {
		*name = ch.lastQueue
	}
	if *name == "" {
		return faultf(codec091.NotFound, "no previously declared queue")
	}
	return nil
}

// submitForQueue resolves the command's queue name, and submits it.
func (ch *channel) submitForQueue(name *string, cmd command.Command) *fault {
	fault := ch.resolveQueue(name)
	if fault == nil {
		ch.conn.Submit(cmd)
	}
	return fault
}

func (ch *channel) declareExchange(m *codec091.ExchangeDeclare) *fault {
	return ch.submitNaming(m.Exchange, &command.DeclareExchange{
		On: ch.on(m.ID(), m.NoWait), Name: oneLine(m.Exchange), Type: m.Type, Args: m.Arguments,
		Passive: m.Passive, Durable: m.Durable, AutoDelete: m.AutoDelete, Internal: m.Internal,
	})
}

func (ch *channel) declareQueue(m *codec091.QueueDeclare) *fault {
	declare := &command.DeclareQueue{
		On: ch.on(m.ID(), m.NoWait), Name: oneLine(m.Queue), Args: m.Arguments,
		Passive: m.Passive, Durable: m.Durable, Exclusive: m.Exclusive, AutoDelete: m.AutoDelete,
	}
	switch {
	case declare.Name == directReplyTo:
		declare.Ref |= refReplyTo
		ch.answerInTurn(declare.On)
		return nil
	case strings.HasPrefix(declare.Name, command.ReplyQueuePrefix):
		declare.Passive = true
	case declare.Name == "" && m.Passive:
		declare.Name = ch.lastQueue
	case declare.Name == "":
		declare.Name, declare.Generated = protocol.RandomName("amq.gen-"), true
	}
	ch.lastQueue = declare.Name
	if insert, _ := m.Arguments.Get(insertArgument); insert == true {
		if fault := ch.insertInto(declare); fault != nil {
			return fault
		}
	}
	return ch.submitNaming(declare.Name, declare)
}

// bindExchange serves exchange.bind and exchange.unbind.
func (ch *channel) bindExchange(id codec091.MethodID, m *codec091.ExchangeBind) *fault {
	return ch.submitNaming(m.RoutingKey, &command.Bind{
		On: ch.on(id, m.NoWait), Source: oneLine(m.Source), Destination: oneLine(m.Destination), Key: m.RoutingKey,
		ToExchange: true, Remove: id == codec091.IDExchangeUnbind, Args: m.Arguments,
	})
}

// bindQueue serves queue.bind and queue.unbind.
func (ch *channel) bindQueue(id codec091.MethodID, m *codec091.QueueBind) *fault {
	if m.Queue == "" && m.RoutingKey == "" {
		m.RoutingKey = ch.lastQueue
	}
	if fault := ch.resolveQueue(&m.Queue); fault != nil {
		return fault
	}
	return ch.submitNaming(m.RoutingKey, &command.Bind{
		On: ch.on(id, m.NoWait), Source: oneLine(m.Exchange), Destination: oneLine(m.Queue), Key: m.RoutingKey,
		Remove: id == codec091.IDQueueUnbind, Args: m.Arguments,
	})
}
