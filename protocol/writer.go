package protocol

import (
	"sync"

	"github.com/tandemq/tandemq/core/command"
)

// writeSize is the output at which the writer stops encoding and writes.
const writeSize = bufferSize / 2

// An inbox holds the effects that the log has released to a connection. The
// core's windows bound the deliveries in it, and the reader bounds the rest.
type inbox struct {
	conn *Conn
	wake chan struct{}

	mu       sync.Mutex
	effects  []command.Effect
	spare    []command.Effect // empty
	answers  int              // the cost of the effects that no window bounds
	eviction string
}

// Receive implements commandlog.Receiver.
func (in *inbox) Receive(effects []command.Effect) {
	in.Keep(effects)
	in.wakeWriter()
}

// Keep implements commandlog.Flusher.
func (in *inbox) Keep(effects []command.Effect) {
	cost := answerCost(effects)
	in.mu.Lock()
	in.effects = append(in.effects, effects...)
	in.answers += cost
	in.mu.Unlock()
}

// Evict implements commandlog.Receiver.
func (in *inbox) Evict(reason string) {
	in.mu.Lock()
	in.eviction = reason
	in.mu.Unlock()
	in.wakeWriter()
}

func (in *inbox) wakeWriter() {
	select {
	case in.wake <- struct{}{}:
	default:
	}
}

// recycle gives back the effects that have been performed.
func (in *inbox) recycle(done []command.Effect) {
	if done == nil {
		return
	}
	cost := answerCost(done)
	clear(done)
	in.mu.Lock()
	defer in.mu.Unlock()
	in.answers, in.spare = in.answers-cost, done[:0]
}

func (in *inbox) take() (next []command.Effect, eviction string) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if len(in.effects) > 0 {
		next, in.effects, in.spare = in.effects, in.spare, nil
	}
	return next, in.eviction
}

func (in *inbox) trim() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.spare = nil
	if len(in.effects) == 0 {
		in.effects = nil
	}
}

func (in *inbox) answerBytes() int {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.answers
}

func answerCost(effects []command.Effect) (cost int) {
	for i := range effects {
		if e := &effects[i]; e.Kind != command.Delivered || e.Reply != nil {
			cost += e.Cost()
		}
	}
	return cost
}

// output is how far the writer has come.
type output struct {
	effects []command.Effect
	next    int // the first that is not yet performed
	// buffer, unless it is nil, is to be written from sent on. last says that nothing follows it.
	buffer     []byte
	zeroCopies []zeroCopy
	sent       int
	last       bool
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
			c.fillOutput()
			c.mu.Unlock()
		}
		if !c.write() {
			return false
		}
		if len(o.effects) == 0 && !flushed {
			return true
		}
	}
}

// fillOutput needs both locks, and an empty buffer.
func (c *Conn) fillOutput() {
	o := &c.output
	var eviction string
	if o.next == len(o.effects) {
		c.inbox.recycle(o.effects)
		o.effects, eviction = c.inbox.take()
		o.next = 0
	}
	var performed int
	o.buffer, performed = c.encode(o.effects[o.next:], eviction)
	o.next, o.sent, o.last = o.next+performed, 0, c.closed
	o.zeroCopies, c.zeroCopies, c.zeroCopyBytes = c.zeroCopies, nil, 0
}

// encode performs effects until there is enough to write, and takes the output.
func (c *Conn) encode(effects []command.Effect, eviction string) (out []byte, performed int) {
	if len(effects) > 0 && cap(c.Out) < bufferSize {
		c.Out = append(getBuffer(), c.Out...)
	}
	for ; performed < len(effects) && !c.closed && len(c.Out)+c.zeroCopyBytes/4 < writeSize; performed++ {
		c.handler.Perform(&effects[performed])
	}
	if eviction != "" {
		c.CloseSoon()
		if performed == len(effects) {
			c.stop(Forced, eviction)
		}
	}
	c.flushCommands()
	c.trimSoon()
	out, c.Out, c.answered = c.Out, nil, 0
	c.wrote = c.wrote || len(out) > 0
	c.written.Broadcast()
	return out, performed
}

// write reports whether the connection can take more.
func (c *Conn) write() bool {
	o := &c.output
	var err error
	if len(o.zeroCopies) > 0 {
		parts := interleave(o.buffer, o.zeroCopies)
		_, err = parts.WriteTo(c.socket)
	} else if o.sent < len(o.buffer) {
		_, err = c.socket.Write(o.buffer[o.sent:])
	}
	putBuffer(o.buffer)
	o.buffer, o.zeroCopies = nil, nil
	if err != nil {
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
