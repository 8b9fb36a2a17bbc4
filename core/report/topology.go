package report

import (
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
)

// Queues lists queues by virtual host and name. Like each listing of queues, it leaves out direct reply-to addresses.
type Queues struct {
	Paged[QueueInfo]
	VHost string
}

// QueueSummaries is Queues with only as much as it takes to sort and pick them.
type QueueSummaries struct {
	Paged[QueueSummary]
	VHost string
}

// Queue asks for one queue.
type Queue struct {
	Returns[QueueInfo]
	VHost, Name string
}

// NamedQueues asks for up to PageSize queues, in the order of Names. One that is missing has the ID 0.
type NamedQueues struct {
	Returns[[]QueueInfo]
	Names []Name
}

// A Name is that of a queue or an exchange.
type Name struct{ VHost, Name string }

// A QueueSummary is a queue's name and main counts.
type QueueSummary struct {
	VHost, Name string
	Depth
	Consumers int
}

// A QueueInfo describes a queue.
type QueueInfo struct {
	// ID is never reused, so it tells a queue from an earlier one of the same name.
	ID                             uint64
	VHost, Name, Type              string
	Durable, Exclusive, AutoDelete bool
	Args                           message.Table
	Owner                          command.ConnID
	SingleActive                   bool
	// Policy and OperatorPolicy are names, and PolicyDefinition is what the two set together.
	Policy, OperatorPolicy string
	PolicyDefinition       message.Table

	QueueCounts
	Persistent, PersistentBytes uint64
	Traffic                     Traffic
}

// Exchanges lists exchanges by virtual host and name. The default one has the empty name.
type Exchanges struct {
	Paged[ExchangeInfo]
	VHost string
}

// Exchange asks for one exchange.
type Exchange struct {
	Returns[ExchangeInfo]
	VHost, Name string
}

// An ExchangeInfo describes an exchange. A default exchange has the ID 0.
type ExchangeInfo struct {
	ID                            uint64
	VHost, Name, Type             string
	Durable, AutoDelete, Internal bool
	Args                          message.Table
	Policy                        string
	Bindings                      int
	Delayed                       uint64
	Traffic                       Traffic
}

// Bindings lists bindings by virtual host, source, destination and key, and then oldest first.
type Bindings struct {
	Paged[BindingInfo]
	VHost string
}

// BindingsFrom lists one exchange's bindings, in the order of Bindings.
type BindingsFrom struct {
	Paged[BindingInfo]
	VHost, Exchange string
}

// BindingsTo lists the bindings that lead to a queue or an exchange, in the order of Bindings.
type BindingsTo struct {
	Paged[BindingInfo]
	VHost, Name string
	IsExchange  bool
	// Source, unless it is empty, is the only exchange whose bindings to list.
	Source string
}

// A BindingInfo describes a binding. Those of the default exchange are not listed.
type BindingInfo struct {
	ID                              uint64
	VHost, Source, Destination, Key string
	ToExchange, Durable             bool
	Args                            message.Table
}

// Declared asks, for each declaration, whether an import would accept it and change
// nothing. The result may cover only the first ones, but covers at least one.
type Declared struct {
	Returns[[]bool]
	Declarations []Declaration
}

// A Declaration is the one of its three commands that has a name or a source.
type Declaration struct {
	VHost    string
	Queue    command.DeclareQueue
	Exchange command.DeclareExchange
	Binding  command.Bind
}
