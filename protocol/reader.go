package protocol

import (
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/rs/zerolog"

	"github.com/tandemq/tandemq/protocol/spool"
)

const (
	// smallRead is the buffer that a quiet connection waits with.
	smallRead = 1 << 10
	// crowdedRead is that of a busy one, while the node has no larger one to lend.
	crowdedRead = 8 << 10
	// linger is how long a reader waits with a borrowed buffer.
	linger = 20 * time.Millisecond
	// maxHandshakeFrame is the most that is held for a client that has not opened its connection.
	maxHandshakeFrame = 64 << 10
	// maxUnsentAnswers stops reading from a client that does not read its answers.
	// Beyond ownAnswers, the memory that they take must also fit the node's budget.
	maxUnsentAnswers = 8 << 20
	ownAnswers       = 64 << 10
)

// A readBuffer holds what has been read and not yet used.
type readBuffer struct {
	pending []byte
	// small is the connection's own. Unless borrowed is set, no other is from the pool.
	small    []byte
	borrowed bool
	budget   *spool.Budget
}

// moveTo puts rest in another buffer, and gives back one that was borrowed.
func (r *readBuffer) moveTo(buffer, rest []byte) {
	old := r.pending
	r.pending = append(buffer, rest...)
	if r.borrowed {
		putBuffer(old)
		r.budget.Give(bufferSize)
	}
	r.borrowed = false
}

// discard drops the bytes that were used, and makes room for more.
func (r *readBuffer) discard(used int, open bool) {
	size, rest := cap(r.pending), r.pending[used:]
	wantsMore := open && len(r.pending) == size && size < bufferSize
	switch {
	case wantsMore && r.budget.Take(bufferSize):
		r.moveTo(getBuffer(), rest)
		r.borrowed = true
	case wantsMore && size < crowdedRead:
		r.moveTo(make([]byte, 0, crowdedRead), rest)
	case len(rest) == size: // the handler bounds a frame
		r.moveTo(make([]byte, 0, 2*size), rest)
	case used > 0:
		r.pending = append(r.pending[:0], rest...)
	}
}

func (c *Conn) readLoop(header string) {
	r := readBuffer{small: make([]byte, 0, smallRead), budget: &c.spool().ReadBuffers}
	r.moveTo(r.small, []byte(header))
	defer r.moveTo(nil, nil)
	for err := error(nil); ; {
		used, open := c.input(r.pending, err)
		c.flushUnwoken()
		if !open {
			return
		}
		// However long this waits, the client's silence counts only from the next read.
		if c.id != 0 {
			c.Config.Log.Admit(c.id)
		}
		r.discard(used, c.id != 0)
		err = c.read(&r)
	}
}

// read adds to what is pending. When the client pauses, it moves that to a buffer
// that fits it.
func (c *Conn) read(r *readBuffer) (err error) {
	deadline, had := c.readDeadline(), len(r.pending)
	if need := 2 * had; c.id != 0 && cap(r.pending) > max(smallRead, need) {
		r.pending, err = c.readBy(time.Now().Add(linger), r.pending)
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
		if len(r.pending) > had {
			return nil
		}
		fitting := r.small
		if need > smallRead {
			fitting = make([]byte, 0, need)
		}
		r.moveTo(fitting, r.pending)
	}
	r.pending, err = c.readBy(deadline, r.pending)
	return err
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
		if c.tapes > 0 {
			used += c.parseInTurn(data[used:])
		} else {
			used += c.parse(data[used:])
		}
		again = c.holding && !c.stopping
		for !c.closed && (c.holding && !c.stopping || !c.reserveAnswers()) {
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

func (c *Conn) parse(data []byte) (used int) {
	before := len(c.Out)
	used = c.handler.Input(data)
	if len(c.Out) > before {
		c.answered += len(c.Out) - before
		c.inbox.wakeWriter()
	}
	return used
}

// parseInTurn is parse for a connection with input on tape, which a small frame may
// bring back to memory. Such connections take turns, and only while the log has room.
func (c *Conn) parseInTurn(data []byte) (used int) {
	loading := &c.spool().Loading
	c.mu.Unlock()
	c.Config.Log.Admit(c.id)
	loading.Lock()
	defer loading.Unlock()
	c.Config.Log.Admit(0) // for the node: a wait for this connection alone would hold up the others
	c.mu.Lock()
	if !c.closed {
		used = c.parse(data)
		c.flushCommands()
	}
	return used
}

// reserveAnswers reports whether the answers that the client has not read are within bounds.
func (c *Conn) reserveAnswers() bool {
	// The messages of returns and gets can go to the scratch file. The rest cannot.
	need := max(c.answered+int(c.inbox.replies.Load())-ownAnswers, 0)
	if c.closed {
		need = 0
	}
	if need < c.unread {
		c.spool().Answers.Give(c.unread - need)
	}
	if need > c.unread && !c.spool().Answers.Take(need-c.unread) {
		return false
	}
	c.unread = need
	return c.answered+int(c.inbox.answers.Load()) <= maxUnsentAnswers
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
