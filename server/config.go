package server

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/rs/zerolog"

	"github.com/tandemq/tandemq/protocol"
)

// Config describes a broker. Set DataDir or InMemory; every other field has a default.
type Config struct {
	// DataDir holds the broker's data, and is created if it is missing.
	// One broker can use it at a time.
	DataDir string
	// InMemory keeps all data in memory, backlogs included, and loses it at Close.
	InMemory bool

	// Listen is the host:port for both AMQP generations. Port 0 picks a free one.
	// The default is a free port on 127.0.0.1.
	Listen string
	// HTTPListen is the host:port for HTTP. By default there is no HTTP port.
	HTTPListen string

	// MaxFrameSize is the largest frame in bytes, from 4 KiB to 16 MiB. The default is 128 KiB.
	MaxFrameSize int
	// MaxMessageSize is the largest message in bytes, up to 512 MiB. The default is 16 MiB.
	MaxMessageSize int
	// Heartbeat is the heartbeat interval (0-9-1) and idle time-out (1.0) that
	// the broker proposes, in whole seconds. The default is a minute.
	Heartbeat time.Duration
	// HandshakeTimeout is the time that a client has to open its connection.
	// The default is 10 seconds.
	HandshakeTimeout time.Duration

	// Cluster makes the broker one node of a cluster. By default it stands alone.
	Cluster *ClusterConfig

	// Logger takes the broker's log. The zero value discards it.
	Logger zerolog.Logger
}

// ClusterConfig describes a broker's place in a cluster.
type ClusterConfig struct {
	// NodeID names the node for good: its data directory remembers it.
	NodeID string
	// Listen is the host:port for the other nodes. The default is 127.0.0.1:25672.
	Listen string
	// Peers gives the host:port of each node by its id, this one's included.
	// The nodes of a new cluster must list the same ids.
	Peers map[string]string
	// Secret is the same on every node.
	Secret string
	// LogSize bounds the Raft log in bytes, from 1 MiB. The default is 256 MiB.
	LogSize int
}

const (
	minFrameSize   = 4 << 10 // what every AMQP 0-9-1 peer must accept
	maxFrameSize   = 16 << 20
	maxMessageSize = 512 << 20
	maxHeartbeat   = math.MaxUint16 * time.Second
)

func (c Config) limits() protocol.Limits {
	l := protocol.DefaultLimits()
	l.FrameSize = cmp.Or(c.MaxFrameSize, l.FrameSize)
	l.MessageSize = cmp.Or(c.MaxMessageSize, l.MessageSize)
	l.PendingBytes = max(l.PendingBytes, 2*l.MessageSize)
	l.Heartbeat = cmp.Or(c.Heartbeat, l.Heartbeat)
	l.Handshake = cmp.Or(c.HandshakeTimeout, l.Handshake)
	return l
}

func (c Config) validate() error {
	switch l := c.limits(); {
	case c.DataDir == "" && !c.InMemory:
		return errors.New("a broker needs a data directory, unless it is in memory")
	case c.DataDir != "" && c.InMemory:
		return fmt.Errorf("a broker in memory cannot also have the data directory %q", c.DataDir)
	case c.Cluster != nil && c.InMemory:
		return errors.New("a cluster's node needs a data directory, and cannot be in memory")
	case l.FrameSize < minFrameSize || l.FrameSize > maxFrameSize:
		return fmt.Errorf("max-frame-size is %d bytes, and must be from %d to %d", l.FrameSize, minFrameSize, maxFrameSize)
	case l.MessageSize < 0 || l.MessageSize > maxMessageSize:
		return fmt.Errorf("max-message-size is %d bytes, and must be from 1 to %d", l.MessageSize, maxMessageSize)
	case l.Heartbeat < 0 || l.Heartbeat > maxHeartbeat || l.Heartbeat%time.Second != 0:
		return fmt.Errorf("heartbeat is %v, and must be whole seconds from 1s to %v", l.Heartbeat, maxHeartbeat)
	case l.Handshake < 0:
		return fmt.Errorf("handshake-timeout is %v, and must be positive", l.Handshake)
	}
	return nil
}
