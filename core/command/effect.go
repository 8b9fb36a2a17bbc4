package command

import (
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

// A Kind says what an effect asks of its connection.
type Kind uint8

const (
	// Delivered hands Message to Consumer under Tag. For a Get, Consumer is
	// empty and Reply counts the messages that are left.
	Delivered Kind = iota + 1
	// Confirmed gives the Verdict on the publishes from Tag to Last. If that is
	// Refused, Reply has the reason.
	Confirmed
	// Returned gives back a Mandatory publish's Message, before its confirm.
	Returned
	// Replied answers a command, with a Reply.
	Replied
	// Failed reports a refusal in Reply.Err. Unless the command was Soft, the
	// channel is now closed; on channel 0, the connection is. Ref is 0 if no
	// command caused it.
	Failed
	// Cancelled says that Consumer has ended, for the reason in Reply.Err.
	Cancelled
	// Flowed reports Consumer's delivery count in Tag and its limit in Last.
	// Reply counts the messages that are ready.
	Flowed
	// Blocked, on channel 0, asks the connection to take no more publishes, for
	// the reason in Reply.Name. If that is empty, it may take them again.
	Blocked
	// Cut hands back the end of a batch, or all of it, in Reply.Rest. So it will be
	// with each batch of the connection until a Resume. Tag counts the commands applied.
	Cut
	// Sliced answers a batch that began with Resume, as Cut does. Rest may be empty.
	Sliced
)

// A Verdict is what became of a publish.
type Verdict uint8

const (
	// Stored by every queue that it was routed to.
	Stored Verdict = iota + 1
	// Unrouted to any queue.
	Unrouted
	// Refused by its exchange or by a queue.
	Refused
)

// An Effect is work for one connection.
type Effect struct {
	Conn    ConnID
	Channel ChannelID
	Kind    Kind
	Verdict Verdict
	// Redelivered says that a consumer may have seen the message before.
	Redelivered bool
	// Settled says that the delivery awaits no outcome.
	Settled bool
	// Failures counts the message's earlier deliveries that were not released.
	Failures uint32
	// Counted says that the queue shows Failures to 0-9-1 consumers.
	Counted bool
	// Resumed says that the delivery was first sent before its link was resumed.
	// If it is also Settled, it has no Message.
	Resumed   bool
	Tag, Last uint64
	// After is the write that must be durable before the effect is performed.
	After    store.Epoch
	Consumer string
	// Queue is the one that a delivery comes from.
	Queue   string
	Message *message.Message
	Reply   *Reply
}

// effectOverhead stands for the memory that an effect and its envelope take.
const effectOverhead = 128

// Cost is roughly the memory that the effect holds until it is written.
func (e *Effect) Cost() int {
	if e.Message == nil {
		return effectOverhead
	}
	return effectOverhead + e.Message.Size()
}

// A Reply carries what only some effects have.
type Reply struct {
	Ref uint32
	// Name is a queue's or a consumer's.
	Name                string
	Messages, Consumers uint64
	Err                 *Error
	// Link answers an Attach that found its link, and Queue a Describe.
	Link  *LinkState
	Queue *QueueDescription
	// Created says that the command made something new.
	Created bool
	// Problems answer an Import.
	Problems []Problem
	// Progress answers a Move.
	Progress *Progress
	// Rest has the commands that Cut or Sliced hands back.
	Rest []Command
}
