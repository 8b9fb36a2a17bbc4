package report

import (
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/routing/selector"
)

// These listings leave out the connections that the HTTP API makes for itself.

// Connections lists the clients' connections, oldest first.
type Connections struct {
	Paged[ConnectionInfo]
	VHost string
}

// Connection asks for one client's connection. The result has the ID 0 if there is none.
type Connection struct {
	Returns[ConnectionInfo]
	ID command.ConnID
}

// A ConnectionInfo describes a client's connection.
type ConnectionInfo struct {
	ID                      command.ConnID
	Node, VHost, User, Peer string
	Protocol                message.Format
	Client, Transport       message.Table
	Since                   message.Millis
	Channels                int
	// Blocked says that an alarm holds publishers.
	Blocked bool
}

// Channels lists channels by connection, each oldest first.
type Channels struct {
	Paged[ChannelInfo]
	VHost string
	// Conn, unless it is 0, is the only connection to list.
	Conn command.ConnID
}

// A ChannelInfo describes a 0-9-1 channel or a 1.0 link.
type ChannelInfo struct {
	ID                uint64
	Connection        ConnectionInfo
	Number            command.ChannelID
	Prefetch          uint32
	Paused            bool
	Unsettled, Staged int
	Traffic           Traffic
	// Link holds if IsLink is set. Target is the queue that it publishes to, if it names one.
	IsLink bool
	Link   command.Attach
	Target string
	// Consumers are the oldest of its ConsumerCount. The query Consumers lists them all.
	Consumers     []ConsumerInfo
	ConsumerCount int
}

// Consumers lists consumers by connection and channel, each oldest first.
type Consumers struct {
	Paged[ConsumerInfo]
	VHost string
	// Conn, unless it is 0, is the only connection to list.
	Conn command.ConnID
	// Channel, unless it is 0, is the ID of the only one of Conn's channels to list.
	Channel uint64
}

// QueueConsumers lists one queue's consumers, oldest first.
type QueueConsumers struct {
	Paged[ConsumerInfo]
	VHost, Queue string
}

// A ConsumerInfo describes a consumer.
type ConsumerInfo struct {
	Connection                ConnectionInfo
	Channel                   command.ChannelID
	Name, VHost, Queue        string
	NoAck, Exclusive, Browses bool
	// Active is false while another is its queue's single active consumer.
	Active              bool
	Prefetch, Unsettled uint32
	// Credit is what a Credited consumer has left.
	Credited bool
	Credit   uint64
	Timeout  message.Millis
	Args     message.Table
	Filter   selector.Spec
}
