package amqp10

import (
	"encoding/binary"
	"slices"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// A backlog holds, in order, what waits for the client's session window. The
// links' byte windows bound it, because they reopen only as deliveries are written.
type backlog []waiting

// A waiting effect is a delivery, or a flow that must not overtake one.
type waiting struct {
	link   *outbound
	effect command.Effect
	// rest is what remains of a delivery whose first frames have been sent.
	rest []byte
	// then, unless it is nil, is called once rest is sent or dropped.
	then func()
}

func (b *backlog) push(out *outbound, e *command.Effect) *waiting {
	if n := len(*b); n > 0 && e.Kind == command.Flowed {
		// Only the newest state matters, so a client cannot pile up answers.
		for i := n - 1; i >= 0 && (*b)[i].effect.Kind == command.Flowed; i-- {
			if w := &(*b)[i]; w.link == out {
				w.effect = *e
				return w
			}
		}
	}
	out.waiting++
	*b = append(*b, waiting{link: out, effect: *e})
	return &(*b)[len(*b)-1]
}

func (b *backlog) forget(out *outbound) {
	var then func()
	if (*b)[0].link == out {
		then = (*b)[0].then
	}
	*b = slices.DeleteFunc(*b, func(w waiting) bool { return w.link == out })
	if then != nil {
		then()
	}
}

// deliver writes a delivery as far as the session's window allows.
func (s *session) deliver(out *outbound, e *command.Effect) {
	// While the window is open the backlog is empty.
	if s.peerWindow == 0 {
		s.backlog.push(out, e)
	} else if rest := out.begin(e); rest != nil {
		s.backlog.push(out, e).rest = rest
	}
}

func (s *session) sendBacklog() {
	for len(s.backlog) > 0 {
		w := &s.backlog[0]
		switch {
		case w.effect.Kind == command.Flowed:
			w.link.sendFlow(&w.effect)
		case s.peerWindow == 0:
			return
		case w.rest == nil:
			w.rest = w.link.begin(&w.effect)
		case w.link.wants(&w.effect):
			_, w.rest = w.link.write(w.link.nextFrame(), nil, w.rest, true)
			if w.rest == nil {
				w.link.sent(&w.effect)
			}
		default:
			w.rest = nil
		}
		if w.rest != nil {
			return
		}
		w.link.waiting--
		then := w.then
		*w = waiting{}
		s.backlog = s.backlog[1:]
		if then != nil {
			then()
		}
	}
	s.backlog = nil
}

// wants says whether a delivery is still to be sent. Once the link has stopped,
// the core takes back all but those that it has already let go of.
func (out *outbound) wants(e *command.Effect) bool {
	return out.c.phase != closed && (!out.stopped || e.Settled && out.err == nil)
}

// begin writes a delivery's first frames. It returns what the window had no room for.
func (out *outbound) begin(e *command.Effect) (rest []byte) {
	if !out.wants(e) {
		return nil
	}
	var head, bare []byte
	m := e.Message
	if m != nil { // a resumed delivery may only be settled
		m = out.c.conn.Deliverable(message.AMQP10, e)
		head, bare = out.renderer.head(m, e), m.Data[m.Split:]
	}
	if err := out.checkSize(len(head)+len(bare), out.maxMessageSize); err != nil {
		out.fail(err)
		return nil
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
	head, bare = out.write(&first, head, bare, m == e.Message)
	switch {
	case head == nil && bare == nil:
		out.sent(e)
		return nil
	case len(head) == 0 && m == e.Message:
		return bare
	}
	// A rendered head and a converted message last only until the next one.
	return slices.Concat(head, bare)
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
// A tail that is lasting never changes.
func (l *link) write(t *codec10.Transfer, head, tail []byte, lasting bool) (_, _ []byte) {
	s, c := l.s, l.c
	for s.peerWindow > 0 && c.phase != closed {
		s.peerWindow--
		s.nextOutgoingID++
		start, mark := codec10.BeginFrame(*c.out, codec10.FrameAMQP, s.channel)
		frame := codec10.Append(start, t)
		if len(frame)-mark+len(head)+len(tail) <= c.frameSize {
			c.endTransfer(append(frame, head...), mark, tail, lasting)
			return nil, nil
		}
		t.More = true
		frame = codec10.Append(start, t)
		room := c.frameSize - (len(frame) - mark)
		fromHead := min(room, len(head))
		fromTail := min(room-fromHead, len(tail))
		c.endTransfer(append(frame, head[:fromHead]...), mark, tail[:fromTail], lasting)
		head, tail = head[fromHead:], tail[fromTail:]
		*t = codec10.Transfer{Handle: l.handle, Settled: t.Settled, State: codec10.State{Transactional: t.State.Transactional, TxnID: t.State.TxnID}}
	}
	return head, tail
}

func (c *connection) endTransfer(frame []byte, mark int, tail []byte, lasting bool) {
	frame = codec10.EndFrameBefore(frame, mark, len(tail))
	if lasting {
		*c.out = c.conn.AppendZeroCopy(frame, tail)
	} else {
		*c.out = append(frame, tail...)
	}
}

func (out *outbound) sent(e *command.Effect) {
	if out.stopped {
		return
	}
	out.lastSent = max(out.lastSent, e.Tag)
	out.window.Sent(out.c.conn, e)
	if out.sendSettled && !e.Settled && out.current == nil {
		out.settle(e.Tag, command.Accept, nil)
	}
}
