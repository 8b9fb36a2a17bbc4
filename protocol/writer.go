package protocol

import (
	"sync"

	"github.com/tandemq/tandemq/core/broker"
)

// writeSize is the output at which the writer stops encoding and writes.
const writeSize = bufferSize / 2

// An inbox holds the effects that the log has released to a connection. The
// core's windows bound the deliveries in it, and the reader bounds the rest.
type inbox struct {
	wake chan struct{}

	mu       sync.Mutex
	effects  []broker.Effect
	spare    []broker.Effect // empty
	answers  int             // the cost of the effects that no window bounds
	eviction string
}

// Receive implements commandlog.Receiver.
func (in *inbox) Receive(effects []broker.Effect) {
	cost := answerCost(effects)
	in.mu.Lock()
	in.effects = append(in.effects, effects...)
	in.answers += cost
	in.mu.Unlock()
	in.wakeWriter()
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

// swap gives back the effects that have been performed, and returns the next.
func (in *inbox) swap(done []broker.Effect) (next []broker.Effect, eviction string) {
	cost := answerCost(done)
	clear(done)
	in.mu.Lock()
	defer in.mu.Unlock()
	in.answers -= cost
	if done != nil {
		in.spare = done[:0]
	}
	if len(in.effects) > 0 {
		next, in.effects, in.spare = in.effects, in.spare, nil
	}
	return next, in.eviction
}

func (in *inbox) trim() {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.spare = nil; len(in.effects) == 0 {
		in.effects = nil
	}
}

func (in *inbox) answerBytes() int {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.answers
}

func answerCost(effects []broker.Effect) (cost int) {
	for i := range effects {
		if e := &effects[i]; e.Kind != broker.Delivered || e.Reply != nil {
			cost += e.Cost()
		}
	}
	return cost
}

func (c *Conn) writeLoop() {
	var (
		effects []broker.Effect
		next    int
	)
	for range c.inbox.wake {
		for {
			var eviction string
			if next == len(effects) {
				effects, eviction = c.inbox.swap(effects)
				next = 0
			}
			out, performed, closed := c.encode(effects[next:], eviction)
			next += performed
			if !c.write(out, closed) {
				return
			}
			if len(effects) == 0 {
				break
			}
		}
	}
}

// encode performs effects until there is enough to write, and takes the output.
func (c *Conn) encode(effects []broker.Effect, eviction string) (out []byte, performed int, closed bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(effects) > 0 && cap(c.Out) < bufferSize {
		c.Out = append(getBuffer(), c.Out...)
	}
	for ; performed < len(effects) && !c.closed && len(c.Out) < writeSize; performed++ {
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
	return out, performed, c.closed
}

// write reports whether the connection can take more.
func (c *Conn) write(out []byte, last bool) bool {
	var err error
	if len(out) > 0 {
		_, err = c.socket.Write(out)
	}
	putBuffer(out)
	if err != nil {
		c.abandonOutput()
		return false
	}
	if last {
		if socket, ok := c.socket.(interface{ CloseWrite() error }); ok {
			_ = socket.CloseWrite()
		}
	}
	return !last
}

// abandonOutput ends a connection whose socket takes no more.
func (c *Conn) abandonOutput() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.Close()
}
