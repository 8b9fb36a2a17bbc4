package amqp10

import (
	"github.com/tandemq/tandemq/core/broker"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// What a Replied effect on a link's channel answers. Other commands have no Ref.
const (
	refAttach uint32 = iota + 1
	refClose
	refSettle
)

// A link is the life cycle that both directions share.
type link struct {
	c              *connection
	s              *session
	name           string
	handle, theirs uint32
	channel        broker.ChannelID
	role           role
	// answer is the broker's attach, until it has been sent.
	answer *codec10.Attach
	// stopped links take no more frames. Closing ones wait for the core.
	stopped, closing       bool
	detachSent, detachRead bool
	// suspended is set if the client detached without closing.
	suspended bool
	err       *codec10.Error
}

// A role is the part of a link that depends on its direction.
type role interface {
	// attach completes the link's answer. It either submits commands of which
	// the last has refAttach, or calls accept, or returns why it refuses.
	attach(a *codec10.Attach) *codec10.Error
	// accepted follows the sending of the answer.
	accepted()
	onFlow(f *codec10.Flow)
	perform(e *broker.Effect)
	// stop gives back what the link holds, before its channel closes.
	stop()
	// closed follows the channel's last effect.
	closed()
}

func (s *session) onAttach(a *codec10.Attach) {
	c := s.c
	// The standard makes both of these the connection's errors.
	if a.Handle > s.ownHandleMax() {
		c.fail(codec10.Errorf(codec10.FramingError, "link %q has handle %d, handle-max is %d", a.Name, a.Handle, s.ownHandleMax()))
		return
	}
	if other := s.links[a.Handle]; other != nil {
		c.fail(codec10.Errorf(codec10.HandleInUse, "handle %d belongs to link %q", a.Handle, other.name))
		return
	}
	handle, ok := s.handles.take(a.Handle, s.handleMax)
	if !ok {
		s.fail(codec10.Errorf(codec10.ResourceLimitExceeded, "no handle is free up to the client's handle-max of %d", s.handleMax))
		return
	}
	l := &link{c: c, s: s, name: a.Name, handle: handle, theirs: a.Handle, channel: c.conn.OpenChannel()}
	l.answer = &codec10.Attach{
		Name:              a.Name,
		Handle:            handle,
		Role:              !a.Role,
		SendSettleMode:    a.SendSettleMode,
		ReceiveSettleMode: a.ReceiveSettleMode,
		MaxMessageSize:    uint64(c.limits.MessageSize),
	}
	if a.Role == codec10.RoleSender {
		l.role = &inbound{link: l}
	} else {
		l.role = &outbound{link: l}
	}
	s.links[a.Handle], c.links[l.channel] = l, l
	s.openLinks++
	if err := l.role.attach(a); err != nil {
		l.fail(err)
	}
}

func (l *link) on(ref uint32) broker.On { return broker.On{Channel: l.channel, Ref: ref} }

func (l *link) accept() {
	l.s.send(l.answer)
	l.answer = nil
	if !l.stopped {
		l.role.accepted()
	}
}

func (l *link) perform(e *broker.Effect) {
	switch {
	case e.Kind == broker.Failed || e.Kind == broker.Cancelled:
		// A client that has a link detached need not hear of later trouble.
		if !l.closing || l.answer != nil && l.err == nil {
			l.fail(refusal(e.Reply.Err))
		}
	case e.Kind == broker.Replied && e.Reply.Ref == refAttach:
		l.accept()
	case e.Kind == broker.Replied && e.Reply.Ref == refClose:
		l.onClosed()
	default:
		l.role.perform(e)
	}
}

func (l *link) onDetach(d *codec10.Detach) {
	l.c.logPeerError("link", d.Error)
	delete(l.s.links, l.theirs)
	l.detachRead, l.suspended = true, !d.Closed
	if l.detachSent {
		delete(l.s.handles, l.handle)
	}
	l.close()
}

// fail detaches the link with an error, after the outcomes that it is still owed.
func (l *link) fail(err *codec10.Error) {
	if l.err == nil {
		l.c.logError("link", err)
		l.err = err
	}
	l.close()
}

func (l *link) stop() {
	if !l.stopped {
		l.stopped = true
		l.role.stop()
	}
}

func (l *link) close() {
	if !l.closing {
		l.closing = true
		l.stop()
		l.c.submit(&broker.CloseChannel{On: l.on(refClose)})
	}
}

func (l *link) onClosed() {
	s := l.s
	delete(l.c.links, l.channel)
	l.role.closed()
	if l.answer != nil {
		// A refusal is an attach without the broker's terminus, and then a detach.
		if l.answer.Role == codec10.RoleSender {
			l.answer.Source = nil
		} else {
			l.answer.Target = nil
		}
		l.accept()
	}
	if l.detachRead || l.err != nil {
		s.send(&codec10.Detach{Handle: l.handle, Closed: !l.suspended, Error: l.c.shortened(l.err)})
		l.detachSent = true
	}
	if l.detachRead {
		delete(s.handles, l.handle)
	}
	s.openLinks--
	s.finishEnding()
}
