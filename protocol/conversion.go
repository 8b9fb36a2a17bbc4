package protocol

import (
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
)

// lookBack bounds the search for a report, and in it for a tally, to add to.
const lookBack = 8

// Deliverable returns an effect's message in the given format, as In does. If a
// delivery has to be converted, that is counted in the batch under way.
func (c *Conn) Deliverable(format message.Format, e *command.Effect) *message.Message {
	m := c.In(format, e.Message)
	if e.Message.Format != format && e.Queue != "" {
		c.tally(e.Queue, m.Exchange).Count(format, c.converter.Changes())
	}
	return m
}

func (c *Conn) tally(queue, exchange string) *command.Tally {
	var report *command.Converted
	for i := len(c.commands) - 1; i >= max(len(c.commands)-lookBack, 0) && report == nil; i-- {
		report, _ = c.commands[i].(*command.Converted)
	}
	if report == nil {
		report = new(command.Converted)
		c.Submit(report)
	}
	for i := len(report.Tallies) - 1; i >= max(len(report.Tallies)-lookBack, 0); i-- {
		if t := &report.Tallies[i]; t.Queue == queue && t.Exchange == exchange {
			return t
		}
	}
	report.Tallies = append(report.Tallies, command.Tally{Queue: queue, Exchange: exchange})
	return &report.Tallies[len(report.Tallies)-1]
}
