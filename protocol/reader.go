package protocol

import (
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/rs/zerolog"
)

const (
	// smallRead is the buffer that a quiet connection waits with.
	smallRead = 1 << 10
	// linger is how long a reader waits with a borrowed buffer.
	linger = 20 * time.Millisecond
	// maxHandshakeFrame is the most that is held for a client that has not opened its connection.
	maxHandshakeFrame = 64 << 10
	// maxUnsentAnswers stops reading from a client that does not read its answers.
	maxUnsentAnswers = 8 << 20
)

func (c *Conn) readLoop(header string) {
	small := make([]byte, 0, smallRead)
	pending := append(small, header...)
	for err := error(nil); ; {
		used, open := c.input(pending, err)
		c.flushUnwoken()
		if !open {
			return
		}
		if c.id != 0 {
			c.Config.Log.Admit()
		}
		switch rest := pending[used:]; {
		case len(pending) == cap(pending) && cap(pending) < bufferSize && c.id != 0:
			pending = append(getBuffer(), rest...)
		case len(rest) == cap(pending): // the handler bounds a frame
			pending = append(make([]byte, 0, 2*len(rest)), rest...)
		case used > 0:
			pending = append(pending[:0], rest...)
		}
		pending, err = c.read(pending, small)
	}
}

// read adds to pending. When the client pauses, it moves what is there to a
// buffer that fits it.
func (c *Conn) read(pending, small []byte) ([]byte, error) {
	deadline := c.readDeadline()
	if need := 2 * len(pending); c.id != 0 && cap(pending) > max(smallRead, need) {
		filled, err := c.readBy(time.Now().Add(linger), pending)
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return filled, err
		}
		if len(filled) > len(pending) {
			return filled, nil
		}
		if need > smallRead {
			small = make([]byte, 0, need)
		}
		pending = append(small, pending...)
		putBuffer(filled)
	}
	return c.readBy(deadline, pending)
}

func (c *Conn) readBy(deadline time.Time, pending []byte) ([]byte, error) {
	_ = c.socket.SetReadDeadline(deadline)
	n, err := c.socket.Read(pending[len(pending):cap(pending)])
	return pending[:len(pending)+n], err
}

// input hands the result of one read to the handler.
func (c *Conn) input(data []byte, err error) (used int, open bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for again := true; again && !c.closed; {
		before := len(c.Out)
		used += c.handler.Input(data[used:])
		if len(c.Out) > before {
			c.answered += len(c.Out) - before
			c.inbox.wakeWriter()
		}
		again = c.holding && !c.stopping
		for !c.closed && (c.holding && !c.stopping || c.answered+c.inbox.answerBytes() > maxUnsentAnswers) {
			c.flushCommands()
			c.written.Wait()
		}
	}
	c.takeShortcut()
	c.flushCommands()
	switch {
	case c.closed:
	case errors.Is(err, os.ErrDeadlineExceeded):
		c.giveUp(c.lateness())
	case c.id == 0 && len(data)-used >= maxHandshakeFrame:
		c.giveUp(fmt.Sprintf("a frame is over %d bytes before the connection is open", maxHandshakeFrame))
	}
	return used, err == nil && !c.closed
}

func (c *Conn) readDeadline() time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.handshakeEnd.IsZero() && c.idleTimeout > 0 {
		return time.Now().Add(c.idleTimeout)
	}
	return c.handshakeEnd
}

// lateness words a missed read deadline.
func (c *Conn) lateness() string {
	if c.handshakeEnd.IsZero() {
		return fmt.Sprintf("nothing was received for %v", c.idleTimeout)
	}
	return fmt.Sprintf("the connection was not opened within %v", c.Config.Limits.Handshake)
}

// giveUp tells the client the reason, and awaits no answer.
func (c *Conn) giveUp(reason string) {
	c.Log(zerolog.InfoLevel).Msg("closing a connection: " + reason)
	c.stop(TimedOut, reason)
	c.Close()
}

// discardInput reads until the client hangs up. Closing a socket with unread
// input resets it, and the client might then never see the last frame.
func (c *Conn) discardInput() {
	_ = c.socket.SetReadDeadline(time.Time{})
	_, _ = io.Copy(io.Discard, c.socket)
}
