package amqp10

import (
	"maps"
	"math"
	"slices"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

const (
	// incomingWindow is the transfer frames that a client may send ahead. It is
	// reopened as they are read, and reading waits while the core is behind.
	incomingWindow = 1 << 15
	// outgoingWindow is as wide as serial numbers allow: only the client's window limits deliveries.
	outgoingWindow = math.MaxInt32
)

type session struct {
	c                *connection
	number           uint32 // unlike its channels, never reused
	channel, theirs  uint16
	links            map[uint32]*link // by the client's handle
	handles          numbers[uint32]  // the broker's handles
	handleMax        uint32           // the client's limit on them
	openLinks        int              // links whose channel in the core is not closed yet
	nextIncomingID   uint32
	framesSinceFlow  uint32
	nextOutgoingID   uint32
	peerWindow       uint32 // the transfer frames that the client can still take
	nextDeliveryID   int64  // its low 32 bits go on the wire
	unsettled        ledger
	backlog          backlog
	receipts         map[uint32]receipt // by the client's delivery id
	mostReceipts     int                // since that map was made
	pairs            map[string]*pair   // by link name
	waitingPairs     map[*pair]struct{} // those that have met a closed window
	parked           map[command.ChannelID]*link
	hasKeptLinks     bool
	ending           bool
	endSent, endRead bool
	err              *codec10.Error
}

func (c *connection) onBegin(theirs uint16, begin *codec10.Begin) {
	switch {
	case theirs > c.ownChannelMax():
		c.fail(codec10.Errorf(codec10.FramingError, "a session begins on channel %d, channel-max is %d", theirs, c.ownChannelMax()))
		return
	case c.sessions[theirs] != nil:
		c.fail(codec10.Errorf(codec10.IllegalState, "channel %d has a session already", theirs))
		return
	case begin.RemoteChannel.Set:
		c.fail(codec10.Errorf(codec10.IllegalState, "begin answers channel %d, where the broker began no session", begin.RemoteChannel.Value))
		return
	}
	channel, ok := c.channels.take(theirs, c.channelMax)
	if !ok {
		c.fail(codec10.Errorf(codec10.ResourceLimitExceeded, "no channel is free up to the client's channel-max of %d", c.channelMax))
		return
	}
	c.lastSession++
	s := &session{
		c:              c,
		number:         c.lastSession,
		channel:        channel,
		theirs:         theirs,
		links:          map[uint32]*link{},
		handleMax:      begin.HandleMax.Or(math.MaxUint32),
		nextIncomingID: begin.NextOutgoingID,
		peerWindow:     begin.IncomingWindow,
	}
	c.sessions[theirs] = s
	s.send(&codec10.Begin{
		RemoteChannel:  codec10.Some(theirs),
		NextOutgoingID: s.nextOutgoingID,
		IncomingWindow: incomingWindow,
		OutgoingWindow: outgoingWindow,
		HandleMax:      codec10.Some(s.ownHandleMax()),
	})
}

func (s *session) ownHandleMax() uint32 { return uint32(s.c.limits.Links - 1) }

func (s *session) send(body codec10.Composite) {
	if !s.endSent {
		s.c.send(s.channel, body)
	}
}

func (s *session) onPerformative(body codec10.Composite, payload []byte) {
	if end, ok := body.(*codec10.End); ok {
		s.c.logPeerError("session", end.Error)
		delete(s.c.sessions, s.theirs)
		s.endRead = true
		s.end()
	}
	if s.ending {
		s.drop(body)
		return
	}
	switch body := body.(type) {
	case *codec10.Transfer:
		s.onTransfer(body, payload)
	case *codec10.Disposition:
		s.onDisposition(body)
	case *codec10.Flow:
		s.onFlow(body)
	case *codec10.Attach:
		s.onAttach(body)
	case *codec10.Detach:
		if l := s.link(body.Handle); l != nil {
			l.onDetach(body)
		}
	}
	if s.ending {
		s.drop(body)
	}
}

// drop dooms the transaction of work that crosses the broker's end of the session.
func (s *session) drop(body codec10.Composite) {
	var name []byte
	switch body := body.(type) {
	case *codec10.Transfer:
		name = body.State.TxnID
	case *codec10.Disposition:
		name = body.State.TxnID
	}
	if txn := s.c.transaction(name); txn != nil && s.err != nil {
		txn.doom(s.err)
	}
}

// link returns the link with the client's handle, or ends the session.
func (s *session) link(handle uint32) *link {
	l := s.links[handle]
	if l == nil {
		s.fail(codec10.Errorf(codec10.UnattachedHandle, "no link is attached with handle %d", handle))
	}
	return l
}

func (s *session) onTransfer(t *codec10.Transfer, payload []byte) {
	s.nextIncomingID++
	s.framesSinceFlow++
	l := s.link(t.Handle)
	if l == nil {
		return
	}
	if in, ok := l.role.(*inbound); !ok {
		l.fail(codec10.Errorf(codec10.IllegalState, "a transfer arrived on link %q, where the client is the receiver", l.name))
	} else {
		in.onTransfer(t, payload)
	}
	if s.framesSinceFlow >= incomingWindow/2 {
		s.sendFlow(&codec10.Flow{})
	}
}

func (s *session) onFlow(f *codec10.Flow) {
	// A client that has not read the broker's begin counts from its first id, 0.
	inFlight := s.nextOutgoingID - f.NextIncomingID.Value
	if int32(inFlight) < 0 {
		s.fail(codec10.Errorf(codec10.WindowViolation,
			"next-incoming-id is %d, ahead of the broker's next-outgoing-id of %d", f.NextIncomingID.Value, s.nextOutgoingID))
		return
	}
	s.peerWindow = f.IncomingWindow - min(inFlight, f.IncomingWindow)
	s.nextIncomingID = f.NextOutgoingID
	s.sendBacklog()
	s.respondAgain()
	if !f.Handle.Set {
		if f.Echo {
			s.sendFlow(&codec10.Flow{})
		}
	} else if l := s.link(f.Handle.Value); l != nil && !l.stopped {
		l.role.onFlow(f)
	}
}

// sendFlow adds the session's state to f, which reopens the incoming window.
func (s *session) sendFlow(f *codec10.Flow) {
	f.NextIncomingID, f.IncomingWindow = codec10.Some(s.nextIncomingID), incomingWindow
	f.NextOutgoingID, f.OutgoingWindow = s.nextOutgoingID, outgoingWindow
	s.framesSinceFlow = 0
	s.send(f)
}

func (s *session) fail(err *codec10.Error) {
	s.c.logError("session", err)
	s.err = err
	s.end()
}

func (s *session) end() {
	s.ending = true
	s.c.rollBack(func(owner *coordinator) bool { return owner.s == s })
	for _, l := range s.links {
		l.forgetRefusal()
		l.close()
	}
	for _, channel := range slices.Sorted(maps.Keys(s.parked)) {
		l := s.parked[channel]
		l.unpark()
		if l.pins == 0 {
			l.closeChannel()
		}
	}
	if s.hasKeptLinks {
		s.c.submit(&command.EndSession{Session: s.number})
	}
	s.finishEnding()
}

// finishEnding sends end once the core has closed every link.
func (s *session) finishEnding() {
	if !s.ending || s.openLinks > 0 {
		return
	}
	s.send(&codec10.End{Error: s.c.shortened(s.err)})
	s.endSent = true
	if s.endRead {
		s.c.channels.free(s.channel)
	}
}
