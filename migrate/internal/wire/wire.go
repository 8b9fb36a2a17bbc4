// Package wire is an AMQP 0-9-1 client with one channel, which hands on a message's
// properties as bytes. Client libraries decode them, and so lose a priority of 0, empty
// strings, cluster_id, the order of headers and some of their types.
//
// One goroutine owns each Conn. This package is not an API.
package wire

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
)

const (
	// Patience bounds the wait for an answer, unless the broker says that it is blocked.
	Patience     = time.Minute
	dialTimeout  = 10 * time.Second
	closeTimeout = 5 * time.Second
	heartbeat    = 20 * time.Second
	channel      = 1
	flushSize    = 64 << 10
	maxFrame     = 16 << 20
	maxBody      = 512 << 20 // the most that either broker can be set to take
)

// ErrIdle is the end of a wait in which nothing came.
var ErrIdle = errors.New("the broker does not answer")

// A Refusal is the broker's reason for closing the channel or the connection.
type Refusal struct {
	Code codec091.ReplyCode
	Text string
}

func (r *Refusal) Error() string { return r.Text }

// Config says where and how to connect.
type Config struct {
	Addr, User, Password, VHost string
	// TLS is nil for a plain socket.
	TLS        *tls.Config
	Properties message.Table
	// ReadAhead is how many events may wait for Next.
	ReadAhead int
	// OnBlocked is called on another goroutine when the broker stops taking messages.
	OnBlocked func(reason string)
}

// An Event is a method, with its message if it has one.
type Event struct {
	Method           codec091.Method
	Properties, Body []byte
}

// A Conn is a connection.
type Conn struct {
	// Server has the broker's properties.
	Server message.Table

	config   Config
	socket   net.Conn
	end      context.CancelFunc
	writing  sync.Mutex // against the heartbeats
	out      []byte
	frameMax int
	isOpen   bool // the channel

	events  chan Event
	failure error // why events is closed
	blocked atomic.Bool
}

// Greet connects, and reads the broker's properties. The connection breaks when ctx ends.
func Greet(ctx context.Context, config Config) (*Conn, error) {
	plain := &net.Dialer{Timeout: dialTimeout}
	dial := plain.DialContext
	if config.TLS != nil {
		dial = (&tls.Dialer{NetDialer: plain, Config: config.TLS}).DialContext
	}
	socket, err := dial(ctx, "tcp", config.Addr)
	if err != nil {
		return nil, err
	}
	c := &Conn{config: config, socket: socket, out: []byte("AMQP\x00\x00\x09\x01"), events: make(chan Event, config.ReadAhead)}
	ctx, c.end = context.WithCancel(ctx)
	context.AfterFunc(ctx, func() { _ = socket.Close() })
	go c.read(ctx)
	start, err := expect[*codec091.ConnectionStart](c, dialTimeout)
	if err != nil {
		c.end()
		return nil, fmt.Errorf("no AMQP 0-9-1 greeting came: %w", err)
	}
	c.Server = start.ServerProperties
	return c, nil
}

// Dial is Greet, and then logs in to the virtual host.
func Dial(ctx context.Context, config Config) (*Conn, error) {
	c, err := Greet(ctx, config)
	if err != nil {
		return nil, err
	}
	if err := c.logIn(); err != nil {
		c.end()
		return nil, err
	}
	return c, nil
}

func (c *Conn) logIn() error {
	capabilities := message.Table{{Name: "authentication_failure_close", Value: true}, {Name: "connection.blocked", Value: true}, {Name: "basic.nack", Value: true}}
	c.out = codec091.AppendMethod(c.out, 0, &codec091.ConnectionStartOK{
		ClientProperties: c.config.Properties.With("capabilities", capabilities),
		Mechanism:        "PLAIN", Response: "\x00" + c.config.User + "\x00" + c.config.Password, Locale: "en_US",
	})
	tune, err := expect[*codec091.ConnectionTune](c, Patience)
	if err != nil {
		return err
	}
	c.frameMax = max(codec091.MinFrameMax, int(min(cmp.Or(tune.FrameMax, maxFrame), maxFrame)))
	c.out = codec091.AppendMethod(c.out, 0, &codec091.ConnectionTuneOK{ChannelMax: channel, FrameMax: uint32(c.frameMax), Heartbeat: uint16(heartbeat / time.Second)})
	c.out = codec091.AppendMethod(c.out, 0, &codec091.ConnectionOpen{VirtualHost: c.config.VHost})
	_, err = expect[*codec091.ConnectionOpenOK](c, Patience)
	return err
}

func (c *Conn) read(ctx context.Context) {
	defer close(c.events)
	defer c.end()
	go c.beat(ctx)
	for in := (&reader{socket: c.socket, Reader: bufio.NewReaderSize(c.socket, flushSize)}); ; {
		e, err := in.event()
		if err != nil {
			c.failure = fmt.Errorf("the connection to %s broke: %w", c.config.Addr, cmp.Or(context.Cause(ctx), err))
			return
		}
		switch m := e.Method.(type) {
		case *codec091.ConnectionClose:
			c.failure = &Refusal{m.Code, m.Text}
			_ = c.socket.SetWriteDeadline(time.Now().Add(closeTimeout))
			c.write(codec091.AppendMethod(nil, 0, &codec091.ConnectionCloseOK{}))
			return
		case *codec091.ConnectionBlocked:
			c.blocked.Store(true)
			c.config.OnBlocked(m.Reason)
		case *codec091.ConnectionUnblocked:
			c.blocked.Store(false)
		default:
			select {
			case c.events <- e:
			case <-ctx.Done():
				c.failure = context.Cause(ctx)
				return
			}
		}
	}
}

func (c *Conn) beat(ctx context.Context) {
	for ticks := time.Tick(heartbeat / 2); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
			c.write(codec091.AppendFrame(nil, codec091.FrameHeartbeat, 0, nil))
		}
	}
}

// write leaves it to the reader to notice a broken socket, since that also sees the broker's reason.
func (c *Conn) write(frames []byte) {
	c.writing.Lock()
	defer c.writing.Unlock()
	_, _ = c.socket.Write(frames)
}

func (c *Conn) flush() {
	if len(c.out) > 0 {
		c.write(c.out)
	}
	c.out = c.out[:0]
	if cap(c.out) > maxFrame {
		c.out = nil
	}
}

// Send queues a method on the channel, which a Call must have opened. Next sends it.
func (c *Conn) Send(m codec091.Method) { c.out = codec091.AppendMethod(c.out, channel, m) }

// Publish is Send for a message.
func (c *Conn) Publish(exchange, key string, properties, body []byte) {
	c.Send(&codec091.BasicPublish{Exchange: exchange, RoutingKey: key})
	c.out = codec091.AppendContent(c.out, channel, properties, body, c.frameMax)
	if len(c.out) >= flushSize {
		c.flush()
	}
}

// Next sends what is queued, and returns the next event. The error is ErrIdle if none
// comes in time, and a *Refusal if the broker closes the channel or the connection.
func (c *Conn) Next(wait time.Duration) (Event, error) {
	c.flush()
	timer := time.NewTimer(wait)
	defer timer.Stop()
	for wasBlocked := false; ; timer.Reset(wait) {
		select {
		case e, alive := <-c.events:
			if !alive {
				return e, c.failure
			}
			if m, closed := e.Method.(*codec091.ChannelClose); closed {
				c.isOpen = false
				c.Send(&codec091.ChannelCloseOK{})
				return e, &Refusal{m.Code, m.Text}
			}
			return e, nil
		case <-timer.C:
			blocked := c.blocked.Load()
			if !blocked && !wasBlocked {
				return Event{}, ErrIdle
			}
			wasBlocked = blocked
		}
	}
}

func expect[Answer codec091.Method](c *Conn, wait time.Duration) (Answer, error) {
	e, err := c.Next(wait)
	answer, ok := e.Method.(Answer)
	if err == nil && !ok {
		err = Unexpected(e)
	}
	return answer, err
}

// Unexpected is the error for an event that is out of place.
func Unexpected(e Event) error { return fmt.Errorf("the broker sent an unexpected %v", e.Method.ID()) }

// Call opens the channel if it is closed, and returns the answer to a request.
func Call[Answer codec091.Method](c *Conn, request codec091.Method) (answer Answer, err error) {
	if !c.isOpen {
		c.Send(&codec091.ChannelOpen{})
		if _, err := expect[*codec091.ChannelOpenOK](c, Patience); err != nil {
			return answer, err
		}
		c.isOpen = true
	}
	c.Send(request)
	return expect[Answer](c, Patience)
}

// CloseChannel returns once the broker has taken the acknowledgements, and requeues the rest.
func (c *Conn) CloseChannel() error {
	if !c.isOpen {
		return nil
	}
	c.Send(&codec091.ChannelClose{Code: 200})
	for c.isOpen = false; ; {
		e, err := c.Next(Patience)
		if _, done := e.Method.(*codec091.ChannelCloseOK); done || err != nil {
			return err
		}
	}
}

// Close takes its leave, if the broker still listens. C may be nil.
func (c *Conn) Close() {
	if c == nil {
		return
	}
	defer c.end()
	if c.frameMax == 0 || c.blocked.Load() {
		return
	}
	defer time.AfterFunc(closeTimeout, c.end).Stop()
	err := c.CloseChannel()
	for c.out = codec091.AppendMethod(c.out, 0, &codec091.ConnectionClose{Code: 200}); err == nil; {
		var e Event
		e, err = c.Next(closeTimeout)
		if _, done := e.Method.(*codec091.ConnectionCloseOK); done {
			return
		}
	}
}
