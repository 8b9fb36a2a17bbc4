package api

import (
	"encoding/json"
	"net/url"
	"strings"
)

// ShovelComponent is that of the parameters which define shovels.
const ShovelComponent = "shovel"

// The states of a shovel. One that is terminated tries again, unless its reconnect-delay is 0.
const (
	ShovelStarting   = "starting"
	ShovelRunning    = "running"
	ShovelBlocked    = "blocked"
	ShovelTerminated = "terminated"
)

// A Shovel is the status of one. Its URIs have no credentials.
type Shovel struct {
	Name  string `json:"name"`
	VHost string `json:"vhost"`
	Type  string `json:"type"`
	// Node is empty while no node runs it.
	Node   string `json:"node"`
	State  string `json:"state"`
	Reason string `json:"reason,omitempty"`
	// BlockedStatus repeats State for a shovel that is connected.
	BlockedStatus string `json:"blocked_status,omitempty"`
	// Timestamp is when State last changed, in UTC.
	Timestamp string `json:"timestamp"`
	Forwarded uint64 `json:"forwarded"`
	Pending   int    `json:"pending"`
	// Remaining is a number of messages, or "unlimited".
	Remaining any `json:"remaining"`

	SourceURI      string  `json:"src_uri"`
	SourceProtocol string  `json:"src_protocol"`
	SourceQueue    string  `json:"src_queue,omitempty"`
	SourceExchange *string `json:"src_exchange,omitempty"`
	SourceKey      *string `json:"src_exchange_key,omitempty"`
	SourceAddress  string  `json:"src_address,omitempty"`
	DestURI        string  `json:"dest_uri"`
	DestProtocol   string  `json:"dest_protocol"`
	DestQueue      string  `json:"dest_queue,omitempty"`
	DestExchange   *string `json:"dest_exchange,omitempty"`
	DestKey        *string `json:"dest_exchange_key,omitempty"`
	DestAddress    string  `json:"dest_address,omitempty"`

	// Component and Value are set when one shovel is asked for. Value is its definition, with passwords masked.
	Component string          `json:"component,omitempty"`
	Value     json.RawMessage `json:"value,omitempty"`
}

// LocalURI is how a shovel names a virtual host of the broker that it runs in.
func LocalURI(vhost string) string {
	if vhost == "/" {
		return "amqp://"
	}
	return "amqp:///" + strings.ReplaceAll(url.PathEscape(vhost), "@", "%40")
}
