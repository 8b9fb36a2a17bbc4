package protocol

import (
	"container/list"
	"crypto/tls"
	"net"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
)

const (
	// closeGrace is how long a client has to take its last frames and hang up.
	closeGrace = 3 * time.Second
	// trimDelay is how long a connection keeps memory that it needed for a burst.
	trimDelay = time.Second
)

// A Conn is one client's connection. Its exported fields and methods are for
// its Handler, during a call to the handler.
type Conn struct {
	Config *Config
	// Out is the bytes to send. A handler appends to it.
	Out []byte

	// socket is the one that was accepted, or TLS on top of it. Only greet changes it.
	accepted, socket net.Conn
	inbox            inbox
	handshake        *list.Element        // the census guards it
	unwoken          []commandlog.Flusher // the reader's

	// writing is held by whoever writes to the socket, and is taken before mu.
	writing sync.Mutex
	output  output
	stall   stall

	// mu is held around every call to the handler, and guards Out and all below.
	mu            sync.Mutex
	written       sync.Cond // signalled whenever the writer takes Out
	handler       Handler
	id            command.ConnID
	commands      []command.Command
	zeroCopies    []zeroCopy
	zeroCopyBytes int
	atHand        atHand
	lastChannel   command.ChannelID
	converter     Converter
	windowGrowth  int
	answered      int // bytes that Input has added to Out
	unread        int // what the connection has of the spool's Answers
	reserved      int // the client's input that the handler keeps in memory
	tapes         int // those on which it keeps the rest
	postponed     int // the effects in its backlogs, and its remainders
	untilEviction int // the effects that come before it, once evicting is set
	handshakeEnd  time.Time
	idleTimeout   time.Duration
	keepAlive     *time.Timer
	hangUp        *time.Timer
	wrote         bool // since the keep-alive timer last fired
	trimming      bool // trim is due
	holding       bool // Input waits for ReleaseInput
	mayWait       bool // the writer is calling the handler
	unfinished    bool // the handler is owed a Continue
	evicting      bool
	stopping      bool
	closed        bool
}

func newConn(config *Config, socket net.Conn) *Conn {
	c := &Conn{Config: config, accepted: socket, socket: socket, handshakeEnd: time.Now().Add(config.Limits.Handshake)}
	c.written.L = &c.mu
	c.inbox.conn, c.inbox.wake = c, make(chan struct{}, 1)
	return c
}

// Peer is the client's address.
func (c *Conn) Peer() net.Addr { return c.accepted.RemoteAddr() }

// Log starts a log line about this connection.
func (c *Conn) Log(level zerolog.Level) *zerolog.Event {
	return c.Config.Logger.WithLevel(level).Stringer("peer", c.Peer())
}

// Open registers a client that has logged in, submits its first command, and
// lifts the handshake deadline. It fails if the node cannot serve clients now.
// CloseConnection is submitted when the socket closes, if the handler has not.
func (c *Conn) Open(open *command.OpenConnection) error {
	if err := c.Config.census.admit(c); err != nil {
		c.Log(zerolog.WarnLevel).Msg("refused a connection: " + err.Error())
		return err
	}
	id, err := c.Config.Log.Connect(&c.inbox)
	if err != nil {
		return err
	}
	c.id, c.handshakeEnd, open.Peer = id, time.Time{}, c.Peer().String()
	open.Transport = c.describe(open.Transport)
	open.MaxUnsettled = uint32(c.Config.Limits.Unsettled)
	open.ConsumerTimeout = message.Millis(c.Config.Limits.ConsumerTimeout.Milliseconds())
	c.Submit(open)
	return nil
}

// Submit adds a command to the batch that goes to the log when the handler returns.
func (c *Conn) Submit(cmd command.Command) { c.commands = append(c.commands, cmd) }

// OpenChannel submits the opening of a channel in the core, and returns its id.
func (c *Conn) OpenChannel() command.ChannelID {
	c.lastChannel++
	c.Submit(&command.OpenChannel{Channel: c.lastChannel})
	return c.lastChannel
}

// In returns m in the given format. The result is valid until the next call.
func (c *Conn) In(format message.Format, m *message.Message) *message.Message {
	if m.Format == format && len(m.Annotations()) == 0 { // annotations may come from the other protocol
		return m
	}
	if c.converter == nil {
		c.converter = c.Config.NewConverter()
	}
	return c.converter.Convert(m, format)
}

// SetIdleTimeout stops the connection once the client has been silent for d.
func (c *Conn) SetIdleTimeout(d time.Duration) { c.idleTimeout = d }

// SetKeepAlive makes sure that the broker is never silent for longer than d.
// Call it at most once.
func (c *Conn) SetKeepAlive(d time.Duration) {
	c.keepAlive = time.AfterFunc(d/2, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.closed {
			return
		}
		if !c.wrote && len(c.Out) == 0 {
			c.handler.KeepAlive()
			c.inbox.wakeWriter()
		}
		c.wrote = false
		c.keepAlive.Reset(d / 2)
	})
}

// HoldInput stops reading from the client, until ReleaseInput. Input is then
// called again with the bytes that it left.
func (c *Conn) HoldInput() { c.holding = true }

// ReleaseInput undoes HoldInput.
func (c *Conn) ReleaseInput() {
	c.holding = false
	c.written.Broadcast()
}

// Close sends what is in Out and hangs up. The handler is not called again.
func (c *Conn) Close() {
	c.closed = true
	c.CloseSoon()
	c.inbox.wakeWriter()
	c.written.Broadcast()
}

// CloseSoon hangs up shortly, whatever the client does. It bounds the wait for
// the answer to a closing frame.
func (c *Conn) CloseSoon() {
	if c.hangUp == nil {
		c.hangUp = time.AfterFunc(closeGrace, c.cut)
	}
}

// cut closes the socket without a word, which TLS would wait to send.
func (c *Conn) cut() {
	socket := c.accepted
	if secure, ok := socket.(*tls.Conn); ok {
		socket = secure.NetConn()
	}
	_ = socket.Close()
}

func (c *Conn) stop(cause Cause, reason string) {
	switch {
	case c.closed || c.stopping:
	case c.handler == nil:
		c.Close()
	default:
		c.stopping = true
		c.ReleaseInput()
		c.CloseSoon()
		c.handler.Stop(cause, reason)
		c.flushCommands()
	}
}

func (c *Conn) flushCommands() {
	if len(c.commands) == 0 {
		return
	}
	if c.id != 0 {
		c.Config.Log.Submit(command.Batch{Conn: c.id, Commands: c.commands})
	}
	clear(c.commands)
	c.commands = c.commands[:0]
	c.trimSoon()
}

func (c *Conn) trimSoon() {
	if !c.trimming {
		c.trimming = true
		time.AfterFunc(trimDelay, c.trim)
	}
}

// trim drops what has grown with traffic. A busy connection soon has it again.
func (c *Conn) trim() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.trimming, c.commands, c.converter = false, nil, nil
	c.inbox.effects.Trim()
	c.reserveAnswers()
}

// serve runs the connection until it has ended and left the broker.
func (c *Conn) serve() {
	var writer sync.WaitGroup
	header := c.greet()
	writer.Go(c.writeLoop)
	if header != "" {
		c.readLoop(header)
	}
	c.leave()
	writer.Wait()
	c.dropOutput()
	c.discardInput()
	c.hangUp.Stop()
	c.cut()
	c.dropHandler()
}

// dropHandler frees an ended connection's state, since timers still refer to the Conn for a while.
func (c *Conn) dropHandler() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.handler = nil
}

func (c *Conn) leave() {
	c.mu.Lock()
	if h, ok := c.handler.(Leaver); ok {
		h.Leave()
	}
	c.Close()
	c.inbox.effects.Close()
	c.reserveAnswers()
	if c.keepAlive != nil {
		c.keepAlive.Stop()
	}
	c.Submit(&command.CloseConnection{})
	c.flushCommands()
	c.mu.Unlock()
	if c.id != 0 {
		c.Config.Log.Disconnect(c.id)
	}
}
