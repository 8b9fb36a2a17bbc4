package amqp091

import (
	"github.com/rs/zerolog"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
)

type channelState uint8

const (
	channelOpen channelState = iota
	// channelDraining waits for the core to answer CloseChannel.
	channelDraining
	// channelClosed is gone from the core. The client may still owe a close-ok.
	channelClosed
)

type channel struct {
	conn   *connection
	id     command.ChannelID
	number uint16
	state  channelState
	ending
	window protocol.Window

	// lastQueue is what an empty queue name stands for.
	lastQueue string
	// ownPrefetch is given to each new consumer; sharedPrefetch caps them together.
	ownPrefetch, sharedPrefetch uint32
	// replyQueue is the direct reply-to address that replyConsumer reads.
	replyQueue, replyConsumer string
	// gets counts those that await their answers.
	gets int

	incoming incoming
	// inserting says that publishes go to the channel's target queue, unrouted.
	inserting bool
	// nextConfirm is 0 unless the channel is in confirm mode.
	nextConfirm uint64
	txn         transaction
}

// channelFrame handles a frame on a channel other than 0, and returns a fault
// that ends the connection.
func (c *connection) channelFrame(f codec091.Frame) *fault {
	if c.lastInput == nil || c.lastInput.number != f.Channel {
		c.lastInput = c.byNumber[f.Channel]
	}
	ch := c.lastInput
	if ch == nil {
		return c.openChannel(f).causedBy(methodOf(f))
	}
	if ch.state != channelOpen {
		ch.frameWhileClosing(f)
		return nil
	}
	fault := ch.frame(f)
	if fault == nil || fault.code.ClosesConnection() {
		return fault
	}
	ch.fault = fault
	ch.drain()
	return nil
}

func (c *connection) openChannel(f codec091.Frame) *fault {
	switch id := methodOf(f); {
	case id == codec091.IDChannelCloseOK:
		return nil // both sides closed at once, and the client's close freed the number
	case id != codec091.IDChannelOpen:
		return faultf(codec091.ChannelError, "expected 'channel.open' on channel %d", f.Channel)
	case len(c.byNumber) >= c.channelMax:
		return faultf(codec091.NotAllowed, "number of channels opened (%d) has reached the negotiated channel_max (%d)", len(c.byNumber), c.channelMax)
	}
	if _, fault := parseMethod(f.Payload); fault != nil {
		return fault
	}
	ch := &channel{conn: c, id: c.OpenChannel(), number: f.Channel}
	c.byNumber[ch.number], c.byID[ch.id] = ch, ch
	ch.answerInTurn(ch.on(codec091.IDChannelOpen, false)) // the core may refuse it
	return nil
}

func (ch *channel) frame(f codec091.Frame) *fault {
	if ch.incoming.expects != 0 {
		return ch.content(f).causedBy(codec091.IDBasicPublish)
	}
	if f.Type != codec091.FrameMethod {
		return faultf(codec091.UnexpectedFrame, "expected method frame, got non method frame instead")
	}
	id := codec091.PeekMethod(f.Payload)
	switch id {
	case codec091.IDBasicPublish:
		return ch.beginPublish(f.Payload).causedBy(id)
	case codec091.IDBasicAck:
		var ack codec091.BasicAck
		if err := ack.Parse(f.Payload); err != nil {
			return malformed(err).causedBy(id)
		}
		ch.settle(id, ack.DeliveryTag, ack.Multiple, command.Accept)
		return nil
	}
	m, fault := parseMethod(f.Payload)
	if fault == nil {
		fault = ch.method(m)
	}
	return fault.causedBy(id)
}

func (ch *channel) method(m codec091.Method) *fault {
	switch m := m.(type) {
	case *codec091.ChannelOpen:
		return faultf(codec091.ChannelError, "second 'channel.open' seen")
	case *codec091.ChannelClose:
		ch.closeForClient()
	case *codec091.ChannelCloseOK:
		// It is meant for this number's previous channel.
	case *codec091.ChannelFlow:
		on := ch.on(m.ID(), false)
		if m.Active {
			on.Ref |= refFlowing
		}
		ch.conn.Submit(&command.Pause{On: on, Paused: !m.Active})
	case *codec091.AccessRequest:
		ch.answerInTurn(ch.on(m.ID(), false))

	case *codec091.ExchangeDeclare:
		return ch.declareExchange(m)
	case *codec091.ExchangeDelete:
		ch.conn.Submit(&command.DeleteExchange{On: ch.on(m.ID(), m.NoWait), Name: oneLine(m.Exchange), IfUnused: m.IfUnused})
	case *codec091.ExchangeBind:
		return ch.bindExchange(m.ID(), m)
	case *codec091.ExchangeUnbind:
		return ch.bindExchange(m.ID(), (*codec091.ExchangeBind)(m))

	case *codec091.QueueDeclare:
		return ch.declareQueue(m)
	case *codec091.QueueBind:
		return ch.bindQueue(m.ID(), m)
	case *codec091.QueueUnbind:
		return ch.bindQueue(m.ID(), &codec091.QueueBind{Queue: m.Queue, Exchange: m.Exchange, RoutingKey: m.RoutingKey, Arguments: m.Arguments})
	case *codec091.QueuePurge:
		purge := &command.PurgeQueue{On: ch.on(m.ID(), m.NoWait), Name: m.Queue}
		return ch.submitForQueue(&purge.Name, purge)
	case *codec091.QueueDelete:
		remove := &command.DeleteQueue{On: ch.on(m.ID(), m.NoWait), Name: oneLine(m.Queue), IfUnused: m.IfUnused, IfEmpty: m.IfEmpty}
		return ch.submitForQueue(&remove.Name, remove)

	case *codec091.BasicQos:
		return ch.qos(m)
	case *codec091.BasicConsume:
		return ch.consume(m)
	case *codec091.BasicCancel:
		ch.cancel(m)
	case *codec091.BasicCancelOK:
		// Some clients answer the broker's basic.cancel, though it asks for no answer.
	case *codec091.BasicGet:
		return ch.get(m)
	case *codec091.BasicNack:
		ch.settle(m.ID(), m.DeliveryTag, m.Multiple, rejectUnless(m.Requeue, command.Nack))
	case *codec091.BasicReject:
		ch.settle(m.ID(), m.DeliveryTag, false, rejectUnless(m.Requeue, command.Fail))
	case *codec091.BasicRecover:
		return ch.recover(m.ID(), m.Requeue)
	case *codec091.BasicRecoverAsync:
		return ch.recover(m.ID(), m.Requeue)

	case *codec091.ConfirmSelect:
		return ch.selectConfirms(m)
	case *codec091.TxSelect:
		return ch.selectTransactions()
	case *codec091.TxCommit, *codec091.TxRollback:
		return ch.endTransaction(m.ID())
	default:
		return faultf(codec091.CommandInvalid, "unimplemented method: a client cannot send %v on channel %d", m.ID(), ch.number)
	}
	return nil
}

func (ch *channel) send(m codec091.Method) { ch.conn.send(ch.number, m) }

func (ch *channel) frameWhileClosing(f codec091.Frame) {
	switch id := methodOf(f); {
	case id == codec091.IDChannelClose:
		ch.closeForClient()
	case id == codec091.IDChannelCloseOK && ch.state == channelClosed:
		ch.freeNumber()
	}
}

func (ch *channel) closeForClient() {
	ch.freeNumber()
	if ch.state == channelClosed {
		ch.send(&codec091.ChannelCloseOK{})
		return
	}
	ch.clientClosed = true
	if ch.state == channelOpen {
		ch.drain()
	}
}

func (ch *channel) freeNumber() {
	delete(ch.conn.byNumber, ch.number)
	ch.conn.lastInput = nil
}

// drain closes the channel in the core, whose answer leads to finish.
func (ch *channel) drain() {
	ch.state = channelDraining
	ch.conn.Submit(&command.CloseChannel{On: ch.on(codec091.IDChannelClose, false)})
}

// refused handles the core's closing of the channel. Its reason replaces one
// found here, which can only be about a later frame.
func (ch *channel) refused(f *fault) {
	if f.code.ClosesConnection() {
		ch.conn.abort(f)
		return
	}
	ch.fault = f
	if ch.state == channelOpen {
		ch.finish()
	}
}

// finish writes the channel's last frames, once the core has closed it.
func (ch *channel) finish() {
	c := ch.conn
	ch.state = channelClosed
	delete(c.byID, ch.id)
	c.lastOutput = nil
	ch.window.Close(c.Conn)
	ch.dropInput()
	ch.answeredGets(ch.gets)
	if f := ch.fault; f != nil {
		c.Log(zerolog.InfoLevel).Uint16("channel", ch.number).Str("reason", f.text).Msg("closing a channel")
		ch.send(&codec091.ChannelClose{Code: f.code, Text: f.text, Cause: f.cause})
	}
	if ch.clientClosed {
		ch.send(&codec091.ChannelCloseOK{})
	}
}
