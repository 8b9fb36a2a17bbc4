package protocol

import (
	"fmt"
	"time"

	"github.com/tandemq/tandemq/core/command"
)

// Limits bound what clients can ask for.
type Limits struct {
	// FrameSize is the largest frame in bytes, its overhead included.
	FrameSize int
	// MessageSize is the largest body (0-9-1) or encoded message (1.0) in bytes.
	MessageSize int
	// HeaderSize caps the bytes of a message that are not its body, and
	// HeaderElements the values in them.
	HeaderSize, HeaderElements int
	// Nesting caps the depth of a message's values.
	Nesting int
	// Connections caps the node's open connections, and Handshakes those that
	// are not open yet.
	Connections, Handshakes int
	// Channels caps a connection's channels (0-9-1) or sessions (1.0).
	Channels int
	// Links caps a session's links.
	Links int
	// Unsettled caps the deliveries that a channel or link has not settled.
	Unsettled int
	// PendingBytes caps a connection's half-sent messages together, and
	// TransactionBytes the messages of its open transactions.
	PendingBytes, TransactionBytes int
	// ConsumerTimeout is how long a 0-9-1 client may leave a delivery unsettled.
	ConsumerTimeout time.Duration
	// Heartbeat is the interval that the broker proposes (0-9-1), and the idle
	// time-out that it announces (1.0).
	Heartbeat time.Duration
	// Handshake is the time that a client has to open its connection.
	Handshake time.Duration
}

// DefaultLimits returns the limits of a broker without settings, on a large machine.
func DefaultLimits() Limits {
	return Limits{
		FrameSize:        128 << 10,
		MessageSize:      16 << 20,
		HeaderSize:       1 << 20,
		HeaderElements:   1 << 16,
		Nesting:          100,
		Connections:      100_000,
		Handshakes:       8192,
		Channels:         2047,
		Links:            4096,
		Unsettled:        command.DefaultMaxUnsettled,
		PendingBytes:     128 << 20,
		TransactionBytes: 128 << 20,
		ConsumerTimeout:  time.Duration(command.DefaultConsumerTimeout) * time.Millisecond,
		Heartbeat:        60 * time.Second,
		Handshake:        10 * time.Second,
	}
}

// CheckShape says which limit a message passes, if any.
func (l *Limits) CheckShape(headerSize, headerElements, nesting int) error {
	switch {
	case headerSize > l.HeaderSize:
		return fmt.Errorf("a message's headers and properties are %d bytes, max-header-size is %d", headerSize, l.HeaderSize)
	case headerElements > l.HeaderElements:
		return fmt.Errorf("a message's headers hold %d values, max-header-elements is %d", headerElements, l.HeaderElements)
	case nesting > l.Nesting:
		return fmt.Errorf("a message's values are nested %d deep, max-nesting is %d", nesting, l.Nesting)
	}
	return nil
}
