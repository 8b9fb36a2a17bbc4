package api

// The verdicts on a virtual host, a queue or an exchange, the worst first. Only applications count.
const (
	// Connected091 says that a 0-9-1 client is there now, and Seen091 that one was within the look-back.
	Connected091 = "0-9-1 connected"
	Seen091      = "0-9-1 seen"
	// FreeSoFar is Free, but watched for less than the look-back.
	FreeSoFar = "free so far"
	Free      = "free"
	Unused    = "unused"
)

// Verdicts lists them all, the worst first.
func Verdicts() []string { return []string{Connected091, Seen091, FreeSoFar, Free, Unused} }

// Protocols says how far the move to AMQP 1.0 has come. Times are in milliseconds.
type Protocols struct {
	Now      int64           `json:"now"`
	LookBack int64           `json:"look_back"`
	VHosts   []VHostProtocol `json:"vhosts"`
	// The items are the queues and then the exchanges of each virtual host.
	Page[ObjectProtocol]
}

// A Standing is a verdict and its grounds.
type Standing struct {
	Verdict string `json:"verdict"`
	// WatchedSince is the first use that the broker saw.
	WatchedSince int64 `json:"watched_since,omitempty"`
	Last091      int64 `json:"amqp091_last_seen,omitempty"`
	// Deliveries that were converted, by the consumer's protocol.
	To10    uint64        `json:"converted_to_amqp10"`
	To091   uint64        `json:"converted_to_amqp091"`
	Changes []FieldChange `json:"changed_fields"`
	// Forgotten counts the clients that made room for later ones.
	Forgotten uint64 `json:"clients_forgotten,omitempty"`
}

// A VHostProtocol sums up a virtual host.
type VHostProtocol struct {
	Name string `json:"name"`
	Standing
	AMQP091Logins string `json:"amqp091_logins"`
	// Queues and Exchanges count each verdict.
	Queues    map[string]int `json:"queues"`
	Exchanges map[string]int `json:"exchanges"`
	// Clients have logged in, whatever they did then.
	Clients []SeenClient `json:"clients"`
}

// An ObjectProtocol is a queue or an exchange. An exchange's consumers are those of the queues bound to it.
type ObjectProtocol struct {
	VHost string `json:"vhost"`
	Kind  string `json:"kind"`
	Name  string `json:"name"`
	Standing
	Publishers []SeenClient `json:"publishers"`
	Consumers  []SeenClient `json:"consumers"`
}

// A SeenClient stands for the connections that describe themselves alike.
type SeenClient struct {
	// Role is publish, consume, get, subscribe, direct reply-to or log in.
	Role string `json:"role"`
	// Protocol is 0-9-1, 1.0 or HTTP.
	Protocol string `json:"protocol"`
	// Tool is empty for an application, or else http, shovel or migrate.
	Tool string `json:"tool,omitempty"`
	// Hidden says that the client is another user's, so the caller may not see who it is.
	Hidden         bool   `json:"hidden,omitempty"`
	User           string `json:"user"`
	Library        string `json:"library"`
	Version        string `json:"version"`
	ConnectionName string `json:"connection_name"`
	Host           string `json:"host"`
	Connected      bool   `json:"connected"`
	LastSeen       int64  `json:"last_seen"`
	// For a 0-9-1 application, Address is the one to use over 1.0. Advice says how, if that is not all.
	Address string `json:"amqp10_address,omitempty"`
	Advice  string `json:"amqp10_advice,omitempty"`
}

// A FieldChange counts the conversions in which a field took another form, or was dropped.
type FieldChange struct {
	To     string `json:"to"`
	Field  string `json:"field"`
	Became string `json:"became"`
	Count  uint64 `json:"count"`
}
