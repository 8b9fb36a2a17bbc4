package amqp10

import (
	"strings"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// What an effect on a link's channel answers. Other commands have no Ref.
const (
	refFind uint32 = iota + 1
	refAttach
	refLinger
	refClose
	refSettle
	refUnsubscribe
	refDischarge
	refManagement
	refUnheeded
)

// maxRefusedLinks bounds a connection's refused links whose detach the client has not answered.
const maxRefusedLinks = 1 << 15

// A link is the life cycle that both directions share.
type link struct {
	c              *connection
	s              *session
	name           string
	handle, theirs uint32
	channel        command.ChannelID
	role           role
	// sought is the client's attach, while the core looks for the terminus that it lacks.
	sought *codec10.Attach
	// answer is the broker's attach, until it has been sent.
	answer *codec10.Attach
	// recoverable links are kept by the core when they are suspended. The time
	// of one that is patient does not start to run before its session ends.
	recoverable, patient bool
	// A lingering link is detached for the client, and keeps its channel in the
	// core: because transactions hold pins on its deliveries, or because it is
	// parked, so that its session can still settle them.
	lingering, parked bool
	pins              int
	// stopped links take no more frames, closing ones wait for the core, and
	// finished ones have had its answer.
	stopped, closing, finished bool
	detachSent, detachRead     bool
	// suspended is set if the client detached without closing.
	suspended bool
	// refused is set from the refusal of the attach until the client's detach.
	refused bool
	err     *codec10.Error
}

// A role is the part of a link that depends on its direction and its node.
type role interface {
	// attach completes the link's answer. It either submits commands of which
	// one has refAttach, or calls accept, or returns why it refuses.
	attach(a *codec10.Attach) *codec10.Error
	// accepted follows the sending of the answer.
	accepted()
	onFlow(f *codec10.Flow)
	perform(e *command.Effect)
	// stop gives back what the link holds, before its channel closes.
	stop()
	// closed follows the last effect that concerns the client.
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
		l.answer.Source, l.role = a.Source, newInbound(l, a)
	} else {
		l.answer.Target, l.answer.InitialDeliveryCount, l.role = a.Target, codec10.Some[uint32](0), newSender(l, a)
	}
	s.links[a.Handle], c.links[l.channel] = l, l
	s.openLinks++
	if lacksTerminus(a) {
		l.seek(a)
	} else {
		l.start(a)
	}
}

func newSender(l *link, a *codec10.Attach) role {
	if a.Source != nil && isManagement(&a.Source.Terminus) {
		return &responder{link: l}
	}
	return &outbound{link: l}
}

func (l *link) start(a *codec10.Attach) {
	if err := l.role.attach(a); err != nil {
		l.fail(err)
	}
}

func (l *link) on(ref uint32) command.On { return command.On{Channel: l.channel, Ref: ref} }

func (l *link) soft(ref uint32) command.On {
	return command.On{Channel: l.channel, Ref: ref, Soft: true}
}

func (l *link) accept() {
	l.s.send(l.answer)
	l.answer = nil
	if !l.stopped {
		l.role.accepted()
	}
}

func (l *link) perform(e *command.Effect) {
	var ref uint32
	if e.Reply != nil {
		ref = e.Reply.Ref
	}
	switch {
	case ref == refUnheeded:
	case ref == refUnsubscribe || ref == refDischarge || ref == refManagement:
		l.role.perform(e) // these may be refused, and the link goes on
	case e.Kind == command.Failed || e.Kind == command.Cancelled:
		l.onFailed(e)
	case ref == refFind:
		l.onFound(e.Reply.Name)
	case ref == refLinger:
		l.finish()
	case ref == refClose:
		delete(l.c.links, l.channel)
		l.finish()
	default:
		l.role.perform(e)
		if ref == refAttach {
			l.accept()
		}
	}
}

func (l *link) onFailed(e *command.Effect) {
	// A client that has a link detached need not hear of later trouble.
	if !l.closing || l.answer != nil && l.err == nil {
		l.fail(refusal(e.Reply.Err))
	}
	if l.sought != nil {
		l.onFound("")
	}
	if l.lingering && e.Kind == command.Failed {
		l.closeChannel()
	}
}

func (l *link) onDetach(d *codec10.Detach) {
	l.c.logPeerError("link", d.Error)
	delete(l.s.links, l.theirs)
	l.forgetRefusal()
	l.detachRead, l.suspended = true, !d.Closed && l.err == nil
	if l.detachSent {
		l.s.handles.free(l.handle)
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

// outlasts says whether the core is to keep the link once it has stopped.
func (l *link) outlasts() bool {
	return l.recoverable && l.err == nil && (l.suspended || !l.detachRead)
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
		if l.sought == nil {
			l.shut()
		}
	}
}

func (l *link) shut() {
	l.stop()
	out, _ := l.role.(*outbound)
	l.parked = l.patient && l.suspended && l.outlasts() && out != nil && out.chain.live > 0
	if l.parked {
		if l.s.parked == nil {
			l.s.parked = map[command.ChannelID]*link{}
		}
		l.s.parked[l.channel] = l
	}
	l.lingering = l.parked || l.pins > 0 && l.err == nil
	if l.lingering {
		l.c.submit(&command.Cancel{On: l.on(refLinger), Consumer: consumerName})
	} else {
		l.closeChannel()
	}
}

func (l *link) unpin() {
	l.pins--
	if l.pins == 0 && l.lingering && !l.parked {
		l.closeChannel()
	}
}

// unpark gives up the delivery ids of a link that was parked.
func (l *link) unpark() {
	if l.parked {
		l.parked = false
		delete(l.s.parked, l.channel)
		l.s.unsettled.forget(l.role.(*outbound))
	}
}

func (l *link) closeChannel() {
	l.unpark()
	l.lingering = false
	l.c.submit(&command.CloseChannel{On: l.on(refClose), Suspend: l.outlasts()})
}

func (l *link) finish() {
	if l.finished {
		return
	}
	l.finished = true
	s := l.s
	l.role.closed()
	refused := l.answer != nil
	if refused {
		// A refusal is an attach without the broker's terminus, and then a detach.
		l.answer.Unsettled, l.answer.IncompleteUnsettled = nil, false
		if l.answer.Role == codec10.RoleSender {
			l.answer.Source = nil
		} else {
			l.answer.Target, l.answer.Coordinator = nil, nil
		}
		l.accept()
	}
	if l.detachRead || l.err != nil {
		s.send(&codec10.Detach{Handle: l.handle, Closed: !l.suspended, Error: l.c.shortened(l.err)})
		l.detachSent = true
	}
	if l.detachRead {
		s.handles.free(l.handle)
	}
	// Until the client answers the detach, the link only keeps its handle.
	l.name, l.err = strings.Clone(clip(l.name, maxName)), l.c.shortened(l.err)
	if refused && !l.detachRead && !s.ending {
		l.awaitDetach()
	}
	s.openLinks--
	s.finishEnding()
}

// awaitDetach counts a refused link, which no limit on a user's links does.
func (l *link) awaitDetach() {
	l.refused = true
	l.c.refusedLinks++
	if l.c.refusedLinks > maxRefusedLinks {
		l.c.fail(codec10.Errorf(codec10.ResourceLimitExceeded, "the client has not answered the detach of %d refused links, which is the limit", maxRefusedLinks))
	}
}

// forgetRefusal follows the client's detach, or the end of its session.
func (l *link) forgetRefusal() {
	if l.refused {
		l.refused = false
		l.c.refusedLinks--
	}
}
