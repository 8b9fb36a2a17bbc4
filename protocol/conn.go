package protocol

import (
	"net"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/tandemq/tandemq/core/broker"
	"github.com/tandemq/tandemq/core/message"
)

// closeGrace is how long a client has to take its last frames and hang up.
const closeGrace = 3 * time.Second

// A Conn is one client's connection. Its exported fields and methods are for
// its Handler, during a call to the handler.
type Conn struct {
	Config *Config
	// Out is the bytes to send. A handler appends to it.
	Out []byte

	socket net.Conn
	inbox  inbox

	// mu is held around every call to the handler, and guards Out and all below.
	mu           sync.Mutex
	written      sync.Cond // signalled whenever the writer takes Out
	handler      Handler
	id           broker.ConnID
	commands     []broker.Command
	lastChannel  broker.ChannelID
	converter    Converter
	windowGrowth int
	answered     int // bytes that Input has added to Out
	handshakeEnd time.Time
	idleTimeout  time.Duration
	keepAlive    *time.Timer
	hangUp       *time.Timer
	wrote        bool // since the keep-alive timer last fired
	holding      bool // Input waits for ReleaseInput
	stopping     bool
	closed       bool
}

func newConn(config *Config, socket net.Conn) *Conn {
	c := &Conn{Config: config, socket: socket, handshakeEnd: time.Now().Add(config.Limits.Handshake)}
	c.written.L = &c.mu
	c.inbox.wake = make(chan struct{}, 1)
	return c
}

// Peer is the client's address.
func (c *Conn) Peer() net.Addr { return c.socket.RemoteAddr() }

// Log starts a log line about this connection.
func (c *Conn) Log(level zerolog.Level) *zerolog.Event {
	return c.Config.Logger.WithLevel(level).Stringer("peer", c.Peer())
}

// Open registers a client that has logged in, submits its first command, and
// lifts the handshake deadline. It fails if the node cannot serve clients now.
// CloseConnection is submitted when the socket closes, if the handler has not.
func (c *Conn) Open(open *broker.OpenConnection) error {
	id, err := c.Config.Log.Connect(&c.inbox)
	if err != nil {
		return err
	}
	c.id, c.handshakeEnd, open.Peer = id, time.Time{}, c.Peer().String()
	c.Submit(open)
	return nil
}

// Submit adds a command to the batch that goes to the log when the handler returns.
func (c *Conn) Submit(command broker.Command) { c.commands = append(c.commands, command) }

// OpenChannel submits the opening of a channel in the core, and returns its id.
func (c *Conn) OpenChannel() broker.ChannelID {
	c.lastChannel++
	c.Submit(&broker.OpenChannel{Channel: c.lastChannel})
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
		c.hangUp = time.AfterFunc(closeGrace, func() { _ = c.socket.Close() })
	}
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

// maxKeptCommands is the largest batch whose slice an idle connection keeps.
const maxKeptCommands = 4096

func (c *Conn) flushCommands() {
	if len(c.commands) == 0 {
		return
	}
	if c.id != 0 {
		c.Config.Log.Submit(broker.Batch{Conn: c.id, Commands: c.commands})
	}
	clear(c.commands)
	if c.commands = c.commands[:0]; cap(c.commands) > maxKeptCommands {
		c.commands = nil
	}
}

// serve runs the connection until it has ended and left the broker.
func (c *Conn) serve() {
	var writer sync.WaitGroup
	writer.Go(c.writeLoop)
	c.readLoop()

	c.mu.Lock()
	if h, ok := c.handler.(Leaver); ok {
		h.Leave()
	}
	c.Close()
	if c.keepAlive != nil {
		c.keepAlive.Stop()
	}
	c.Submit(&broker.CloseConnection{})
	c.flushCommands()
	c.mu.Unlock()
	if c.id != 0 {
		c.Config.Log.Disconnect(c.id)
	}

	writer.Wait()
	c.discardInput()
	c.hangUp.Stop()
	_ = c.socket.Close()
}
