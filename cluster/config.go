package cluster

import (
	"errors"
	"fmt"
	"net"
	"regexp"
	"strconv"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/rs/zerolog"

	"github.com/tandemq/tandemq/core/message"
)

const (
	// DefaultListen and DefaultLogSize are the defaults of Config.
	DefaultListen  = "127.0.0.1:25672"
	DefaultLogSize = 512 << 20
	minLogSize     = 1 << 20

	// electionTimeout is the least silence after which a leader is replaced.
	electionTimeout = 400 * time.Millisecond
	// Leases and retries count ticks, so that a pause of the whole machine ends none.
	tick        = 200 * time.Millisecond
	leaseTicks  = 25
	renewTicks  = 5
	resendTicks = 4
	renewPeriod = renewTicks * tick
	// longestStep is how long an entry may take before the node counts as stuck, and not as busy.
	longestStep = 2 * time.Minute
	// longLag is more committed entries than a node that keeps up has yet to apply.
	longLag = 128
	// A follower that has not answered for this long is taken to be away.
	silence = time.Second
)

// Config describes one node of a cluster.
type Config struct {
	// Dir is the Raft group's directory.
	Dir string
	// FS holds the log and the state. It is the real disk if it is nil, and must be backed by it.
	FS   vfs.FS
	Node string
	// Listen is the host:port of the cluster port.
	Listen string
	// Peers has a host:port for this node, which it advertises, and for others.
	// The nodes of a new cluster list the same names.
	Peers  map[string]string
	Secret string
	// LogSize bounds the Raft log, in bytes.
	LogSize int
	// CacheBytes bounds the messages kept in memory, and so the size of a checkpoint. 0 picks the default.
	CacheBytes int
	// Resolver looks up the peers' names. It may be nil.
	Resolver *net.Resolver
	Inspect  message.Inspector
	// Release is the version of this binary.
	Release string
	Logger  zerolog.Logger
}

func checkMember(node, address string) error {
	if !regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$`).MatchString(node) {
		return fmt.Errorf("node id %q must be 1 to 63 letters, digits, '.', '_' or '-', and start with a letter or digit", node)
	}
	host, port, err := net.SplitHostPort(address)
	if number, _ := strconv.ParseUint(port, 10, 32); err != nil || host == "" || number == 0 || number > 65535 {
		return fmt.Errorf("the address of node %q is %q, and must be HOST:PORT", node, address)
	}
	return nil
}

func (c *Config) validate() error {
	switch {
	case c.Node == "":
		return errors.New("a cluster's node needs a node-id")
	case c.Peers[c.Node] == "":
		return fmt.Errorf("cluster-peers must list this node, %q, with the address at which others reach it", c.Node)
	case c.Secret == "":
		return errors.New("a cluster needs a secret: set cluster-secret-file, cluster-secret or TANDEMQ_CLUSTER_SECRET")
	case c.LogSize < minLogSize:
		return fmt.Errorf("cluster-log-size is %d bytes, and must be at least %d", c.LogSize, minLogSize)
	}
	owners := map[string]string{}
	for node, address := range c.Peers {
		if err := checkMember(node, address); err != nil {
			return fmt.Errorf("cluster-peers: %w", err)
		}
		if other := owners[address]; other != "" {
			return fmt.Errorf("cluster-peers gives nodes %q and %q the same address, %s", min(node, other), max(node, other), address)
		}
		owners[address] = node
	}
	return nil
}
