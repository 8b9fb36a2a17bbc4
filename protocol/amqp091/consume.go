package amqp091

import (
	"math"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
)

// directReplyTo is the pseudo-queue that stands for a channel's own reply address.
const directReplyTo = "amq.rabbitmq.reply-to"

func (ch *channel) qos(m *codec091.BasicQos) *fault {
	if m.PrefetchSize != 0 {
		return faultf(codec091.NotImplemented, "prefetch_size!=0 (%d)", m.PrefetchSize)
	}
	if m.Global || ch.conn.sharesPrefetch {
		ch.sharedPrefetch = uint32(m.PrefetchCount)
	} else { // as on RabbitMQ, this also lifts an earlier shared limit
		ch.ownPrefetch, ch.sharedPrefetch = uint32(m.PrefetchCount), 0
	}
	ch.conn.Submit(&command.Prefetch{On: ch.on(m.ID(), false), Count: ch.sharedPrefetch})
	return nil
}

func (ch *channel) consume(m *codec091.BasicConsume) *fault {
	if m.ConsumerTag == "" {
		m.ConsumerTag = protocol.RandomName("amq.ctag-")
	}
	if m.Queue == directReplyTo {
		if fault := ch.declareReplyQueue(m); fault != nil {
			return fault
		}
	}
	if fault := ch.resolveQueue(&m.Queue); fault != nil {
		return fault
	}
	consume := &command.Consume{
		On: ch.on(m.ID(), m.NoWait), Queue: m.Queue, Consumer: m.ConsumerTag,
		NoAck: m.NoAck, Exclusive: m.Exclusive, Args: m.Arguments,
	}
	if !m.NoAck {
		consume.Prefetch = ch.ownPrefetch
	}
	return ch.submitNaming(m.ConsumerTag, consume)
}

// declareReplyQueue gives the channel a reply address, and points m at it.
func (ch *channel) declareReplyQueue(m *codec091.BasicConsume) *fault {
	if ch.replyQueue != "" {
		return faultf(codec091.PreconditionFailed, "reply consumer already set")
	}
	if !m.NoAck {
		return faultf(codec091.PreconditionFailed, "reply consumer cannot acknowledge")
	}
	m.Queue = protocol.RandomName(command.ReplyQueuePrefix)
	ch.replyQueue, ch.replyConsumer = m.Queue, m.ConsumerTag
	ch.conn.Submit(&command.DeclareQueue{On: ch.on(m.ID(), true), Name: m.Queue, Generated: true, Temporary: true, AutoDelete: true})
	return nil
}

func (ch *channel) get(m *codec091.BasicGet) *fault {
	if fault := ch.resolveQueue(&m.Queue); fault != nil {
		return fault
	}
	ch.gets++
	ch.conn.gets++
	ch.conn.Submit(&command.Get{On: ch.on(m.ID(), false), Queue: m.Queue, NoAck: m.NoAck})
	return nil
}

// answeredGets lets a get that waits unread go on.
func (ch *channel) answeredGets(n int) {
	c := ch.conn
	ch.gets -= n
	c.gets -= n
	if c.getWaits && c.gets <= c.maxGets/2 {
		c.getWaits = false
		c.ReleaseInput()
	}
}

func (ch *channel) cancel(m *codec091.BasicCancel) {
	if m.ConsumerTag == ch.replyConsumer {
		ch.replyQueue, ch.replyConsumer = "", ""
	}
	ch.conn.Submit(&command.Cancel{On: ch.on(m.ID(), m.NoWait), Consumer: m.ConsumerTag})
}

func (ch *channel) settle(id codec091.MethodID, tag uint64, multiple bool, outcome command.Outcome) {
	settle := &command.Settle{On: ch.on(id, true), First: tag, Last: tag, Outcome: outcome, Strict: true, Txn: ch.txn.number}
	if multiple {
		settle.First = 0
	}
	if multiple && tag == 0 {
		settle.Last, settle.Strict = math.MaxUint64, false
	}
	ch.conn.Submit(settle)
}

func rejectUnless(requeue bool, outcome command.Outcome) command.Outcome {
	if requeue {
		return outcome
	}
	return command.Reject
}

// recover serves basic.recover and basic.recover-async.
func (ch *channel) recover(id codec091.MethodID, requeue bool) *fault {
	if !requeue {
		return faultf(codec091.NotImplemented, "requeue=false")
	}
	ch.conn.Submit(&command.Settle{On: ch.on(id, false), Last: math.MaxUint64, Outcome: command.Nack, Answer: id == codec091.IDBasicRecover})
	return nil
}
