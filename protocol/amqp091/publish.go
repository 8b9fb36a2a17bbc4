package amqp091

import (
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
)

// incoming is the message that a channel is receiving.
type incoming struct {
	// method outlives its message, so that the next one can share its strings.
	method codec091.BasicPublish
	// expects is the type of the message's next frame, or 0 between messages.
	expects codec091.FrameType
	// publish gets its data once that has reached size.
	publish *command.Publish
	data    protocol.Partial
	size    int
}

func (ch *channel) beginPublish(payload []byte) *fault {
	if err := ch.incoming.method.Parse(payload); err != nil {
		return malformed(err)
	}
	if ch.incoming.method.Immediate {
		return faultf(codec091.NotImplemented, "immediate=true")
	}
	ch.incoming.expects = codec091.FrameHeader
	return nil
}

// content takes the next frame of a message.
func (ch *channel) content(f codec091.Frame) *fault {
	in := &ch.incoming
	switch {
	case f.Type != in.expects && in.expects == codec091.FrameHeader:
		return faultf(codec091.UnexpectedFrame, "expected content header for class 60, got non content header frame instead")
	case f.Type != in.expects:
		return faultf(codec091.UnexpectedFrame, "expected content body, got non content body frame instead")
	case f.Type == codec091.FrameHeader:
		return ch.contentHeader(f.Payload)
	}
	if missing := in.size - in.data.Len(); len(f.Payload) > missing {
		return faultf(codec091.FrameError, "body frame of %d bytes, but the content header left room for %d", len(f.Payload), missing)
	}
	return ch.addContent(f.Payload)
}

// addContent publishes the message if that completes it.
func (ch *channel) addContent(data []byte) *fault {
	in := &ch.incoming
	if in.data.Len()+len(data) < in.size {
		return noRoom(in.data.Add(ch.conn.Conn, data))
	}
	whole, err := in.data.Finish(ch.conn.Conn, data)
	if err != nil {
		return noRoom(err)
	}
	publish := in.publish
	publish.Message.Data = whole
	ch.endIncoming()
	return ch.publish(publish)
}

func (ch *channel) contentHeader(payload []byte) *fault {
	bodySize, properties, err := codec091.ParseContentHeader(payload)
	if err != nil {
		return malformed(err)
	}
	c, in := ch.conn, &ch.incoming
	limits := &c.Config.Limits
	if bodySize > uint64(limits.MessageSize) {
		return faultf(codec091.PreconditionFailed, "message size %d is larger than configured max size %d", bodySize, limits.MessageSize)
	}
	publish := &command.Publish{
		On:        ch.on(codec091.IDBasicPublish, true),
		Mandatory: in.method.Mandatory,
		Insert:    ch.inserting,
		Message:   message.Message{Format: message.AMQP091, Exchange: in.method.Exchange, RoutingKey: in.method.RoutingKey},
	}
	user := c.user
	if ch.inserting {
		user = "" // the message was someone else's
	}
	properties, fault := fillEnvelope(&publish.Message, properties, limits, user, ch.replyQueue)
	if fault != nil {
		return fault
	}
	size := len(properties) + int(bodySize)
	if c.partialBytes > 0 && c.partialBytes+size > limits.PendingBytes {
		return faultf(codec091.PreconditionFailed, "half-sent messages would hold %d bytes, a connection's limit is %d (max-partial-size)", c.partialBytes+size, limits.PendingBytes)
	}
	c.partialBytes += size
	publish.Message.Split = uint32(len(properties))
	in.publish, in.size, in.expects = publish, size, codec091.FrameBody
	in.data.Expect(c.Conn, size)
	return ch.addContent(properties)
}

// endIncoming makes the channel ready for its next message. Its data must be empty.
func (ch *channel) endIncoming() {
	in := &ch.incoming
	ch.conn.partialBytes -= in.size
	in.publish, in.size, in.expects = nil, 0, 0
}

// dropInput frees what the client has left unfinished.
func (ch *channel) dropInput() {
	ch.incoming.data.Drop(ch.conn.Conn)
	ch.endIncoming()
	ch.endPosting()
}

func (ch *channel) publish(p *command.Publish) *fault {
	if ch.txn.number != 0 {
		return ch.hold(p)
	}
	if ch.nextConfirm != 0 {
		p.Tag = ch.nextConfirm
		ch.nextConfirm++
	}
	ch.conn.Submit(p)
	return nil
}

func (ch *channel) selectConfirms(m *codec091.ConfirmSelect) *fault {
	if ch.txn.number != 0 {
		return faultf(codec091.PreconditionFailed, "cannot switch from tx to confirm mode")
	}
	ch.nextConfirm = max(ch.nextConfirm, 1)
	ch.answerInTurn(ch.on(m.ID(), m.NoWait))
	return nil
}
