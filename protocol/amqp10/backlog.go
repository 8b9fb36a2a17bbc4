package amqp10

import (
	"slices"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/protocol"
)

// A backlog is, in order, what waits for the client's session window. The links'
// byte windows bound it, because they reopen only as deliveries are written.
type backlog struct {
	// half comes before all turns.
	half  *halfSent
	turns []turn
	// void counts the turns of links that have closed.
	void int
	// paused says that the session is on its connection's list, to be continued.
	paused bool
}

// A halfSent delivery has had its first frames. Its fields are its effect's.
type halfSent struct {
	link    *outbound
	rest    *protocol.Remainder
	tag     uint64
	cost    int
	settled bool
	// then, unless it is nil, is called once the rest is sent or dropped.
	then func()
}

// A turn is for a link's next delivery, or for a flow that must not overtake one.
type turn struct {
	link *outbound
	flow *command.Effect
}

// A waitingLink is a link's part of its session's backlog.
type waitingLink struct {
	deliveries protocol.Backlog
	turns      int
	// lastFlow is the flow of its last turn, or nil.
	lastFlow *command.Effect
}

// deliver writes a delivery as far as the session's window allows.
func (s *session) deliver(out *outbound, e *command.Effect) {
	if b := &s.backlog; s.peerWindow > 0 && b.half == nil && len(b.turns) == 0 {
		out.begin(e)
		return
	}
	s.backlog.add(turn{link: out})
	s.c.conn.Postpone(&out.waiting.deliveries, e)
}

// flow sends a link's state, after the deliveries that came before it.
func (s *session) flow(out *outbound, e *command.Effect) {
	b, w := &s.backlog, out.waiting
	switch {
	case w != nil && w.lastFlow != nil:
		*w.lastFlow = *e // only the newest state matters, so a client cannot pile up answers
	case w != nil && w.turns > 0 || b.half != nil && b.half.link == out:
		b.add(turn{link: out, flow: new(*e)})
	default:
		out.sendFlow(e)
	}
}

func (b *backlog) add(t turn) {
	if t.link.waiting == nil {
		t.link.waiting = &waitingLink{}
	}
	t.link.waiting.turns++
	t.link.waiting.lastFlow = t.flow
	b.turns = append(b.turns, t)
}

// forget drops what a link has waiting.
func (b *backlog) forget(out *outbound) {
	if w := out.waiting; w != nil {
		out.c.conn.DropBacklog(&w.deliveries)
		out.waiting, b.void = nil, b.void+w.turns
	}
	if b.void > len(b.turns)/2 {
		b.turns, b.void = slices.DeleteFunc(b.turns, func(t turn) bool { return t.link.waiting == nil }), 0
	}
	if b.half != nil && b.half.link == out {
		b.endHalf()
	}
}

func (b *backlog) endHalf() {
	half := b.half
	b.half = nil
	half.link.c.conn.DropRemainder(half.rest)
	if half.then != nil {
		half.then()
	}
}

// sendBacklog goes on until the window closes, or the connection has enough to write.
func (s *session) sendBacklog() {
	b := &s.backlog
	for b.half != nil || len(b.turns) > 0 {
		var goOn bool
		switch {
		case s.peerWindow == 0 && (b.half != nil || b.turns[0].flow == nil):
			return
		case b.half != nil:
			goOn = s.sendHalf()
		default:
			goOn = s.takeTurn()
		}
		if !goOn {
			s.pause()
			return
		}
	}
	b.turns = nil
}

func (s *session) pause() {
	if !s.backlog.paused {
		s.backlog.paused = true
		s.c.paused = append(s.c.paused, s)
	}
}

// Continue implements protocol.Continuer.
func (c *connection) Continue() {
	c.run++
	paused := c.paused
	c.paused = nil
	for _, s := range paused {
		s.backlog.paused = false
		s.sendBacklog()
	}
}

// takeTurn reports false if the first turn has to wait for the connection.
func (s *session) takeTurn() bool {
	b := &s.backlog
	t := b.turns[0]
	w := t.link.waiting
	switch {
	case w == nil:
		b.void--
	case t.flow != nil:
		t.link.sendFlow(t.flow)
	case !s.c.conn.Resume(&w.deliveries, t.link.begin):
		return false
	}
	b.turns[0], b.turns = turn{}, b.turns[1:]
	if w != nil {
		w.turns--
		if w.turns == 0 {
			t.link.waiting = nil
		}
	}
	return true
}

// sendHalf writes more frames of the half-sent delivery. It reports false as takeTurn does.
func (s *session) sendHalf() bool {
	const stride = 64 << 10
	half := s.backlog.half
	out, frameSize := half.link, s.c.frameSize
	if !out.wants(half.settled) {
		s.backlog.endHalf()
		return true
	}
	done := false
	advanced := s.c.conn.Advance(half.rest, frameSize+stride, func(data []byte) (used int) {
		// Less than a frame would be taken for the message's end.
		rest, isEnd := data, len(data) == half.rest.Len()
		for !done && s.peerWindow > 0 && (isEnd || len(rest) >= frameSize) {
			_, rest = out.writeFrame(out.nextFrame(), nil, rest)
			done = rest == nil
		}
		return len(data) - len(rest)
	})
	if done {
		out.sent(half.tag, half.cost, half.settled)
		s.backlog.endHalf()
	}
	return advanced
}
