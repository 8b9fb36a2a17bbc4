package api

// ConnectionDetails name a connection inside another document.
type ConnectionDetails struct {
	Name     string `json:"name"`
	PeerHost string `json:"peer_host"`
	PeerPort int    `json:"peer_port"`
}

// Transport describes a connection's socket and handshake.
type Transport struct {
	Host          string `json:"host"`
	Port          int    `json:"port"`
	AuthMechanism string `json:"auth_mechanism"`
	// Timeout is the heartbeat interval or the idle time-out, in seconds.
	Timeout         int    `json:"timeout"`
	FrameMax        int    `json:"frame_max"`
	ChannelMax      int    `json:"channel_max"`
	ContainerID     string `json:"container_id,omitempty"`
	WebSocket       bool   `json:"websocket,omitempty"`
	SSL             bool   `json:"ssl"`
	SSLProtocol     string `json:"ssl_protocol,omitempty"`
	SSLCipher       string `json:"ssl_cipher,omitempty"`
	PeerCertSubject string `json:"peer_cert_subject,omitempty"`
	PeerCertIssuer  string `json:"peer_cert_issuer,omitempty"`
}

// A Connection is a client's, over either protocol.
type Connection struct {
	ConnectionDetails
	Transport
	// Protocol is "AMQP 0-9-1" or "AMQP 1-0".
	Protocol string `json:"protocol"`
	Type     string `json:"type"`
	// State is running, or blocked during an alarm.
	State            string `json:"state"`
	Node             string `json:"node"`
	VHost            string `json:"vhost"`
	User             string `json:"user"`
	UserProvidedName string `json:"user_provided_name,omitempty"`
	ClientProperties Table  `json:"client_properties"`
	// ConnectedAt is in milliseconds since the Unix epoch.
	ConnectedAt int64 `json:"connected_at"`
	Channels    int   `json:"channels"`
}

// ChannelDetails name a channel inside another document.
type ChannelDetails struct {
	Name           string `json:"name"`
	Number         int    `json:"number"`
	Node           string `json:"node"`
	User           string `json:"user"`
	ConnectionName string `json:"connection_name"`
	PeerHost       string `json:"peer_host"`
	PeerPort       int    `json:"peer_port"`
}

// A Channel is an AMQP 0-9-1 channel or an AMQP 1.0 link.
type Channel struct {
	ChannelDetails
	Connection      ConnectionDetails `json:"connection_details"`
	VHost           string            `json:"vhost"`
	Protocol        string            `json:"protocol"`
	State           string            `json:"state"`
	Confirm         bool              `json:"confirm"`
	Prefetch        uint32            `json:"prefetch_count"`
	GlobalPrefetch  uint32            `json:"global_prefetch_count"`
	Unacked         int               `json:"messages_unacknowledged"`
	AcksUncommitted int               `json:"acks_uncommitted"`
	ConsumerCount   int               `json:"consumer_count"`
	ConsumerDetails []Consumer        `json:"consumer_details"`
	Stats           MessageStats      `json:"message_stats"`
	Link            *Link             `json:"link,omitempty"`
}

// A Link is what only an AMQP 1.0 link has.
type Link struct {
	Name      string `json:"name"`
	Container string `json:"container_id"`
	// Role is the client's: sender or receiver.
	Role    string `json:"role"`
	Session uint32 `json:"session"`
	Address string `json:"address"`
	// A recoverable link can be resumed, and a durable one even after a restart.
	Recoverable bool `json:"recoverable"`
	Durable     bool `json:"durable"`
}

// A QueueName names a queue inside another document.
type QueueName struct {
	Name  string `json:"name"`
	VHost string `json:"vhost"`
}

// A Consumer is an AMQP 0-9-1 consumer, or what an AMQP 1.0 link receives by.
type Consumer struct {
	Tag            string         `json:"consumer_tag"`
	Queue          QueueName      `json:"queue"`
	Channel        ChannelDetails `json:"channel_details"`
	Arguments      Table          `json:"arguments"`
	AckRequired    bool           `json:"ack_required"`
	Exclusive      bool           `json:"exclusive"`
	Active         bool           `json:"active"`
	ActivityStatus string         `json:"activity_status"`
	Prefetch       uint32         `json:"prefetch_count"`
	Unacked        uint32         `json:"messages_unacknowledged"`
	Timeout        int64          `json:"consumer_timeout,omitempty"`
	Browses        bool           `json:"browses,omitempty"`
	Selector       string         `json:"selector,omitempty"`
	// Credit is what an AMQP 1.0 link has left.
	Credit *uint64 `json:"credit,omitempty"`
}
