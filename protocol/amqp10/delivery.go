package amqp10

import (
	"encoding/binary"
	"slices"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// wants says whether a delivery is still to be sent. Once the link has stopped,
// the core takes back all but those that it has already let go of.
func (out *outbound) wants(settled bool) bool {
	return out.c.phase != closed && (!out.stopped || settled && out.err == nil)
}

// begin writes a delivery's first frames. What the window has no room for goes first in the backlog.
func (out *outbound) begin(e *command.Effect) {
	if !out.wants(e.Settled) {
		return
	}
	var head, bare []byte
	m := e.Message
	if m != nil { // a resumed delivery may only be settled
		m = out.c.conn.Deliverable(message.AMQP10, e)
		head, bare = out.renderer.head(m, e), m.Data[m.Split:]
	}
	if err := out.checkSize(len(head)+len(bare), out.maxMessageSize); err != nil {
		out.fail(err)
		return
	}
	delivery := entry{id: out.s.nextDeliveryID, tag: e.Tag, link: out}
	first := out.firstFrame(e.Tag, out.sendSettled)
	if e.Resumed {
		out.markResumed(&first, e)
	}
	out.current = nil
	if !e.Settled && out.acquirer() != nil {
		out.current = out.acquiring.claim(out, delivery.id, e.Tag)
		out.current.acquired, out.current.settled, delivery.claim = true, out.sendSettled, out.current
		first.State = codec10.State{Transactional: true, TxnID: out.acquiring.name}
		if out.sendSettled {
			out.current.retire(&codec10.State{Kind: codec10.DescAccepted}, nil)
		}
	}
	if !out.sendSettled && !e.Settled {
		out.s.unsettled.add(delivery)
	}
	out.deliveryCount++
	head, bare = out.write(&first, head, bare)
	if head == nil && bare == nil {
		out.sent(e.Tag, e.Cost(), e.Settled)
		return
	}
	if len(head) > 0 || m != e.Message {
		bare = slices.Concat(head, bare) // a rendered head and a converted message last only until the next one
	}
	out.s.backlog.half = &halfSent{link: out, rest: out.c.conn.Keep(bare), tag: e.Tag, cost: e.Cost(), settled: e.Settled}
}

func (l *link) checkSize(size int, maxMessageSize uint64) *codec10.Error {
	if maxMessageSize == 0 || uint64(size) <= maxMessageSize {
		return nil
	}
	return codec10.Errorf(codec10.MessageSizeExceeded,
		"the next message is %d bytes, and the max-message-size of link %q is %d", size, l.name, maxMessageSize)
}

// firstFrame takes the session's next delivery id. The frame must be written before another is made.
func (l *link) firstFrame(tag uint64, settled bool) codec10.Transfer {
	binary.BigEndian.PutUint64(l.c.tag[:], tag)
	l.s.nextDeliveryID++
	return codec10.Transfer{
		Handle:        l.handle,
		DeliveryID:    codec10.Some(uint32(l.s.nextDeliveryID - 1)),
		DeliveryTag:   l.c.tag[:],
		MessageFormat: codec10.Some[uint32](0),
		Settled:       settled,
	}
}

// nextFrame continues the link's current delivery.
func (out *outbound) nextFrame() *codec10.Transfer {
	t := &codec10.Transfer{Handle: out.handle, Settled: out.sendSettled}
	if cl := out.current; cl != nil && !cl.txn.ended {
		t.State = codec10.State{Transactional: true, TxnID: cl.txn.name}
	}
	return t
}

// write sends head and then tail while the window is open, starting with the
// frame t. It returns what is left of each, which is nil once all is sent.
func (l *link) write(t *codec10.Transfer, head, tail []byte) (_, _ []byte) {
	for l.s.peerWindow > 0 && l.c.phase != closed {
		head, tail = l.writeFrame(t, head, tail)
		if head == nil && tail == nil {
			break
		}
	}
	return head, tail
}

// writeFrame is write for one frame. It makes t the frame that would follow.
func (l *link) writeFrame(t *codec10.Transfer, head, tail []byte) (_, _ []byte) {
	s, c := l.s, l.c
	s.peerWindow--
	s.nextOutgoingID++
	start, mark := codec10.BeginFrame(*c.out, codec10.FrameAMQP, s.channel)
	frame := codec10.Append(start, t)
	if len(frame)-mark+len(head)+len(tail) <= c.frameSize {
		c.endTransfer(append(frame, head...), mark, tail)
		return nil, nil
	}
	t.More = true
	frame = codec10.Append(start, t)
	room := c.frameSize - (len(frame) - mark)
	fromHead := min(room, len(head))
	fromTail := min(room-fromHead, len(tail))
	c.endTransfer(append(frame, head[:fromHead]...), mark, tail[:fromTail])
	*t = codec10.Transfer{Handle: l.handle, Settled: t.Settled, State: codec10.State{Transactional: t.State.Transactional, TxnID: t.State.TxnID}}
	return head[fromHead:], tail[fromTail:]
}

func (c *connection) endTransfer(frame []byte, mark int, tail []byte) {
	*c.out = c.conn.AppendZeroCopy(codec10.EndFrameBefore(frame, mark, len(tail)), tail)
}

// sent follows a delivery's last frame. The arguments are its effect's.
func (out *outbound) sent(tag uint64, cost int, settled bool) {
	if out.stopped {
		return
	}
	out.lastSent = max(out.lastSent, tag)
	out.window.Reopen(out.c.conn, out.channel, cost)
	if out.sendSettled && !settled && out.current == nil {
		out.settle(tag, command.Accept, nil)
	}
}
