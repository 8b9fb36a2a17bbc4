// Package amqp10 is the broker's side of an AMQP 1.0 connection.
//
// It turns frames into commands and effects into frames, and never waits for
// the core. Each link is one channel of the core, which owns credit and
// unsettled messages. Sessions exist only here: they hold the frame windows and
// map delivery ids to the core's tags.
//
// A transaction's messages wait here, and go to the core in its commit. What a
// suspended link has left unsettled is the core's, so any node can resume it.
//
// An attach, detach, end or close is answered once the core has answered, so a
// client that has the answer can rely on all that it sent before. A fault ends
// the smallest thing that it spoils: a delivery, link, session or connection.
//
// This package is not an API.
package amqp10

import (
	"errors"
	"hash/fnv"
	"math"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

const (
	// minIdleTimeout is the shortest that a client may ask the broker to keep to.
	minIdleTimeout = 20 * time.Millisecond
	// maxEarlyAnswers bounds the answers to frames that were pipelined behind open.
	maxEarlyAnswers = 1 << 20
)

// A phase is what a connection is waiting for.
type phase uint8

const (
	awaitHeader phase = iota
	awaitSASLInit
	awaitSASLResponse
	awaitHeaderAfterSASL
	awaitOpen
	running
	// closing follows the client's close, until the core has stored its last outcomes.
	closing
	closed
)

type connection struct {
	conn    *protocol.Conn
	limits  *protocol.Limits
	decoder codec10.Decoder
	phase   phase
	login   *protocol.Login
	user    string

	// What the client said in open.
	container string
	vhost     string
	// origin stands for the container in the messages that it publishes.
	origin     uint64
	frameSize  int
	channelMax uint16
	idle       time.Duration

	// out points at early until open has been answered, and then at conn.Out.
	out      *[]byte
	early    []byte
	openSent bool

	sessions    map[uint16]*session // by the client's channel
	channels    numbers[uint16]     // the broker's channels
	links       map[command.ChannelID]*link
	lastSession uint32
	// refusedLinks counts those whose detach the client has not answered.
	refusedLinks int
	// paused are the sessions whose backlogs wait for Continue.
	paused []*session

	transactions map[uint32]*transaction
	lastTxn      uint32
	// transacts is set once the client has attached a coordinator.
	transacts bool
	// posted is the size of the messages in open transactions.
	posted int

	// blocked takes the publishers' credit. If one goes on regardless, input is held.
	blocked, held bool
	whileBlocked  int // the bytes published since
	// unfinished is the size of the messages that have only partly arrived.
	unfinished int
	// run changes whenever a submitted Settle may no longer be extended.
	run uint64
	// tag is the delivery tag that is being written.
	tag [tagSize]byte
}

// New returns the handler of a connection that began with an AMQP 1.0 or SASL header.
func New(conn *protocol.Conn) protocol.Handler {
	c := &connection{
		conn:      conn,
		limits:    &conn.Config.Limits,
		frameSize: codec10.MinMaxFrameSize,
		sessions:  map[uint16]*session{},
		links:     map[command.ChannelID]*link{},
	}
	c.out = &c.early
	return c
}

// Input implements protocol.Handler.
func (c *connection) Input(data []byte) (used int) {
	used = c.input(data)
	c.decoder = codec10.Decoder{} // it points into data, which an idle connection must not keep
	return used
}

func (c *connection) input(data []byte) (used int) {
	c.run++
	for c.phase < closing {
		if c.held {
			return used
		}
		rest := data[used:]
		if c.phase == awaitHeader || c.phase == awaitHeaderAfterSASL {
			if len(rest) < len(codec10.HeaderAMQP) {
				return used
			}
			used += len(codec10.HeaderAMQP)
			c.onHeader(string(rest[:len(codec10.HeaderAMQP)]))
			continue
		}
		frame, size, err := codec10.ParseFrame(rest, uint32(c.limits.FrameSize))
		if err != nil {
			c.fail(wireError(err))
			break
		}
		if size > len(rest) {
			return used
		}
		used += size
		c.onFrame(frame)
		if len(c.early) > maxEarlyAnswers {
			c.fail(codec10.Errorf(codec10.ResourceLimitExceeded,
				"the answers to frames sent ahead of the broker's open are over %d bytes", maxEarlyAnswers))
		}
	}
	return len(data)
}

func (c *connection) onFrame(frame codec10.Frame) {
	want := codec10.FrameAMQP
	if c.phase < awaitOpen {
		want = codec10.FrameSASL
	}
	if frame.Type != want {
		c.fail(codec10.Errorf(codec10.FramingError, "expected a frame of type %d, found type %d", want, frame.Type))
		return
	}
	if len(frame.Body) == 0 {
		return
	}
	body, payload, err := c.decoder.Decode(frame.Body)
	switch {
	case err != nil:
		c.fail(wireError(err))
	case c.phase == running:
		c.onPerformative(frame.Channel, body, payload)
	case c.phase < awaitOpen:
		c.onSASL(body)
	default:
		c.onOpen(body)
	}
}

func (c *connection) onOpen(body codec10.Composite) {
	open, ok := body.(*codec10.Open)
	if !ok {
		c.fail(codec10.Errorf(codec10.IllegalState, "the first frame of a connection must be open"))
		return
	}
	frameSize := open.MaxFrameSize.Or(math.MaxUint32)
	if frameSize < codec10.MinMaxFrameSize {
		c.fail(codec10.Errorf(codec10.InvalidField,
			"max-frame-size is %d, and the least allowed is %d", frameSize, codec10.MinMaxFrameSize))
		return
	}
	c.container, c.channelMax = open.ContainerID, open.ChannelMax.Or(math.MaxUint16)
	c.frameSize = int(min(frameSize, uint32(c.limits.FrameSize)))
	c.idle = time.Duration(open.IdleTimeout) * time.Millisecond
	if c.idle != 0 && c.idle < minIdleTimeout {
		c.fail(codec10.Errorf(codec10.InvalidField,
			"idle-time-out is %v, and the least allowed is %v", c.idle, minIdleTimeout))
		return
	}
	vhost, named := strings.CutPrefix(open.Hostname, "vhost:")
	if !named {
		vhost = "/"
	}
	hash := fnv.New64a()
	_, _ = hash.Write([]byte(c.container))
	c.vhost, c.origin = vhost, max(hash.Sum64(), 1)
	client, _ := codec10.ToNeutral(open.Properties).(message.Table)
	err := c.enter(&command.OpenConnection{
		VHost:    vhost,
		Protocol: message.AMQP10,
		Client:   client.With("container-id", open.ContainerID),
	})
	if err != nil {
		c.fail(codec10.Errorf(codec10.ConnectionForced, "%v", err))
		return
	}
	c.phase = running
	// The standard asks for twice the patience that is announced.
	c.conn.SetIdleTimeout(2 * c.limits.Heartbeat)
}

// sendOpen answers the client's open. If a close is to follow, it says so in
// the way that Qpid's clients understand.
func (c *connection) sendOpen(refused bool) {
	config := c.conn.Config
	open := codec10.Open{
		ContainerID:         config.Node,
		MaxFrameSize:        codec10.Some(uint32(c.limits.FrameSize)),
		ChannelMax:          codec10.Some(c.ownChannelMax()),
		IdleTimeout:         uint32(c.limits.Heartbeat.Milliseconds()),
		OfferedCapabilities: []codec10.Symbol{"ANONYMOUS-RELAY", "DELAYED_DELIVERY", "SHARED-SUBS", "LINK_PAIR_V1_0"},
		Properties: codec10.Map{
			{Key: codec10.Symbol("product"), Value: protocol.Product},
			{Key: codec10.Symbol("version"), Value: protocol.CompatibleVersion},
			{Key: codec10.Symbol("tandemq_version"), Value: config.Version},
			{Key: codec10.Symbol("platform"), Value: "Go"},
			{Key: codec10.Symbol("node"), Value: config.Node},
		},
	}
	if refused {
		open.Properties = append(open.Properties,
			codec10.Entry{Key: codec10.Symbol("amqp:connection-establishment-failed"), Value: true})
		c.early = nil
	}
	c.conn.Out = append(codec10.AppendFrame(c.conn.Out, 0, &open, nil), c.early...)
	c.out, c.early, c.openSent = &c.conn.Out, nil, true
}

func (c *connection) ownChannelMax() uint16 { return uint16(min(c.limits.Channels-1, math.MaxUint16)) }

func (c *connection) onPerformative(channel uint16, body codec10.Composite, payload []byte) {
	switch body := body.(type) {
	case *codec10.Begin:
		c.onBegin(channel, body)
	case *codec10.Close:
		c.logPeerError("connection", body.Error)
		c.stopDeliveries()
		c.submit(&command.CloseConnection{})
		c.phase = closing
	case *codec10.Transfer, *codec10.Disposition, *codec10.Flow, *codec10.Attach, *codec10.Detach, *codec10.End:
		if s := c.sessions[channel]; s != nil {
			s.onPerformative(body, payload)
		} else if channel > c.ownChannelMax() {
			c.fail(codec10.Errorf(codec10.FramingError, "a frame arrived on channel %d, channel-max is %d", channel, c.ownChannelMax()))
		} else {
			c.fail(codec10.Errorf(codec10.IllegalState, "channel %d has no session", channel))
		}
	default:
		c.fail(codec10.Errorf(codec10.IllegalState, "an open or SASL frame arrived on a connection that is open"))
	}
}

// stopDeliveries prepares every link for the end of the connection.
func (c *connection) stopDeliveries() {
	c.rollBack(func(*coordinator) bool { return true })
	for _, l := range c.links {
		l.stop()
	}
}

// Leave implements protocol.Leaver.
func (c *connection) Leave() {
	c.phase = closed
	c.stopDeliveries()
	for _, l := range c.links {
		if out, ok := l.role.(*outbound); ok {
			l.s.backlog.forget(out)
		}
	}
}

// Perform implements protocol.Handler.
func (c *connection) Perform(e *command.Effect) {
	c.run++
	switch {
	case e.Channel != 0:
		if l := c.links[e.Channel]; l != nil {
			l.perform(e)
		}
	case e.Kind == command.Failed:
		c.fail(refusal(e.Reply.Err))
	case e.Kind == command.Blocked:
		c.block(e.Reply.Name != "")
	case !c.openSent:
		c.sendOpen(false)
		if c.idle > 0 {
			c.conn.SetKeepAlive(c.idle / 2)
		}
	default:
		c.send(0, &codec10.Close{})
		c.hangUp()
	}
}

// KeepAlive implements protocol.Handler.
func (c *connection) KeepAlive() { c.conn.Out = codec10.AppendKeepAlive(c.conn.Out) }

// Stop implements protocol.Handler.
func (c *connection) Stop(cause protocol.Cause, reason string) {
	condition := codec10.ConnectionForced
	if cause == protocol.TimedOut {
		condition = codec10.ResourceLimitExceeded
	}
	c.close(codec10.Errorf(condition, "%s", reason))
}

// fail ends the connection because of something that the client did.
func (c *connection) fail(err *codec10.Error) {
	c.logError("connection", err)
	c.close(err)
}

func (c *connection) close(err *codec10.Error) {
	if c.phase >= awaitOpen && c.phase != closed {
		if !c.openSent {
			c.sendOpen(true)
		}
		c.send(0, &codec10.Close{Error: c.shortened(err)})
	}
	c.hangUp()
	c.stopDeliveries()
}

func (c *connection) hangUp() {
	c.phase = closed
	c.conn.Close()
}

// send writes a frame that has no payload.
func (c *connection) send(channel uint16, body codec10.Composite) {
	if c.phase == closed {
		return
	}
	mark := len(*c.out)
	*c.out = codec10.AppendFrame(*c.out, channel, body, nil)
	if size := len(*c.out) - mark; size > c.frameSize {
		*c.out = (*c.out)[:mark]
		c.fail(codec10.Errorf(codec10.FrameSizeTooSmall,
			"an answer needs a frame of %d bytes, and the client's max-frame-size is %d", size, c.frameSize))
	}
}

func (c *connection) submit(commands ...command.Command) {
	c.run++
	for _, cmd := range commands {
		c.conn.Submit(cmd)
	}
}

func (c *connection) logError(scope string, err *codec10.Error) {
	c.conn.Log(zerolog.InfoLevel).Str("error", clip(err.Error(), maxDescription)).Msg("ending an AMQP 1.0 " + scope)
}

func (c *connection) logPeerError(scope string, err *codec10.Error) {
	if err != nil {
		c.conn.Log(zerolog.InfoLevel).Str("error", clip(err.Error(), maxDescription)).
			Msg("the client ended an AMQP 1.0 " + scope + " with an error")
	}
}

// wireError returns a failure of the codec as it is sent to the client.
func wireError(err error) *codec10.Error {
	if e, ok := errors.AsType[*codec10.Error](err); ok {
		return e
	}
	return codec10.Errorf(codec10.InternalError, "%v", err)
}
