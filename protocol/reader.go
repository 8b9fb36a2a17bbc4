package protocol

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/rs/zerolog"
)

const (
	headerSize = 8
	// smallRead is the buffer that a quiet connection waits with.
	smallRead = 2 << 10
	// maxUnsentAnswers stops reading from a client that does not read its answers.
	maxUnsentAnswers = 8 << 20
)

func (c *Conn) readLoop() {
	small := make([]byte, 0, smallRead)
	pending := small
	for {
		n, err := c.socket.Read(pending[len(pending):cap(pending)])
		pending = pending[:len(pending)+n]
		used, open := c.input(pending, err)
		if !open {
			return
		}
		rest := pending[used:]
		switch isSmall := cap(pending) == smallRead; {
		case isSmall && len(pending) == smallRead:
			pending = append(getBuffer(), rest...)
		case len(rest) == cap(pending):
			pending = slices.Grow(rest, len(rest)) // the handler bounds a frame
		case !isSmall && len(rest) == 0 && n < smallRead:
			putBuffer(pending)
			pending = small
		case used > 0:
			pending = append(pending[:0], rest...)
		}
		if c.id != 0 {
			c.Config.Log.Admit()
		}
		_ = c.socket.SetReadDeadline(c.readDeadline())
	}
}

// input hands the result of one read to the handler.
func (c *Conn) input(data []byte, err error) (used int, open bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.handler == nil && !c.closed && len(data) >= headerSize {
		c.negotiate(string(data[:headerSize]))
	}
	for again := c.handler != nil; again && !c.closed; {
		before := len(c.Out)
		used += c.handler.Input(data[used:])
		c.flushCommands()
		if len(c.Out) > before {
			c.answered += len(c.Out) - before
			c.inbox.wakeWriter()
		}
		again = c.holding && !c.stopping
		for !c.closed && (c.holding && !c.stopping || c.answered+c.inbox.answerBytes() > maxUnsentAnswers) {
			c.written.Wait()
		}
	}
	if errors.Is(err, os.ErrDeadlineExceeded) && !c.closed {
		c.timeOut()
	}
	return used, err == nil && !c.closed
}

// negotiate picks the handler, or answers with the nearest supported header.
func (c *Conn) negotiate(header string) {
	switch header {
	case Header091:
		c.handler = c.Config.AMQP091(c)
	case Header10, HeaderSASL:
		c.handler = c.Config.AMQP10(c)
	default:
		c.Log(zerolog.InfoLevel).Str("header", fmt.Sprintf("%q", header)).Msg("unsupported protocol header")
		c.Out = append(c.Out, nearestHeader(header)...)
		c.Close()
	}
}

func nearestHeader(header string) string {
	switch {
	case !strings.HasPrefix(header, "AMQP"):
		return HeaderSASL
	case header[5] == 0 || header[4] == 1: // how 0-8, 0-9 and 0-10 write their versions
		return Header091
	case header[4] == 0:
		return Header10
	}
	return HeaderSASL
}

func (c *Conn) readDeadline() time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.handshakeEnd.IsZero() && c.idleTimeout > 0 {
		return time.Now().Add(c.idleTimeout)
	}
	return c.handshakeEnd
}

func (c *Conn) timeOut() {
	reason := fmt.Sprintf("nothing was received for %v", c.idleTimeout)
	if !c.handshakeEnd.IsZero() {
		reason = fmt.Sprintf("the connection was not opened within %v", c.Config.Limits.Handshake)
	}
	c.Log(zerolog.InfoLevel).Msg("closing a connection: " + reason)
	c.stop(TimedOut, reason)
}

// discardInput reads until the client hangs up. Closing a socket with unread
// input resets it, and the client might then never see the last frame.
func (c *Conn) discardInput() {
	_ = c.socket.SetReadDeadline(time.Time{})
	_, _ = io.Copy(io.Discard, c.socket)
}
