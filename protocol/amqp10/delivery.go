package amqp10

import (
	"encoding/binary"
	"slices"

	"github.com/tandemq/tandemq/core/broker"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// A backlog holds, in order, what waits for the client's session window. The
// links' byte windows bound it, because they reopen only as deliveries are written.
type backlog []waiting

// A waiting effect is a delivery, or a flow that must not overtake one.
type waiting struct {
	link   *outbound
	effect broker.Effect
	// rest is what remains of a delivery whose first frames have been sent.
	rest []byte
}

func (b *backlog) push(out *outbound, e *broker.Effect) *waiting {
	if n := len(*b); n > 0 && e.Kind == broker.Flowed {
		// Only the newest state matters, so a client cannot pile up answers.
		for i := n - 1; i >= 0 && (*b)[i].effect.Kind == broker.Flowed; i-- {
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
	*b = slices.DeleteFunc(*b, func(w waiting) bool { return w.link == out })
}

// deliver writes a delivery as far as the session's window allows.
func (s *session) deliver(out *outbound, e *broker.Effect) {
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
		case w.effect.Kind == broker.Flowed:
			w.link.sendFlow(&w.effect)
		case s.peerWindow == 0:
			return
		case w.rest == nil:
			w.rest = w.link.begin(&w.effect)
		case w.link.wants(&w.effect):
			_, w.rest = w.link.write(&codec10.Transfer{Handle: w.link.handle}, nil, w.rest, &w.effect)
		default:
			w.rest = nil
		}
		if w.rest != nil {
			return
		}
		w.link.waiting--
		*w = waiting{}
		s.backlog = s.backlog[1:]
	}
	s.backlog = nil
}

// wants says whether a delivery is still to be sent. Once the link has stopped,
// the core takes back all but those that it has already let go of.
func (out *outbound) wants(e *broker.Effect) bool {
	return out.c.phase != closed && (!out.stopped || e.Settled && out.err == nil)
}

// begin writes a delivery's first frames. It returns what the window had no room for.
func (out *outbound) begin(e *broker.Effect) (rest []byte) {
	if !out.wants(e) {
		return nil
	}
	s := out.s
	m := out.c.conn.In(message.AMQP10, e.Message)
	head, bare := out.renderer.head(m, e), m.Data[m.Split:]
	if size := uint64(len(head) + len(bare)); out.maxMessageSize != 0 && size > out.maxMessageSize {
		out.fail(codec10.Errorf(codec10.MessageSizeExceeded,
			"the next message is %d bytes, and the max-message-size of link %q is %d", size, out.name, out.maxMessageSize))
		return nil
	}
	if !out.sendSettled {
		s.unsettled.add(s.nextDeliveryID, out, e.Tag)
	}
	binary.BigEndian.PutUint64(out.c.tag[:], e.Tag)
	first := codec10.Transfer{
		Handle:        out.handle,
		DeliveryID:    codec10.Some(uint32(s.nextDeliveryID)),
		DeliveryTag:   out.c.tag[:],
		MessageFormat: codec10.Some[uint32](0),
		Settled:       out.sendSettled,
	}
	s.nextDeliveryID++
	out.deliveryCount++
	head, bare = out.write(&first, head, bare, e)
	if len(head) == 0 && (bare == nil || m == e.Message) {
		return bare
	}
	// A rendered head and a converted message last only until the next one.
	return slices.Concat(head, bare)
}

// write sends head and then tail while the window is open, starting with the
// frame t. It returns what is left of each, which is nil once all is sent.
func (out *outbound) write(t *codec10.Transfer, head, tail []byte, e *broker.Effect) (_, _ []byte) {
	s, c := out.s, out.c
	for s.peerWindow > 0 {
		s.peerWindow--
		s.nextOutgoingID++
		start, mark := codec10.BeginFrame(c.conn.Out, codec10.FrameAMQP, s.channel)
		frame := codec10.Append(start, t)
		if len(frame)-mark+len(head)+len(tail) <= c.frameSize {
			c.conn.Out = codec10.EndFrame(append(append(frame, head...), tail...), mark)
			out.sent(e)
			return nil, nil
		}
		t.More = true
		frame = codec10.Append(start, t)
		room := c.frameSize - (len(frame) - mark)
		fromHead := min(room, len(head))
		fromTail := min(room-fromHead, len(tail))
		c.conn.Out = codec10.EndFrame(append(append(frame, head[:fromHead]...), tail[:fromTail]...), mark)
		head, tail = head[fromHead:], tail[fromTail:]
		*t = codec10.Transfer{Handle: out.handle, Settled: out.sendSettled}
	}
	return head, tail
}

func (out *outbound) sent(e *broker.Effect) {
	if out.stopped {
		return
	}
	out.lastSent = e.Tag
	out.window.Sent(out.c.conn, e)
	if out.sendSettled && !e.Settled {
		out.settle(e.Tag, broker.Accept, nil)
	}
}
