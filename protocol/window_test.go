package protocol

import (
	"testing"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
)

func TestWindowsNeverStayShutAndGrowWithinBounds(t *testing.T) {
	var c Conn
	windows := make([]Window, 10)
	total := 0
	for i := range windows {
		open := command.InitialWindow // as the core counts it
		for n := range 400 {
			e := command.Effect{Message: &message.Message{Data: make([]byte, n*n%100_000)}}
			open -= e.Cost()
			windows[i].Sent(&c, &e)
			for _, cmd := range c.commands {
				open += int(cmd.(*command.Grant).Bytes)
			}
			c.commands = nil
			if open <= 0 || open > command.InitialWindow+maxChannelGrowth {
				t.Fatalf("channel %d has a window of %d bytes after delivery %d", i, open, n)
			}
		}
		total += open
	}
	if limit := len(windows)*command.InitialWindow + maxConnGrowth; total > limit || total < limit/2 {
		t.Errorf("the windows add up to %d bytes, want nearly %d", total, limit)
	}
	for i := range windows {
		windows[i].Close(&c)
	}
	if c.windowGrowth != 0 {
		t.Errorf("closed channels still hold %d bytes", c.windowGrowth)
	}
}
