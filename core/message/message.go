// Package message holds what the core knows of a message: the bytes that its
// publisher sent, and a small protocol-neutral envelope beside them.
//
// A Message is immutable once the state machine has taken it, and may be shared
// by many queues and goroutines. This package is not an API.
package message

import "math"

// Format names the encoding of a message's Data. The values are stored.
type Format uint8

const (
	// AMQP091 data is a content header's property flags and list, then the body.
	AMQP091 Format = 1
	// AMQP10 data is the message's sections.
	AMQP10 Format = 2
)

// Millis is a duration in milliseconds, or an instant counted from the Unix epoch.
type Millis int64

// Never is later than any instant.
const Never Millis = math.MaxInt64

// Add returns the instant that is d after t, or Never if that would overflow.
func (t Millis) Add(d Millis) Millis {
	if d > Never-t {
		return Never
	}
	return t + d
}

// A Message is a publisher's bytes and their envelope.
type Message struct {
	// Data is what the publisher sent. The core never looks inside it.
	Data []byte
	// Exchange and RoutingKey say how the message was last routed.
	Exchange   string
	RoutingKey string
	// Extra is nil for most messages.
	Extra *Extra
	// Arrived is the machine time at which the message was routed.
	Arrived Millis
	// TTL counts from Arrived, and holds only if HasTTL is set.
	TTL Millis
	// Origin stands for the publishing client, or is 0.
	Origin uint64
	// Split divides Data. The body of an AMQP091 message starts there, and so
	// does the bare message of an AMQP10 one.
	Split    uint32
	Format   Format
	Priority uint8
	Durable  bool
	HasTTL   bool
}

// Extra is the rarely used part of the envelope.
type Extra struct {
	// CC and BCC are further routing keys. Consumers never see BCC.
	CC, BCC []string
	// Deaths is the dead-letter history, newest first. If it is not empty it
	// replaces any history in Data, and the time to live in Data no longer holds.
	Deaths []Death
	// Unattended counts the newest deaths since a client last published or
	// rejected the message. Returning to one of their queues is a cycle.
	Unattended int
	// Annotations are laid over the headers (0-9-1) or the message annotations
	// (1.0) in Data when the message is delivered.
	Annotations Table
}

// A Death records that a message left one queue for one reason, Count times.
type Death struct {
	Queue  string
	Reason string
	// Exchange and RoutingKeys are those of the first time. LastExchange is that
	// of the last, in a history that this broker has brought up to date.
	Exchange, LastExchange string
	RoutingKeys            []string
	Count                  uint64
	First, Last            Millis
	// TTL is the time to live that the message had, if HadTTL is set.
	TTL    Millis
	HadTTL bool
}

// FirstDeath returns the oldest entry of a history that is not empty.
func FirstDeath(history []Death) *Death {
	first := &history[0]
	for i := range history {
		if history[i].First <= first.First {
			first = &history[i]
		}
	}
	return first
}

// Size is what the message counts against byte limits.
func (m *Message) Size() int { return len(m.Data) }

// Deaths returns the dead-letter history in the envelope, newest first.
func (m *Message) Deaths() []Death {
	if m.Extra == nil {
		return nil
	}
	return m.Extra.Deaths
}

// Annotated returns a copy of m with those annotations laid over its own.
func (m *Message) Annotated(annotations Table) *Message {
	copied := m.WithExtra()
	for _, f := range annotations {
		copied.Extra.Annotations = copied.Extra.Annotations.With(f.Name, f.Value)
	}
	return copied
}

// WithExtra returns a copy of m that has an Extra of its own.
func (m *Message) WithExtra() *Message {
	copied := struct {
		Message
		extra Extra
	}{Message: *m}
	if m.Extra != nil {
		copied.extra = *m.Extra
	}
	copied.Extra = &copied.extra
	return &copied.Message
}

// Annotations returns what the broker lays over the message's own headers.
func (m *Message) Annotations() Table {
	if m.Extra == nil {
		return nil
	}
	return m.Extra.Annotations
}
