// Package amqp091 is the broker's side of an AMQP 0-9-1 connection. It turns
// frames into the core's commands, and the core's effects into frames.
//
// It never waits for the core. A command carries the id of the method that
// caused it, and the answer is written when that id comes back. Answers and
// refusals that need nothing from the core take the same round trip, so a client
// that pipelines sees everything in order. Where RabbitMQ and the specification
// differ, it follows RabbitMQ. This package is not an API.
package amqp091

import (
	"errors"

	"github.com/rs/zerolog"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
)

// A phase is what a connection expects from its client.
type phase uint8

const (
	awaitHeader phase = iota
	awaitStartOK
	awaitTuneOK
	awaitOpen
	running
	// draining waits for the core to finish what the client asked for before.
	draining
	awaitCloseOK
	closed
)

type connection struct {
	*protocol.Conn
	client
	ending
	phase      phase
	frameMax   int
	channelMax int
	// opened says that the core has taken the connection.
	opened bool
	// garbled says that frame boundaries are lost, so no close-ok can be read.
	garbled bool

	// A channel leaves byNumber when the client is done with it, and byID when
	// the core is.
	byNumber map[uint16]*channel
	byID     map[command.ChannelID]*channel
	// lastInput and lastOutput spare runs of frames and effects the maps.
	lastInput, lastOutput *channel

	// alarm is why the broker takes no publishes, if it does not. blocked says
	// that one has come since, and waits unread with all that follows it.
	alarm   string
	blocked bool

	// gets counts those that await their answers. At maxGets, the next one waits
	// unread with all that follows it.
	gets, maxGets int
	getWaits      bool

	lastTxn uint32
	// The bytes in half-sent messages, and in open transactions.
	partialBytes, txnBytes int
}

// An ending is why a channel or a connection closes. Both can hold at once.
type ending struct {
	fault        *fault
	clientClosed bool
}

// New returns the handler for a client that has sent the 0-9-1 header.
func New(conn *protocol.Conn) protocol.Handler {
	return &connection{
		Conn:     conn,
		frameMax: conn.Config.Limits.FrameSize,
		maxGets:  conn.MaxGets(),
		byNumber: map[uint16]*channel{},
		byID:     map[command.ChannelID]*channel{},
	}
}

// Input implements protocol.Handler.
func (c *connection) Input(data []byte) (used int) {
	if c.phase == awaitHeader {
		used = len(protocol.Header091)
		c.start()
	}
	for !c.garbled && c.phase != closed {
		f, size, err := codec091.ParseFrame(data[used:], c.frameMax)
		if err != nil {
			c.garbled = true
			c.fail(faultf(codec091.FrameError, "%v", err))
			break
		}
		if size > len(data)-used {
			return used
		}
		if c.alarm != "" && c.phase == running && methodOf(f) == codec091.IDBasicPublish {
			c.block()
			return used
		}
		if c.gets >= c.maxGets && c.phase == running && methodOf(f) == codec091.IDBasicGet {
			c.getWaits = true
			c.HoldInput()
			return used
		}
		used += size
		if fault := c.frame(f); fault != nil {
			c.fail(fault)
		}
	}
	return len(data)
}

// frame handles one frame, and returns a fault that ends the connection.
func (c *connection) frame(f codec091.Frame) *fault {
	switch {
	case c.phase > running:
		c.frameWhileClosing(f)
		return nil
	case f.Type == codec091.FrameHeartbeat && f.Channel != 0:
		return faultf(codec091.UnexpectedFrame, "heartbeat on channel %d", f.Channel)
	case f.Type == codec091.FrameHeartbeat:
		return nil
	case f.Channel != 0 && c.phase == running:
		return c.channelFrame(f)
	case f.Channel != 0:
		return faultf(codec091.ChannelError, "frame on channel %d before 'connection.open'", f.Channel)
	case f.Type != codec091.FrameMethod:
		return faultf(codec091.UnexpectedFrame, "content frame on channel 0")
	}
	m, fault := parseMethod(f.Payload)
	if fault == nil {
		fault = c.method(m)
	}
	return fault.causedBy(methodOf(f))
}

// methodOf returns 0 unless f is a method frame.
func methodOf(f codec091.Frame) codec091.MethodID {
	if f.Type != codec091.FrameMethod {
		return 0
	}
	return codec091.PeekMethod(f.Payload)
}

func parseMethod(payload []byte) (codec091.Method, *fault) {
	m, err := codec091.ParseMethod(payload)
	if errors.Is(err, codec091.ErrUnknownMethod) {
		return nil, faultf(codec091.NotImplemented, "%v", err)
	}
	return m, malformed(err)
}

func (c *connection) method(m codec091.Method) *fault {
	if m.ID() == codec091.IDConnectionClose {
		c.clientClosed = true
		c.drain()
		return nil
	}
	if c.phase != running {
		return c.handshake(m)
	}
	if m.ID() != codec091.IDConnectionUpdateSecret {
		return faultf(codec091.ChannelError, "unexpected method in connection state running: %v on channel 0", m.ID())
	}
	return c.updateSecret(m.(*codec091.ConnectionUpdateSecret))
}

func (c *connection) frameWhileClosing(f codec091.Frame) {
	if f.Channel != 0 {
		return
	}
	switch id := methodOf(f); {
	case id == codec091.IDConnectionClose && c.phase == draining:
		c.clientClosed = true
	case id == codec091.IDConnectionClose:
		c.send(0, &codec091.ConnectionCloseOK{})
		c.hangUp()
	case id == codec091.IDConnectionCloseOK && c.phase == awaitCloseOK:
		c.hangUp()
	}
}

func (c *connection) send(channel uint16, m codec091.Method) {
	c.Out = codec091.AppendMethod(c.Out, channel, m)
}

// Perform implements protocol.Handler.
func (c *connection) Perform(e *command.Effect) {
	if c.phase > draining {
		return
	}
	if e.Channel == 0 {
		c.performOwn(e)
		return
	}
	if c.lastOutput == nil || c.lastOutput.id != e.Channel {
		c.lastOutput = c.byID[e.Channel]
	}
	if c.lastOutput != nil {
		c.lastOutput.perform(e)
	}
}

func (c *connection) performOwn(e *command.Effect) {
	switch {
	case e.Kind == command.Blocked:
		c.setAlarm(e.Reply.Name)
	case e.Kind == command.Failed && c.opened:
		c.abort(faultf(codec091.ConnectionForced, "%s", e.Reply.Err.Text))
	case e.Kind == command.Failed:
		c.abort(faultf(codec091.NotAllowed, "%s", e.Reply.Err.Text).causedBy(codec091.IDConnectionOpen))
	case c.opened:
		c.finish()
	default:
		c.opened = true
		if e.Reply.Name == command.LoginsWarn {
			c.Log(zerolog.WarnLevel).Str("vhost", c.login.VHost).Str("user", c.login.Identity.Name).
				Msg("an AMQP 0-9-1 client has logged in to a virtual host that is moving to AMQP 1.0")
		}
		c.send(0, &codec091.ConnectionOpenOK{})
	}
}

func (c *connection) block() {
	if c.wantsBlocked && !c.blocked {
		c.send(0, &codec091.ConnectionBlocked{Reason: c.alarm})
	}
	c.blocked = true
	c.HoldInput()
}

func (c *connection) setAlarm(reason string) {
	c.alarm = reason
	if reason != "" || !c.blocked {
		return
	}
	if c.wantsBlocked {
		c.send(0, &codec091.ConnectionUnblocked{})
	}
	c.blocked = false
	c.ReleaseInput()
}

// KeepAlive implements protocol.Handler.
func (c *connection) KeepAlive() {
	c.Out = codec091.AppendFrame(c.Out, codec091.FrameHeartbeat, 0, nil)
}

// Stop implements protocol.Handler.
func (c *connection) Stop(cause protocol.Cause, reason string) {
	if c.phase <= draining {
		// A close-ok would promise that the client's last acks are stored.
		c.clientClosed = false
		c.abort(faultf(codec091.ConnectionForced, "%s", reason))
	}
	if cause == protocol.TimedOut {
		c.hangUp()
	}
}

// Leave implements protocol.Leaver.
func (c *connection) Leave() {
	for _, ch := range c.byID {
		ch.dropInput()
	}
}

// fail ends the connection once the client has had the answers that it is owed.
func (c *connection) fail(f *fault) {
	switch {
	case c.phase <= running:
		c.fault = f
		c.CloseSoon()
		c.drain()
	case c.phase == awaitCloseOK:
		c.hangUp()
	}
}

func (c *connection) drain() {
	if c.phase != running {
		c.finish()
		return
	}
	c.phase = draining
	c.Submit(&command.CloseConnection{})
}

// abort ends the connection now, and drops the effects that are still to come.
func (c *connection) abort(f *fault) {
	if c.phase == running {
		c.Submit(&command.CloseConnection{})
	}
	c.fault = f
	c.finish()
}

// finish writes the connection's last frames.
func (c *connection) finish() {
	if f := c.fault; f != nil {
		if f.code != codec091.ConnectionForced {
			c.Log(zerolog.WarnLevel).Str("reason", f.text).Msg("closing a connection")
		}
		c.send(0, &codec091.ConnectionClose{Code: f.code, Text: f.text, Cause: f.cause})
	}
	if c.clientClosed {
		c.send(0, &codec091.ConnectionCloseOK{})
	}
	if c.blocked || c.getWaits { // the close-ok is behind the frame that waits
		c.ReleaseInput()
	}
	c.phase = awaitCloseOK
	c.CloseSoon()
	if c.clientClosed || c.garbled {
		c.hangUp()
	}
}

func (c *connection) hangUp() {
	c.phase = closed
	c.Close()
}
