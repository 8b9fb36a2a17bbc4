package api

// The encodings of a payload.
const (
	AsString = "string"
	AsBase64 = "base64"
)

// A Payload is a message's body, or the start of it.
type Payload struct {
	Payload  string `json:"payload"`
	Encoding string `json:"payload_encoding"`
	// Bytes is the size of the whole body.
	Bytes int `json:"payload_bytes"`
}

// A Publishing is a message to publish, or to explain the route of.
type Publishing struct {
	RoutingKey string `json:"routing_key"`
	// Properties have AMQP 0-9-1's names, such as delivery_mode and headers.
	Properties Table `json:"properties"`
	Payload
}

// Published answers a Publishing.
type Published struct {
	Routed bool `json:"routed"`
}

// A GetRequest takes messages from a queue.
type GetRequest struct {
	Count Int `json:"count"`
	// AckMode is ack_requeue_true, ack_requeue_false, reject_requeue_true or reject_requeue_false.
	AckMode string `json:"ackmode"`
	// Encoding is auto or base64.
	Encoding string `json:"encoding"`
	// Truncate, unless it is 0, cuts each payload to so many bytes.
	Truncate Int `json:"truncate,omitempty"`
}

// A Message is as an AMQP 0-9-1 consumer gets it.
type Message struct {
	Exchange    string `json:"exchange"`
	Redelivered bool   `json:"redelivered"`
	// Left counts the messages that stayed ready after a get.
	Left uint64 `json:"message_count"`
	Publishing
}

// A Message10 is as an AMQP 1.0 consumer gets it.
type Message10 struct {
	Header                Table `json:"header"`
	MessageAnnotations    Table `json:"message_annotations"`
	Properties            Table `json:"properties"`
	ApplicationProperties Table `json:"application_properties"`
	Footer                Table `json:"footer"`
	// BodyKind is data, amqp-value, amqp-sequence, or empty. The payload of the
	// middle two is their JSON text.
	BodyKind string `json:"body_kind"`
	Payload
}

// A StoredMessage is one that waits in the broker.
type StoredMessage struct {
	// ID is a cursor that starts at the message. A delayed one is also cancelled by it.
	ID string `json:"id"`
	// Protocol is the one that it was published with.
	Protocol string `json:"protocol"`
	Size     int    `json:"size"`
	// Arrived and Due are in milliseconds since the Unix epoch.
	Arrived int64     `json:"arrived_at"`
	Due     int64     `json:"due_at,omitempty"`
	AMQP091 Message   `json:"amqp091"`
	AMQP10  Message10 `json:"amqp10"`
}

// A MessagePage is part of a queue's ready or delayed messages.
type MessagePage struct {
	Items []StoredMessage `json:"items"`
	// Next is the cursor of the next page, or empty after the last.
	Next string `json:"next"`
}

// A CancelRequest names delayed messages to delete.
type CancelRequest struct {
	IDs []string `json:"ids,omitempty"`
	All bool     `json:"all,omitempty"`
}

// Cancelled answers a CancelRequest.
type Cancelled struct {
	Cancelled uint64 `json:"cancelled"`
}

// A MoveRequest moves a queue's messages, or replays its dead letters.
type MoveRequest struct {
	// Destination is a queue. A replay has none.
	Destination string `json:"destination,omitempty"`
	// Selector is a JMS message selector.
	Selector string `json:"selector,omitempty"`
	// Limit, unless it is 0, caps the messages moved.
	Limit uint64 `json:"limit,omitempty"`
	// Step asks for an answer after a moment's work, to show progress by.
	Step bool `json:"step,omitempty"`
	// Cursor goes on from an answer that was not Done.
	Cursor string `json:"cursor,omitempty"`
}

// MoveProgress counts from the first request of a move.
type MoveProgress struct {
	Moved uint64 `json:"moved"`
	// Skipped counts what the selector left, and Stranded what had no queue to return to.
	Skipped  uint64 `json:"skipped"`
	Stranded uint64 `json:"stranded"`
	Done     bool   `json:"done"`
	Cursor   string `json:"cursor,omitempty"`
}
