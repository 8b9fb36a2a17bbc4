package amqp091

import (
	"math"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
)

// A command's Ref is the id of the method that caused it, and these flags.
const (
	// refSilent wants no answer unless the command is refused.
	refSilent = 1 << (31 - iota)
	// refFlowing marks a channel.flow that resumes deliveries.
	refFlowing
	// refReplyTo marks a queue.declare of the direct reply-to pseudo-queue.
	refReplyTo

	refMethod = refReplyTo - 1
)

func (ch *channel) on(method codec091.MethodID, silent bool) command.On {
	on := command.On{Channel: ch.id, Ref: uint32(method)}
	if silent {
		on.Ref |= refSilent
	}
	return on
}

// answerInTurn answers a method after those that came before it, by way of a
// command that only restates the channel's prefetch.
func (ch *channel) answerInTurn(on command.On) {
	if on.Ref&refSilent == 0 {
		ch.conn.Submit(&command.Prefetch{On: on, Count: ch.sharedPrefetch})
	}
}

func (ch *channel) perform(e *command.Effect) {
	switch e.Kind {
	case command.Delivered:
		ch.deliver(e)
	case command.Confirmed:
		ch.confirm(e)
	case command.Returned:
		m := e.Message
		ch.send(&codec091.BasicReturn{Code: codec091.NoRoute, Text: codec091.NoRoute.String(), Exchange: m.Exchange, RoutingKey: m.RoutingKey})
		ch.sendContent(e)
	case command.Cancelled:
		if ch.conn.wantsCancel {
			ch.send(&codec091.BasicCancel{ConsumerTag: e.Consumer, NoWait: true})
		}
	case command.Failed:
		ch.refused(refusal(e.Reply.Err).causedBy(codec091.MethodID(e.Reply.Ref & refMethod)))
	case command.Replied:
		if e.Reply.Ref == uint32(codec091.IDBasicGet) {
			ch.answeredGets(1)
		}
		if e.Reply.Ref == uint32(codec091.IDChannelClose) {
			ch.finish()
		} else if m := answer(e.Reply); m != nil {
			ch.send(m)
		}
	}
}

// confirm can use the flag "multiple" because the core confirms in order.
func (ch *channel) confirm(e *command.Effect) {
	if e.Verdict == command.Refused {
		ch.send(&codec091.BasicNack{DeliveryTag: e.Last, Multiple: e.Last > e.Tag})
		return
	}
	ack := codec091.BasicAck{DeliveryTag: e.Last, Multiple: e.Last > e.Tag}
	ch.conn.Out = ack.Append(ch.conn.Out, ch.number)
}

// answer returns the method that a reply stands for, or nil.
func answer(r *command.Reply) codec091.Method {
	if r.Ref&refSilent != 0 {
		return nil
	}
	switch codec091.MethodID(r.Ref & refMethod) {
	case codec091.IDChannelOpen:
		return &codec091.ChannelOpenOK{}
	case codec091.IDChannelFlow:
		return &codec091.ChannelFlowOK{Active: r.Ref&refFlowing != 0}
	case codec091.IDAccessRequest:
		return &codec091.AccessRequestOK{Ticket: 1}
	case codec091.IDExchangeDeclare:
		return &codec091.ExchangeDeclareOK{}
	case codec091.IDExchangeDelete:
		return &codec091.ExchangeDeleteOK{}
	case codec091.IDExchangeBind:
		return &codec091.ExchangeBindOK{}
	case codec091.IDExchangeUnbind:
		return &codec091.ExchangeUnbindOK{}
	case codec091.IDQueueDeclare:
		if r.Ref&refReplyTo != 0 {
			return &codec091.QueueDeclareOK{Queue: directReplyTo, Consumers: 1}
		}
		return &codec091.QueueDeclareOK{Queue: r.Name, Messages: count(r.Messages), Consumers: count(r.Consumers)}
	case codec091.IDQueueBind:
		return &codec091.QueueBindOK{}
	case codec091.IDQueueUnbind:
		return &codec091.QueueUnbindOK{}
	case codec091.IDQueuePurge:
		return &codec091.QueuePurgeOK{Messages: count(r.Messages)}
	case codec091.IDQueueDelete:
		return &codec091.QueueDeleteOK{Messages: count(r.Messages)}
	case codec091.IDBasicQos:
		return &codec091.BasicQosOK{}
	case codec091.IDBasicConsume:
		return &codec091.BasicConsumeOK{ConsumerTag: r.Name}
	case codec091.IDBasicCancel:
		return &codec091.BasicCancelOK{ConsumerTag: r.Name}
	case codec091.IDBasicGet:
		return &codec091.BasicGetEmpty{}
	case codec091.IDBasicRecover:
		return &codec091.BasicRecoverOK{}
	case codec091.IDConfirmSelect:
		return &codec091.ConfirmSelectOK{}
	case codec091.IDTxSelect:
		return &codec091.TxSelectOK{}
	case codec091.IDTxCommit:
		return &codec091.TxCommitOK{}
	case codec091.IDTxRollback:
		return &codec091.TxRollbackOK{}
	}
	return nil
}

func count(n uint64) uint32 { return uint32(min(n, math.MaxUint32)) }
