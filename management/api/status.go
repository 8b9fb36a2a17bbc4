package api

// A Rate is the change in a second, between the last two samples.
type Rate struct {
	Rate float64 `json:"rate"`
}

// Depth counts the messages in one queue or in many.
type Depth struct {
	Messages     uint64 `json:"messages"`
	MessagesRate Rate   `json:"messages_details"`
	Ready        uint64 `json:"messages_ready"`
	ReadyRate    Rate   `json:"messages_ready_details"`
	Unacked      uint64 `json:"messages_unacknowledged"`
	UnackedRate  Rate   `json:"messages_unacknowledged_details"`
}

// MessageStats count messages since the answering node started.
type MessageStats struct {
	Publish          uint64 `json:"publish"`
	PublishRate      Rate   `json:"publish_details"`
	Confirm          uint64 `json:"confirm"`
	ConfirmRate      Rate   `json:"confirm_details"`
	Returned         uint64 `json:"return_unroutable"`
	ReturnedRate     Rate   `json:"return_unroutable_details"`
	Dropped          uint64 `json:"drop_unroutable"`
	DroppedRate      Rate   `json:"drop_unroutable_details"`
	Deliver          uint64 `json:"deliver"`
	DeliverRate      Rate   `json:"deliver_details"`
	DeliverNoAck     uint64 `json:"deliver_no_ack"`
	DeliverNoAckRate Rate   `json:"deliver_no_ack_details"`
	Get              uint64 `json:"get"`
	GetRate          Rate   `json:"get_details"`
	GetNoAck         uint64 `json:"get_no_ack"`
	GetNoAckRate     Rate   `json:"get_no_ack_details"`
	GetEmpty         uint64 `json:"get_empty"`
	GetEmptyRate     Rate   `json:"get_empty_details"`
	// DeliverGet sums the four kinds of delivery.
	DeliverGet     uint64 `json:"deliver_get"`
	DeliverGetRate Rate   `json:"deliver_get_details"`
	Redeliver      uint64 `json:"redeliver"`
	RedeliverRate  Rate   `json:"redeliver_details"`
	Ack            uint64 `json:"ack"`
	AckRate        Rate   `json:"ack_details"`
	DeadLetter     uint64 `json:"dead_letter"`
	DeadLetterRate Rate   `json:"dead_letter_details"`
}

// ExchangeStats count the messages that were published to an exchange, and that it routed.
type ExchangeStats struct {
	In      uint64 `json:"publish_in"`
	InRate  Rate   `json:"publish_in_details"`
	Out     uint64 `json:"publish_out"`
	OutRate Rate   `json:"publish_out_details"`
}

// A Sample is the whole broker at one moment. The rates are for a second.
type Sample struct {
	// Timestamp is in milliseconds since the Unix epoch.
	Timestamp int64   `json:"timestamp"`
	Ready     uint64  `json:"messages_ready"`
	Unacked   uint64  `json:"messages_unacknowledged"`
	Publish   float64 `json:"publish_rate"`
	Deliver   float64 `json:"deliver_get_rate"`
	Ack       float64 `json:"ack_rate"`
	Redeliver float64 `json:"redeliver_rate"`
}

// ObjectTotals count what exists.
type ObjectTotals struct {
	Connections int `json:"connections"`
	Channels    int `json:"channels"`
	Consumers   int `json:"consumers"`
	Exchanges   int `json:"exchanges"`
	Queues      int `json:"queues"`
}

// A Listener is an open port.
type Listener struct {
	Node string `json:"node"`
	// Protocol is amqp, amqp/ssl, http, https or clustering.
	Protocol  string `json:"protocol"`
	IPAddress string `json:"ip_address"`
	Port      int    `json:"port"`
}

// An ExchangeType is one that can be declared.
type ExchangeType struct {
	Name    string `json:"name"`
	Enabled bool   `json:"enabled"`
}

// An Overview sums up the virtual hosts that the caller may see.
type Overview struct {
	ProductName    string `json:"product_name"`
	ProductVersion string `json:"product_version"`
	// These two name the RabbitMQ release whose features are offered.
	RabbitMQVersion   string `json:"rabbitmq_version"`
	ManagementVersion string `json:"management_version"`
	// These two are empty. Some clients insist on them.
	ErlangVersion     string `json:"erlang_version"`
	ErlangFullVersion string `json:"erlang_full_version"`

	ClusterName      string         `json:"cluster_name"`
	Node             string         `json:"node"`
	RatesMode        string         `json:"rates_mode"`
	DefaultQueueType string         `json:"default_queue_type"`
	ExchangeTypes    []ExchangeType `json:"exchange_types"`
	Listeners        []Listener     `json:"listeners"`
	Objects          ObjectTotals   `json:"object_totals"`
	Depth            Depth          `json:"queue_totals"`
	Stats            MessageStats   `json:"message_stats"`
}

// A Node is a member of the cluster, or the broker that stands alone.
type Node struct {
	Name       string   `json:"name"`
	Type       string   `json:"type"`
	Running    bool     `json:"running"`
	Leader     bool     `json:"leader"`
	MemAlarm   bool     `json:"mem_alarm"`
	DiskAlarm  bool     `json:"disk_free_alarm"`
	Partitions []string `json:"partitions"`
	// Only the node that answers has these. Uptime is in milliseconds.
	PID           string `json:"os_pid,omitempty"`
	Uptime        int64  `json:"uptime,omitempty"`
	Processors    int    `json:"processors,omitempty"`
	MemUsed       int64  `json:"mem_used,omitempty"`
	MemLimit      int64  `json:"mem_limit,omitempty"`
	DiskFree      int64  `json:"disk_free,omitempty"`
	DiskFreeLimit int64  `json:"disk_free_limit,omitempty"`
}

// A ClusterName is the name that operators gave the broker.
type ClusterName struct {
	Name string `json:"name"`
}

// Health is the outcome of a check. Its Status is ok, or else failed.
type Health struct {
	Status string  `json:"status"`
	Reason string  `json:"reason,omitempty"`
	Alarms []Alarm `json:"alarms,omitempty"`
	// These answer the checks for a listener.
	Port      int      `json:"port,omitempty"`
	Protocol  string   `json:"protocol,omitempty"`
	Missing   any      `json:"missing,omitempty"`
	Ports     []int    `json:"ports,omitempty"`
	Protocols []string `json:"protocols,omitempty"`
}

// An Alarm says that a node is short of memory or disk.
type Alarm struct {
	Node     string `json:"node"`
	Resource string `json:"resource"`
}
