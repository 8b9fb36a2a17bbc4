package bench

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strconv"
	"sync/atomic"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/cmd/tandemq/internal/client"
)

const (
	maxFrame = 128 << 10
	// writeSize is how much a publisher gathers for one write.
	writeSize = 64 << 10
	// A read buffer doubles from minRead to maxRead while reads fill it.
	minRead, maxRead = 4 << 10, 4 * maxFrame
	clientName       = "tandemq bench"
)

// A connection speaks one protocol, and takes on one of the three roles.
type connection interface {
	asSender(p *Plan, to route) (sender, error)
	asReceiver(p *Plan, queue string) (receiver, error)
	asAdmin() (admin, error)
	base() *wire
}

// A sender numbers its messages from 0. One goroutine sends and flushes, and another listens.
type sender interface {
	send(number uint64, body []byte) error
	flush() error
	// listen reports confirms until the connection ends.
	listen(confirm func(first, last uint64) error) error
}

// A receiver consumes from one queue.
type receiver interface {
	// receive passes on bodies until the connection ends. Whenever it has used up
	// its input, it acknowledges that, and calls pause with the time of its arrival.
	receive(take func(body []byte), pause func(arrived time.Time) error) error
}

// An admin declares and deletes.
type admin interface {
	depth(queue string) (messages uint64, exists bool, err error)
	declareQueue(name, kind string) error
	declareExchange(name, kind string) error
	bind(queue, exchange, key string) error
	deleteQueue(name string) error
	deleteExchange(name string) error
}

// A wire is a socket with buffers. Each write holds whole frames, so any goroutine may write.
type wire struct {
	socket  net.Conn
	raw     net.Conn // beneath TLS
	timeout time.Duration
	// closed ends with the socket.
	closed context.Context
	cut    context.CancelFunc

	buffer []byte
	// in is the part of buffer that has not been parsed.
	in     []byte
	filled time.Time
	// beforeRead, if it is set, is called when in has no whole frame left.
	beforeRead func() error

	out []byte
	// goodbye is the frame that closes the connection.
	goodbye []byte
	leaving atomic.Bool
}

// dial opens a connection, which is cut when ctx ends.
func dial(ctx context.Context, p *Plan, side Side) (connection, error) {
	uri, err := client.ParseURL(side.URL)
	if err != nil {
		return nil, err
	}
	addr := net.JoinHostPort(uri.Host, strconv.Itoa(uri.Port))
	c, err := open(ctx, p, side.Protocol, uri, addr)
	if err != nil {
		return nil, fmt.Errorf("cannot connect to %s as %q: %w", addr, uri.Username, err)
	}
	return c, nil
}

func open(ctx context.Context, p *Plan, protocol client.Protocol, uri amqp091.URI, addr string) (c connection, err error) {
	raw, err := (&net.Dialer{Timeout: p.Timeout}).DialContext(ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	w := &wire{socket: raw, raw: raw, timeout: p.Timeout, buffer: make([]byte, minRead)}
	w.closed, w.cut = context.WithCancel(ctx)
	context.AfterFunc(w.closed, func() { _ = raw.Close() })
	if uri.Scheme == "amqps" {
		config := &tls.Config{}
		if p.TLS != nil {
			config = p.TLS.Clone()
		}
		config.ServerName = uri.Host
		w.socket = tls.Client(raw, config)
	}
	if protocol == client.AMQP10 {
		c, err = open10(w, uri)
	} else {
		c, err = open091(w, uri)
	}
	if err != nil {
		w.cut()
	}
	return c, err
}

func (w *wire) base() *wire { return w }

// ask sends what is in out, and gives the broker the time limit to answer.
func (w *wire) ask() error {
	_ = w.raw.SetDeadline(time.Now().Add(w.timeout))
	return w.flush()
}

// lift removes the time limit, once the run watches over the connection.
func (w *wire) lift() { _ = w.raw.SetDeadline(time.Time{}) }

func (w *wire) flush() error {
	out := w.out
	w.out = out[:0]
	if len(out) == 0 || w.leaving.Load() {
		return nil
	}
	_, err := w.socket.Write(out)
	return w.explain(err)
}

// fill reads until in has that many bytes, which the codecs have held to about maxFrame.
func (w *wire) fill(need int) error {
	if w.beforeRead != nil {
		if err := w.beforeRead(); err != nil {
			return err
		}
	}
	if full := cap(w.in) == len(w.in) && w.in != nil; need > len(w.buffer) || full && len(w.buffer) < maxRead {
		w.buffer = make([]byte, max(need, 2*len(w.buffer)))
	}
	have := copy(w.buffer, w.in)
	n, err := io.ReadAtLeast(w.socket, w.buffer[have:], need-have)
	w.in, w.filled = w.buffer[:have+n], time.Now()
	return w.explain(err)
}

// peek returns the next bytes without using them up.
func (w *wire) peek(n int) (string, error) {
	if len(w.in) < n {
		if err := w.fill(n); err != nil {
			return "", err
		}
	}
	return string(w.in[:n]), nil
}

func (w *wire) explain(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, os.ErrDeadlineExceeded):
		return fmt.Errorf("the broker did not answer within %v (--timeout)", w.timeout)
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return errors.New("the broker hung up")
	}
	return err
}

// leave asks the broker to close the connection. Reads end with its answer, or after patience.
func (w *wire) leave(patience time.Duration) {
	w.leaving.Store(true)
	_ = w.raw.SetDeadline(time.Now().Add(patience))
	_, _ = w.socket.Write(w.goodbye) // the reader meets the same failure
}

// close is leave for a connection that has no reader.
func (w *wire) close() {
	w.leave(min(w.timeout, grace))
	_, _ = w.socket.Read(w.buffer)
	w.cut()
}
