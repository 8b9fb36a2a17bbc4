package protocol

import (
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
)

// epoch lets a stall keep a monotonic time in an integer that is never 0.
var epoch = time.Now().Add(-time.Second)

// A stall says since when a client has taken nothing of what waits for it.
type stall struct {
	// socket is for its socket, and window for the handler's backlogs. Each is the
	// time since epoch, or 0 while nothing waits there.
	socket, window atomic.Int64
	watched        atomic.Bool
}

// progress starts a stall anew: something has begun to wait there, or has been taken.
func (c *Conn) progress(since *atomic.Int64) {
	since.Store(int64(time.Since(epoch)))
	if !c.stall.watched.Load() && !c.stall.watched.Swap(true) {
		c.spool().Watch(client{c})
	}
}

// A client is a connection as the spool sees it.
type client struct{ *Conn }

// StalledSince implements spool.Client.
func (c client) StalledSince() time.Time {
	socket, window := c.stall.socket.Load(), c.stall.window.Load()
	switch {
	case socket == 0 && window == 0:
		return time.Time{}
	case socket == 0 || window == 0:
		return epoch.Add(time.Duration(max(socket, window)))
	}
	return epoch.Add(time.Duration(min(socket, window)))
}

// Abandon implements spool.Client. The client is told only if its socket takes that.
func (c client) Abandon(reason string) {
	go func() {
		c.Log(zerolog.WarnLevel).Msg("closing a connection: " + reason)
		if c.stall.socket.Load() != 0 {
			c.cut()
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		c.stop(Forced, reason)
		c.Close()
		_ = c.socket.SetReadDeadline(time.Now()) // it is the reader that frees what waits
	}()
}
