package protocol

import "github.com/tandemq/tandemq/core/command"

const (
	// A busy channel's window grows, by up to maxChannelGrowth. A connection's
	// channels share maxConnGrowth, so many stalled ones hold little each.
	maxChannelGrowth = 2 << 20
	maxConnGrowth    = 8 << 20
)

// A Window reopens one channel's byte window as its deliveries are written.
// The zero value is ready for use.
type Window struct{ unreturned, growth int }

// Sent accounts for a Delivered effect that has been written to Out, or dropped.
func (w *Window) Sent(c *Conn, e *command.Effect) { w.Reopen(c, e.Channel, e.Cost()) }

// Reopen is Sent for a delivery whose message is no longer at hand.
func (w *Window) Reopen(c *Conn, channel command.ChannelID, cost int) {
	w.unreturned += cost
	if w.unreturned < (command.InitialWindow+w.growth)/4 {
		return
	}
	more := min(w.unreturned, maxChannelGrowth-w.growth, maxConnGrowth-c.windowGrowth)
	c.Submit(&command.Grant{Channel: channel, Bytes: uint32(w.unreturned + more)})
	w.unreturned, w.growth, c.windowGrowth = 0, w.growth+more, c.windowGrowth+more
}

// Close gives a closed channel's share back to its connection.
func (w *Window) Close(c *Conn) {
	c.windowGrowth -= w.growth
	*w = Window{}
}

// MaxGets is how many requests for one message each may await their answers on a
// connection. No window bounds those answers, and each may be of the largest size.
func (c *Conn) MaxGets() int { return max(4, c.spool().Fits(c.Config.Limits.MessageSize)) }
