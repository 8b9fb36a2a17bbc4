package api

import (
	"cmp"
	"encoding/json"
	"fmt"
)

// The tags that let a user into the API. Each of the others includes Management.
const (
	Management    = "management"
	Policymaker   = "policymaker"
	Monitoring    = "monitoring"
	Administrator = "administrator"
)

// Whoami describes the caller.
type Whoami struct {
	Name     string `json:"name"`
	Tags     Tags   `json:"tags"`
	Internal bool   `json:"is_internal_user"`
}

// Limits are by name. A user has max-connections, max-channels and, from level 2,
// max-kept-links and max-kept-link-bytes. A virtual host has
// max-connections, max-queues and, from level 2, max-commit-enqueues.
type Limits map[string]int64

// UnmarshalJSON takes a Table of Ints.
func (l *Limits) UnmarshalJSON(data []byte) error {
	var table Table
	err := table.UnmarshalJSON(data)
	*l = Limits{}
	for name, value := range table {
		var n Int
		err = cmp.Or(err, n.UnmarshalJSON(fmt.Append(nil, value)))
		(*l)[name] = int64(n)
	}
	return err
}

// A User is an account. With neither a password nor a hash, it has no password.
type User struct {
	Name             string `json:"name"`
	PasswordHash     string `json:"password_hash"`
	HashingAlgorithm string `json:"hashing_algorithm"`
	Tags             Tags   `json:"tags"`
	Limits           Limits `json:"limits"`
	// Password and KeepPassword are only sent to the broker.
	Password     string `json:"password,omitempty"`
	KeepPassword bool   `json:"keep_password,omitempty"`
}

// A Permission has the patterns of what a user may use in a virtual host.
type Permission struct {
	User      string `json:"user"`
	VHost     string `json:"vhost"`
	Configure string `json:"configure"`
	Write     string `json:"write"`
	Read      string `json:"read"`
}

// A TopicPermission has the patterns of a user's keys on one topic exchange.
type TopicPermission struct {
	User     string `json:"user"`
	VHost    string `json:"vhost"`
	Exchange string `json:"exchange"`
	Write    string `json:"write"`
	Read     string `json:"read"`
}

// OwnedLimits are those of a virtual host or of a user.
type OwnedLimits struct {
	VHost string `json:"vhost,omitempty"`
	User  string `json:"user,omitempty"`
	Value Limits `json:"value"`
}

// VHostMetadata is what can be set on a virtual host.
type VHostMetadata struct {
	Description      string `json:"description"`
	Tags             Tags   `json:"tags"`
	DefaultQueueType string `json:"default_queue_type"`
	// AMQP091Logins is allow, warn or refuse. A change that leaves it empty keeps it.
	AMQP091Logins string `json:"amqp091_logins,omitempty"`
	// Protected is refused if it is set.
	Protected Bool `json:"protected_from_deletion,omitempty"`
}

// VHostSettings define a virtual host. Metadata gives what the other fields leave empty.
type VHostSettings struct {
	Name string `json:"name"`
	VHostMetadata
	Metadata VHostMetadata `json:"metadata"`
	// Tracing is refused if it is set.
	Tracing Bool `json:"tracing"`
}

// A VHost is a virtual host, with the sum of its queues.
type VHost struct {
	VHostSettings
	Depth
	ClusterState map[string]string `json:"cluster_state"`
}

// A Policy gives settings to the queues or exchanges whose names match.
type Policy struct {
	VHost      string `json:"vhost,omitempty"`
	Name       string `json:"name"`
	Pattern    string `json:"pattern"`
	ApplyTo    string `json:"apply-to"`
	Definition Table  `json:"definition"`
	Priority   Int    `json:"priority"`
}

// The components that have parameters.
const (
	VHostLimitsComponent    = "vhost-limits"
	OperatorPolicyComponent = "operator_policy"
)

// A Parameter belongs to a component in a virtual host, or else is global.
type Parameter struct {
	VHost     string          `json:"vhost,omitempty"`
	Component string          `json:"component,omitempty"`
	Name      string          `json:"name"`
	Value     json.RawMessage `json:"value"`
}
