package broker

import (
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/routing/selector"
)

// A Command is one change to the machine. Once submitted it belongs to the log.
type Command interface {
	// walk encodes or decodes the command's fields.
	walk(w *codec.Walker)
}

// A Batch is a run of commands from one connection, or from a node if Conn is 0.
type Batch struct {
	Conn     ConnID
	Commands []Command
}

// A ChannelID names a channel within its connection. It is never 0, and never reused.
type ChannelID uint32

// On addresses a command to a channel.
type On struct {
	Channel ChannelID
	// Ref is the caller's own, and returns in the Replied or Failed effect.
	Ref uint32
	// Soft keeps the channel open if the command is refused.
	Soft bool
}

// OpenConnection is a connection's first command. It is answered on channel 0
// by Replied, or by Failed if the virtual host does not exist, the user may not
// enter it, or a limit is reached. The caller has checked the user's password.
// The reply's Name is LoginsWarn if the virtual host warns of the client's protocol.
type OpenConnection struct {
	VHost string
	User  string
	// Token, if it is set, gives the rights, and User need not be a stored one.
	Token *Token
	// Trusted is for the broker's own parts, which may do anything.
	Trusted bool
	// Protocol is 0 for a connection that only serves an HTTP request or a part
	// of the broker. No limit counts those.
	Protocol message.Format
	// Peer is the client's address. Client is what the client says of itself.
	Peer   string
	Client message.Table
	// Transport is what operators see of the socket and the handshake, under the
	// names that RabbitMQ's HTTP API gives them.
	Transport message.Table
	// MaxUnsettled caps each channel's unsettled deliveries, whatever its prefetch.
	MaxUnsettled uint32
	// ConsumerTimeout is how long a 0-9-1 client may leave a delivery unsettled,
	// if its queue does not say.
	ConsumerTimeout message.Millis
}

// CloseConnection closes every channel and deletes the connection's exclusive
// queues. It is answered on channel 0 by Replied.
type CloseConnection struct{}

// OpenChannel has no answer, unless it fails at the user's limit.
type OpenChannel struct{ Channel ChannelID }

// CloseChannel is always answered by Replied, even if a refusal has closed the
// channel already. No effect for the channel follows that.
type CloseChannel struct {
	On
	// Suspend keeps a recoverable link, to be resumed.
	Suspend bool
}

// DeclareExchange is answered by Replied.
type DeclareExchange struct {
	On
	Name, Type                             string
	Passive, Durable, AutoDelete, Internal bool
	Args                                   message.Table
}

// DeleteExchange is answered by Replied.
type DeleteExchange struct {
	On
	Name     string
	IfUnused bool
}

// DeclareQueue is answered by Replied, with the queue's name and counts.
type DeclareQueue struct {
	On
	Name                                    string
	Passive, Durable, Exclusive, AutoDelete bool
	// Generated says that the broker chose the name, which may then be reserved.
	Generated bool
	// IfMissing accepts an existing queue, whatever its settings.
	IfMissing bool
	// Temporary deletes the queue once the channel has closed and, if these are
	// set, no consumer or Target is left, and no message is.
	Temporary, WhileLinked, WhileFilled bool
	Args                                message.Table
}

// ReplyQueuePrefix begins the name of a direct reply-to address. Declare one as
// Generated, Temporary and AutoDelete, and consume from it on the same channel.
// Other channels can only publish to it and declare it.
const ReplyQueuePrefix = "amq.rabbitmq.reply-to."

// DeleteQueue is answered by Replied, with the number of messages deleted.
type DeleteQueue struct {
	On
	Name              string
	IfUnused, IfEmpty bool
}

// PurgeQueue is answered by Replied, with the number of messages deleted.
type PurgeQueue struct {
	On
	Name string
}

// Bind adds a binding, or removes it. It is answered by Replied.
type Bind struct {
	On
	Source, Destination, Key string
	ToExchange               bool
	Remove                   bool
	// Only removes the destination's other bindings. A new binding is refused
	// while other channels consume what the old ones bring.
	Only bool
	Args message.Table
}

// Target checks that a queue or an exchange can be published to, and is answered
// by Replied. If the queue is deleted later, the channel fails with ResourceDeleted.
type Target struct {
	On
	Name       string
	IsExchange bool
}

// Publish routes a message by its Exchange and RoutingKey.
type Publish struct {
	On
	// Tag, unless it is 0, asks for a Confirmed effect. A Soft publish that is
	// refused is then confirmed as Refused, and has no Failed effect.
	Tag uint64
	// Mandatory asks for a Returned effect if no queue takes the message.
	Mandatory bool
	// Insert puts the message in the channel's Target queue without routing it.
	// The caller has checked that the user may name any exchange.
	Insert bool
	// Link is nil for most publishes.
	Link    *LinkPublish
	Message message.Message
}

// Consume starts a consumer. Replied comes before its first delivery.
type Consume struct {
	On
	Queue string
	// Consumer names the consumer within its channel, and is not empty.
	Consumer string
	// NoAck removes each message as it is delivered.
	NoAck     bool
	Exclusive bool
	// Prefetch caps the consumer's unsettled deliveries, unless it is 0.
	Prefetch uint32
	// Credited limits deliveries to what Credit commands allow, at first none.
	Credited bool
	// Abandon is the outcome of what is unsettled when the channel closes.
	// The zero value means Fail.
	Abandon Outcome
	// Args are RabbitMQ's consumer arguments, such as x-priority.
	Args message.Table
	// Browse delivers copies, and leaves the messages in the queue.
	Browse bool
	// Filter selects the messages that the consumer gets.
	Filter selector.Spec
	// NotFrom, unless it is 0, filters out the messages with that Origin.
	NotFrom uint64
	// Discard deletes what is filtered out. It suits a subscription's own queue.
	Discard bool
}

// Cancel ends a consumer and leaves its deliveries unsettled. It is answered by
// Replied, with the consumer's name.
type Cancel struct {
	On
	Consumer string
}

// Credit lets a Credited consumer's delivery count, which starts at 0, rise to Limit.
type Credit struct {
	On
	Consumer string
	Limit    uint64
	// Drain raises the count to Limit once nothing more can be delivered, and
	// then sends a Flowed effect.
	Drain bool
	// Echo asks for a Flowed effect at once.
	Echo bool
}

// Grant widens a channel's window. Each delivery narrows it by the effect's
// Cost, and consumers wait while it is shut. It starts at InitialWindow.
type Grant struct {
	Channel ChannelID
	Bytes   uint32
}

// InitialWindow is the bytes that a new channel may be sent before a Grant.
const InitialWindow = 64 << 10

// Prefetch caps the unsettled deliveries of all of a channel's consumers
// together; 0 lifts the cap. It is answered by Replied.
type Prefetch struct {
	On
	Count uint32
}

// Pause stops or resumes a channel's consumers. It is answered by Replied.
type Pause struct {
	On
	Paused bool
}

// Get takes one message. It is answered by a Delivered effect that has a Reply,
// or by Replied if the queue is empty.
type Get struct {
	On
	Queue string
	NoAck bool
}

// An Outcome is what a consumer decided about a delivery.
type Outcome uint8

// The values are stored.
const (
	// Accept removes the message.
	Accept Outcome = iota + 1
	// Reject dead-letters it.
	Reject
	// Release requeues it, and counts no delivery.
	Release
	// Return requeues it and counts a delivery, as basic.nack does.
	Return
	// Fail requeues it and counts a failed delivery, as basic.reject does.
	Fail
)

// Settle decides the unsettled deliveries with tags from First to Last.
type Settle struct {
	On
	First, Last uint64
	Outcome     Outcome
	// Strict refuses the command unless Last is an unsettled tag.
	Strict bool
	// Answer asks for Replied, once the outcome is stored.
	Answer bool
	// Unsent says that the client never got the deliveries, so a browser gets them again.
	Unsent bool
	// Txn, unless it is 0, holds the outcome until that transaction commits.
	// The caller numbers the connection's transactions.
	Txn uint32
	// Annotations are merged into a message that is requeued or rejected.
	Annotations message.Table
}

// Commit applies a transaction's held outcomes and its publishes, whose On, Tag
// and Insert are not used, in one step. It is answered by Replied, after any Returned.
// If one publish is refused or one of its queues is full, none of it happens:
// the transaction is rolled back and the command is refused.
type Commit struct {
	On
	Txn       uint32
	Publishes []*Publish
	// Outcomes refuses the commit if fewer are held, as when one's channel has closed.
	Outcomes uint32
	// NeedsQueues refuses it if a publish to the default exchange finds no queue.
	NeedsQueues bool
}

// Rollback forgets a transaction's held outcomes, which leaves those deliveries
// unsettled. It is answered by Replied.
type Rollback struct {
	On
	Txn uint32
}
