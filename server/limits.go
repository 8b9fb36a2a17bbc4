package server

import (
	"cmp"
	"fmt"
	"math"
	"time"

	"github.com/tandemq/tandemq/internal/resource"
	"github.com/tandemq/tandemq/protocol"
)

// Limits bound what clients can take. A field that is 0 has its default, which
// docs/limits.md gives. Sizes are in bytes.
type Limits struct {
	// Memory is the budget of the whole process, and DiskFree is the free space
	// to keep. Near either, publishers are held.
	Memory, DiskFree int64

	// FrameSize and MessageSize cap each frame and message.
	FrameSize, MessageSize int
	// HeaderSize caps all of a message but its body, and HeaderElements the values in that.
	HeaderSize, HeaderElements int
	// Nesting caps the depth of a message's values.
	Nesting int
	// PartialSize caps a connection's half-sent messages together, and
	// TransactionSize the messages of its open transactions.
	PartialSize, TransactionSize int

	// Connections caps the open AMQP connections, and Handshakes the others.
	Connections, Handshakes int
	// Channels caps a connection's channels or sessions, and Links a session's links.
	Channels, Links int
	// Unsettled caps the deliveries that a channel or link has not settled.
	Unsettled int
	// HTTPConnections caps the sockets on the HTTP ports, and HTTPBodySize a request.
	HTTPConnections, HTTPBodySize int

	// Heartbeat is the interval (0-9-1) and idle time-out (1.0) that the broker
	// proposes, in whole seconds.
	Heartbeat time.Duration
	// HandshakeTimeout is the time that a client has to open its connection.
	HandshakeTimeout time.Duration
	// ConsumerTimeout is how long a 0-9-1 client may leave a delivery unacknowledged.
	ConsumerTimeout time.Duration
}

const (
	minFrameSize   = 4 << 10 // what every AMQP 0-9-1 peer must accept
	maxFrameSize   = 16 << 20
	maxMessageSize = 512 << 20
	maxHeartbeat   = math.MaxUint16 * time.Second

	defaultHTTPConnections = 10_000
	// storageFiles are kept from clients: a store that cannot open a file stops.
	storageFiles = 1500
)

// socketRoom is how many sockets leave the store its files.
func socketRoom() int {
	files := resource.FileLimit()
	return files - min(storageFiles, files/4) - protocol.SpareHandshakes
}

// withDefaults leaves DiskFree to the monitor, which knows the disk.
func (l Limits) withDefaults() Limits {
	d := protocol.DefaultLimits()
	if l.Memory == 0 {
		l.Memory = resource.DefaultMemoryLimit()
	}
	l.FrameSize = cmp.Or(l.FrameSize, d.FrameSize)
	l.MessageSize = cmp.Or(l.MessageSize, d.MessageSize)
	l.HeaderSize = cmp.Or(l.HeaderSize, d.HeaderSize)
	l.HeaderElements = cmp.Or(l.HeaderElements, d.HeaderElements)
	l.Nesting = cmp.Or(l.Nesting, d.Nesting)
	// What one connection holds must not raise the alarm, under which it could not finish.
	share := func(most int) int { return max(int(min(int64(most), l.Memory/8)), 2*l.MessageSize) }
	l.PartialSize = cmp.Or(l.PartialSize, share(d.PendingBytes))
	l.TransactionSize = cmp.Or(l.TransactionSize, share(d.TransactionBytes))
	l.HTTPConnections = cmp.Or(l.HTTPConnections, max(1, min(defaultHTTPConnections, socketRoom()/8)))
	l.HTTPBodySize = cmp.Or(l.HTTPBodySize, 64<<20)
	l.Connections = cmp.Or(l.Connections, max(1, min(d.Connections, socketRoom()-min(l.HTTPConnections, socketRoom()/2))))
	l.Handshakes = cmp.Or(l.Handshakes, d.Handshakes)
	l.Channels = cmp.Or(l.Channels, d.Channels)
	l.Links = cmp.Or(l.Links, d.Links)
	l.Unsettled = cmp.Or(l.Unsettled, d.Unsettled)
	l.Heartbeat = cmp.Or(l.Heartbeat, d.Heartbeat)
	l.HandshakeTimeout = cmp.Or(l.HandshakeTimeout, d.Handshake)
	l.ConsumerTimeout = cmp.Or(l.ConsumerTimeout, d.ConsumerTimeout)
	return l
}

func (l Limits) validate() error {
	for _, r := range []struct {
		setting, unit      string
		value, least, most int64
	}{
		{"memory-limit", " bytes", l.Memory, 1, math.MaxInt64},
		{"disk-free-limit", " bytes", cmp.Or(l.DiskFree, 1), 1, math.MaxInt64},
		{"max-frame-size", " bytes", int64(l.FrameSize), minFrameSize, maxFrameSize},
		{"max-message-size", " bytes", int64(l.MessageSize), 1, maxMessageSize},
		{"max-header-size", " bytes", int64(l.HeaderSize), 1, maxMessageSize},
		{"max-header-elements", "", int64(l.HeaderElements), 1, 1 << 20}, // the codecs decode no more
		{"max-nesting", "", int64(l.Nesting), 1, int64(protocol.DefaultLimits().Nesting)},
		{"max-partial-size", " bytes", int64(l.PartialSize), int64(l.MessageSize), math.MaxInt32},
		{"max-transaction-size", " bytes", int64(l.TransactionSize), 1, 2 * maxMessageSize},
		{"max-connections", "", int64(l.Connections), 1, 1 << 30},
		{"max-handshakes", "", int64(l.Handshakes), 1, 1 << 30},
		{"max-channels", "", int64(l.Channels), 1, math.MaxUint16},
		{"max-links", "", int64(l.Links), 1, 1 << 20},
		{"max-unsettled", "", int64(l.Unsettled), 1, 1 << 30},
		{"max-http-connections", "", int64(l.HTTPConnections), 1, 1 << 30},
		{"max-http-body-size", " bytes", int64(l.HTTPBodySize), 1, math.MaxInt32},
	} {
		if r.value < r.least || r.value > r.most {
			return fmt.Errorf("%s is %d%s, and must be from %d to %d", r.setting, r.value, r.unit, r.least, r.most)
		}
	}
	switch {
	case l.Heartbeat < 0 || l.Heartbeat > maxHeartbeat || l.Heartbeat%time.Second != 0:
		return fmt.Errorf("heartbeat is %v, and must be whole seconds from 1s to %v", l.Heartbeat, maxHeartbeat)
	case l.HandshakeTimeout < 0:
		return fmt.Errorf("handshake-timeout is %v, and must be positive", l.HandshakeTimeout)
	case l.ConsumerTimeout < time.Millisecond:
		return fmt.Errorf("consumer-timeout is %v, and must be at least 1ms", l.ConsumerTimeout)
	}
	return nil
}

func (l Limits) forClients() protocol.Limits {
	return protocol.Limits{
		FrameSize: l.FrameSize, MessageSize: l.MessageSize,
		HeaderSize: l.HeaderSize, HeaderElements: l.HeaderElements, Nesting: l.Nesting,
		PendingBytes: l.PartialSize, TransactionBytes: l.TransactionSize,
		Connections: l.Connections, Handshakes: l.Handshakes, Channels: l.Channels, Links: l.Links, Unsettled: l.Unsettled,
		Heartbeat: l.Heartbeat, Handshake: l.HandshakeTimeout, ConsumerTimeout: l.ConsumerTimeout,
	}
}

// A commit is one step, so all that it enqueues is in memory at once, and every other client waits for it.
const (
	memoryPerEnqueue  = 192
	maxCommitEnqueues = 80_000_000
)

// commitEnqueues is max-commit-enqueues for the virtual hosts that do not set it.
func (s *Server) commitEnqueues() uint32 {
	if !s.log.Level().Rules().LimitsCommits {
		return 0
	}
	return uint32(min(max(s.config.Limits.Memory/memoryPerEnqueue, 1), maxCommitEnqueues))
}
