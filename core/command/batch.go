package command

import "github.com/tandemq/tandemq/core/codec"

// A Batch is a run of commands from one connection, or from a node if Conn is 0.
type Batch struct {
	Conn     ConnID
	Commands []Command
}

// Walk encodes or decodes the batch.
func (b *Batch) Walk(w *codec.Walker) {
	codec.Uint(w, &b.Conn)
	var previous *Publish
	codec.List(w, &b.Commands, func(c *Command) {
		if !walkNumber(w, c) {
			return
		}
		least := 0
		if p, ok := (*c).(*Publish); ok {
			least = p.Message.Size()
			if previous != nil && w.Reading() { // lets equal names share one string
				p.Message.Exchange, p.Message.RoutingKey = previous.Message.Exchange, previous.Message.RoutingKey
			}
			previous = p
		}
		w.RecordOf(least, func() { (*c).Walk(w) })
	})
}

// commandOverhead stands for the memory that a command takes without its messages.
const commandOverhead = 160

// Cost is roughly the memory that the batch holds until it is applied.
func (b *Batch) Cost() int {
	cost := len(b.Commands) * commandOverhead
	for _, c := range b.Commands {
		switch c := c.(type) {
		case *Publish:
			cost += c.Message.Size()
		case *Import:
			cost += len(c.Steps) * commandOverhead
		case *Commit:
			for _, p := range c.Publishes {
				cost += commandOverhead + p.Message.Size()
			}
		}
	}
	return cost
}
