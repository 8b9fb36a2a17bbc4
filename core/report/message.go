package report

import (
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/delay"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/queue"
)

// A Viewer is an open channel of the asker's. Its permission to read is checked
// in the same step in which the messages are read.
type Viewer struct {
	Conn    command.ConnID
	Channel command.ChannelID
}

// Peek asks for a queue's ready messages, in the order of delivery, from a place
// on. It gets fewer than Count if they are many or large.
type Peek struct {
	Returns[Peeked]
	Viewer
	Queue string
	From  queue.Place
	Count int
}

// Peeked is the result of Peek. If there are More, they start at Next.
type Peeked struct {
	Messages []ReadyMessage
	More     bool
	Next     queue.Place
}

// A ReadyMessage is ready in its queue.
type ReadyMessage struct {
	// Place rises in the order of delivery.
	Place       queue.Place
	Message     message.Message
	Redelivered bool
	Failures    uint32
}

// Delayed asks for the messages that wait at a queue or an exchange, from a
// ticket on. It gets fewer than Count if they are many or large.
type Delayed struct {
	Returns[Waiting]
	Viewer
	Name       string
	IsExchange bool
	From       delay.Ticket
	Count      int
}

// Waiting is the result of Delayed. If there are More, they start at Next.
type Waiting struct {
	Messages []WaitingMessage
	More     bool
	Next     delay.Ticket
}

// A WaitingMessage is not due yet.
type WaitingMessage struct {
	delay.Ticket
	Message message.Message
}

// Explain routes a message by its Exchange and keys, and stores nothing. It costs what a publish does.
type Explain struct {
	Returns[Explanation]
	VHost   string
	Message message.Message
}

// An Explanation says where a message would go.
type Explanation struct {
	// Hops are the bindings that match, exchange by exchange. The default
	// exchange's have no ID.
	Hops []BindingInfo
	// Alternates pairs each exchange that matches nothing with its alternate.
	Alternates [][2]string
	// Queues are in the order of their creation.
	Queues []string
	// DelayedAt are the exchanges that would hold it back.
	DelayedAt []string
	Duplicate bool
}
