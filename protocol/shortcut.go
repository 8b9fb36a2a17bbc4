package protocol

import (
	"net"
	"slices"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/command"
)

// A lone message on a quiet node is read, applied and written on one goroutine.
// Whenever that would have to wait, it goes the usual way from there.

// shortcutSize bounds the commands that take the shortcut, and the connections that they write to.
const shortcutSize = 2

// isTraffic leaves out the commands that would grow an idle connection's stack.
func isTraffic(cmd command.Command) bool {
	_, publishes := cmd.(*command.Publish)
	_, settles := cmd.(*command.Settle)
	return publishes || settles
}

// takeShortcut applies the commands of one read, if it can. Call flushUnwoken once mu is free.
func (c *Conn) takeShortcut() {
	log, ok := c.Config.Log.(commandlog.Shortcut)
	if !ok || c.id == 0 || len(c.commands) > shortcutSize || !slices.ContainsFunc(c.commands, isTraffic) || c.spool().Short() {
		return
	}
	if c.unwoken == nil {
		c.unwoken = make([]commandlog.Flusher, 0, shortcutSize)
	}
	c.unwoken, ok = log.TryApply(command.Batch{Conn: c.id, Commands: c.commands}, c.unwoken)
	if ok {
		c.commands = slices.Delete(c.commands, 0, len(c.commands))
	}
}

func (c *Conn) flushUnwoken() {
	for _, other := range c.unwoken {
		other.Flush()
	}
	c.unwoken = slices.Delete(c.unwoken, 0, len(c.unwoken))
}

// Flush implements commandlog.Flusher.
func (in *inbox) Flush() {
	if !in.conn.tryWrite() {
		in.wakeWriter()
	}
}

// tryWrite reports whether it has left the writer nothing to do.
func (c *Conn) tryWrite() bool {
	if !c.writing.TryLock() {
		return false
	}
	defer c.writing.Unlock()
	o := &c.output
	socket, plain := c.socket.(*net.TCPConn)
	if !plain || o.buffer != nil || o.more || o.last || !c.mu.TryLock() {
		return false
	}
	c.fillOutput(false)
	c.mu.Unlock()
	if len(o.zeroCopies) > 0 {
		return false
	}
	o.sent = writeWithoutWaiting(socket, o.buffer)
	if o.sent < len(o.buffer) || o.more || o.last {
		return false
	}
	putBuffer(o.buffer)
	*o = output{}
	return true
}
