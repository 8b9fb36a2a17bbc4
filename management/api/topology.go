package api

// QueueSettings declare a queue.
type QueueSettings struct {
	Name  string `json:"name"`
	VHost string `json:"vhost,omitempty"`
	// Type stands for the argument x-queue-type, unless that is given.
	Type       string `json:"type,omitempty"`
	Durable    Bool   `json:"durable"`
	AutoDelete Bool   `json:"auto_delete"`
	Arguments  Table  `json:"arguments"`
}

// A Queue is a queue as it is now.
type Queue struct {
	QueueSettings
	Depth
	Exclusive bool               `json:"exclusive"`
	Owner     *ConnectionDetails `json:"owner_pid_details,omitempty"`
	State     string             `json:"state"`
	// Every queue is on every node. Node and Leader are the node that orders commands.
	Node    string   `json:"node"`
	Leader  string   `json:"leader,omitempty"`
	Members []string `json:"members,omitempty"`
	Online  []string `json:"online,omitempty"`

	Policy           string `json:"policy,omitempty"`
	OperatorPolicy   string `json:"operator_policy,omitempty"`
	PolicyDefinition Table  `json:"effective_policy_definition"`

	// Retrying wait out a back-off, and are part of Messages. Delayed are not.
	Retrying        uint64       `json:"messages_retrying"`
	Delayed         uint64       `json:"messages_delayed"`
	Persistent      uint64       `json:"messages_persistent"`
	Bytes           uint64       `json:"message_bytes"`
	ReadyBytes      uint64       `json:"message_bytes_ready"`
	UnackedBytes    uint64       `json:"message_bytes_unacknowledged"`
	PersistentBytes uint64       `json:"message_bytes_persistent"`
	Stats           MessageStats `json:"message_stats"`
	Consumers       int          `json:"consumers"`

	// Lists of queues leave these out.
	ConsumerDetails      []Consumer `json:"consumer_details,omitzero"`
	ExclusiveConsumer    string     `json:"exclusive_consumer_tag,omitempty"`
	SingleActiveConsumer string     `json:"single_active_consumer_tag,omitempty"`
}

// ExchangeSettings declare an exchange.
type ExchangeSettings struct {
	Name       string `json:"name"`
	VHost      string `json:"vhost,omitempty"`
	Type       string `json:"type"`
	Durable    Bool   `json:"durable"`
	AutoDelete Bool   `json:"auto_delete"`
	Internal   Bool   `json:"internal"`
	Arguments  Table  `json:"arguments"`
}

// An Exchange is an exchange as it is now.
type Exchange struct {
	ExchangeSettings
	Policy   string        `json:"policy,omitempty"`
	Bindings int           `json:"bindings"`
	Delayed  uint64        `json:"messages_delayed"`
	Stats    ExchangeStats `json:"message_stats"`
}

// The types of a binding's destination.
const (
	ToQueue    = "queue"
	ToExchange = "exchange"
)

// A Binding leads from an exchange to a queue or another exchange.
type Binding struct {
	Source          string `json:"source"`
	VHost           string `json:"vhost,omitempty"`
	Destination     string `json:"destination"`
	DestinationType string `json:"destination_type"`
	RoutingKey      string `json:"routing_key"`
	Arguments       Table  `json:"arguments"`
	// PropertiesKey tells apart the bindings between the same two ends.
	PropertiesKey string `json:"properties_key,omitempty"`
}

// An Explanation says where a message would go.
type Explanation struct {
	Queues []string `json:"queues"`
	// Bindings are those that match, exchange by exchange.
	Bindings   []Binding   `json:"bindings"`
	Alternates []Alternate `json:"alternates"`
	// DelayedAt are the exchanges that would hold the message back.
	DelayedAt []string `json:"delayed_at"`
	// Duplicate says that an exchange would drop it as one.
	Duplicate bool `json:"duplicate"`
}

// An Alternate is taken because nothing at Exchange matches.
type Alternate struct {
	Exchange  string `json:"exchange"`
	Alternate string `json:"alternate"`
}
