package api

// A KeptLink is an AMQP 1.0 link that has no connection, and waits to be resumed.
type KeptLink struct {
	// ID names the link until it is resumed.
	ID        uint64 `json:"id"`
	VHost     string `json:"vhost"`
	User      string `json:"user"`
	Container string `json:"container_id"`
	Name      string `json:"name"`
	// Role is the client's: sender or receiver.
	Role    string `json:"role"`
	Address string `json:"address"`
	Durable bool   `json:"durable"`
	// The times are in milliseconds since the Unix epoch. KeptAt is absent for a link that
	// was kept at level 1, and ExpiresAt unless the link's time is running.
	KeptAt    int64 `json:"kept_at,omitempty"`
	ExpiresAt int64 `json:"expires_at,omitempty"`
	// Unacked counts the deliveries that it holds, and Receipts the outcomes of publishes.
	Unacked  int `json:"messages_unacknowledged"`
	Receipts int `json:"publishes_unsettled"`
	// Bytes is what it counts for against its user's max-kept-link-bytes.
	Bytes int64 `json:"bytes"`
}
