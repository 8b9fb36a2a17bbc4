package protocol

import (
	"math"

	"github.com/rs/zerolog"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/protocol/spool"
)

// writeSize is the output at which the writer stops encoding and writes.
const writeSize = bufferSize / 2

// output is how far the writer has come.
type output struct {
	// buffer, unless it is nil, is to be written from sent on.
	buffer     []byte
	zeroCopies []zeroCopy
	sent       int
	// more says that there is more to encode, and last that nothing follows the buffer.
	more, last bool
	// permit is set while the writer has one of the spool's.
	permit bool
}

func (c *Conn) writeLoop() {
	for range c.inbox.wake {
		if !c.writeAll() {
			return
		}
	}
}

// writeAll reports whether the connection can take more.
func (c *Conn) writeAll() bool {
	c.writing.Lock()
	defer c.writing.Unlock()
	for o := &c.output; ; {
		flushed := o.buffer != nil
		if !flushed {
			c.mu.Lock()
			c.fillOutput(true)
			c.mu.Unlock()
		}
		if !c.write() {
			return false
		}
		if !o.more && !flushed {
			return true
		}
	}
}

// fillOutput performs effects until there is enough to write, and takes the output.
// It needs both locks, and an empty buffer. Only the writer may wait for the spool.
func (c *Conn) fillOutput(mayWait bool) {
	o := &c.output
	c.mayWait = mayWait
	o.more = c.encode()
	c.mayWait = false
	c.flushCommands()
	c.trimSoon()
	o.buffer, o.sent, o.last = c.Out, 0, c.closed
	o.zeroCopies, c.zeroCopies, c.zeroCopyBytes = c.zeroCopies, nil, 0
	c.Out, c.answered = nil, 0
	c.wrote = c.wrote || len(o.buffer) > 0
	c.written.Broadcast()
}

// encode reports whether it has left anything for the next call.
func (c *Conn) encode() (more bool) {
	in := &c.inbox
	eviction := in.eviction.Load()
	if eviction != nil && !c.evicting {
		c.evicting, c.untilEviction = true, in.effects.Len()
		c.CloseSoon()
	}
	if c.unfinished && !c.closed {
		c.unfinished = false
		c.growOut()
		c.handler.(Continuer).Continue()
	}
	if c.unfinished || c.closed {
		return !c.closed
	}
	var answers answerCount
	performed, left := c.perform(&in.effects, math.MaxInt, func(e *command.Effect) {
		answers.add(e)
		c.growOut()
		c.handler.Perform(e)
	})
	in.countAnswers(answers, -1)
	c.untilEviction -= performed
	if eviction != nil && c.untilEviction <= 0 {
		c.stop(Forced, *eviction)
	}
	return left > 0 || c.unfinished
}

func (c *Conn) growOut() {
	if cap(c.Out) < bufferSize {
		c.Out = append(getBuffer(), c.Out...)
	}
}

// hasRoom reports whether more may be added to Out.
func (c *Conn) hasRoom() bool { return !c.closed && len(c.Out)+c.zeroCopyBytes/4 < writeSize }

// perform hands on a queue's first effects, up to limit and while Out has room.
// It returns how many that were, and how many are left.
func (c *Conn) perform(q *spool.Queue, limit int, each func(*command.Effect)) (performed, left int) {
	for {
		entries, err := q.Take()
		if err != nil {
			c.lose(err)
		}
		if len(entries) == 0 {
			return performed, 0
		}
		n, needsPermit := c.performRun(entries[:min(len(entries), limit-performed)], each)
		performed, left = performed+n, q.Done(n)
		if !needsPermit || !c.mayWait {
			return performed, left
		}
		c.spool().Acquire()
		c.output.permit = true
	}
}

// performRun stops when Out is full, or at a large message for which it has no permit.
func (c *Conn) performRun(entries []spool.Entry, each func(*command.Effect)) (n int, needsPermit bool) {
	for ; n < len(entries) && c.hasRoom(); n++ {
		switch e := &entries[n]; {
		case e.Body == nil:
			each(&e.Effect)
		case c.mayWait && c.output.permit:
			c.performLarge(e, each)
		default:
			return n, true
		}
	}
	return n, false
}

// performLarge gives a message its data back, for the time of the call.
func (c *Conn) performLarge(e *spool.Entry, each func(*command.Effect)) {
	data, err := e.Body.View(0, e.Body.Len())
	if err != nil {
		c.lose(err)
		return
	}
	c.atHand, e.Message.Data = atHand{parcel: e.Body, data: data}, data
	each(&e.Effect)
	c.atHand, e.Message.Data = atHand{}, nil
}

func (c *Conn) releasePermit() {
	if c.output.permit {
		c.output.permit = false
		c.spool().Release()
	}
}

// lose ends a connection whose output cannot be read back. It needs mu.
func (c *Conn) lose(err error) {
	c.Log(zerolog.ErrorLevel).Err(err).Msg("closing a connection whose output is lost")
	c.Close()
}

// write reports whether the connection can take more.
func (c *Conn) write() bool {
	o := &c.output
	if c.send() != nil {
		o.last = true
		c.abandonOutput()
		return false
	}
	if o.last {
		if socket, ok := c.socket.(interface{ CloseWrite() error }); ok {
			_ = socket.CloseWrite()
		}
	}
	return !o.last
}

// abandonOutput ends a connection whose socket takes no more.
func (c *Conn) abandonOutput() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.Close()
}

// dropOutput follows the end of both loops.
func (c *Conn) dropOutput() {
	releaseAll(c.zeroCopies)
	c.zeroCopies = nil
	if c.stall.watched.Load() {
		c.spool().Forget(client{c})
	}
}
