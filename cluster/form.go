package cluster

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/tandemq/tandemq/cluster/internal/peer"
	"github.com/tandemq/tandemq/cluster/internal/wait"
	"github.com/tandemq/tandemq/core/level"
)

const (
	// seedIndex is the index of a new cluster's snapshot. It is above 1, so that
	// Raft must send a new member the snapshot, and cannot send it the log from the start.
	seedIndex  = 2
	probeDelay = 100 * time.Millisecond
)

// form returns once the node has a cluster: it had one, was called into one, or has founded one.
func (n *Node) form() (founded bool, err error) {
	var reported string
	for n.dir.record.Load().Cluster == "" {
		members, shared, obstacle := n.survey()
		if obstacle == nil {
			if err := n.dir.replica.Raise(shared); err != nil {
				return false, err
			}
			if err := n.dir.found("", seedIndex, 0, members); err != nil {
				return false, err
			}
			n.config.Logger.Info().Str("cluster", n.dir.record.Load().Cluster).Msg("founded a cluster")
			return n.dir.record.Load().Floor > 0, nil
		}
		n.Refuse(fmt.Errorf("this node has no cluster yet: %w", obstacle))
		if obstacle.Error() != reported {
			reported = obstacle.Error()
			n.config.Logger.Info().Str("reason", reported).Msg("waiting for a cluster")
		}
		if !wait.Sleep(n.ctx, probeDelay) {
			return false, errStopped
		}
	}
	return false, nil
}

// survey returns the members of the cluster that this node must found and the highest
// level that they all support, or why it must not. Every peer has to be new:
// one that is away may hold a cluster's data.
func (n *Node) survey() ([]raft.Server, level.Level, error) {
	self := n.identity()
	nodes, failures := make([]peer.Identity, len(self.Peers)), make([]error, len(self.Peers))
	var probes sync.WaitGroup
	for i, name := range self.Peers {
		nodes[i] = self
		if name != self.Node {
			probes.Go(func() { nodes[i], failures[i] = n.network.Probe(n.ctx, name, n.config.Peers[name]) })
		}
	}
	probes.Wait()
	if refusal, ok := errors.AsType[peer.Refusal](errors.Join(failures...)); ok {
		return nil, 0, refusal
	}
	if i := slices.IndexFunc(nodes, func(other peer.Identity) bool { return other.Cluster != "" }); i >= 0 {
		return nil, 0, fmt.Errorf("node %q has one, whose leader calls this node if it is a member, or after \"tandemq cluster join\"", nodes[i].Node)
	}
	if err := cmp.Or(failures...); err != nil {
		return nil, 0, err
	}
	founder, shared := nodes[0], level.Highest
	var members []raft.Server
	for _, other := range nodes {
		switch {
		case !slices.Equal(other.Peers, self.Peers):
			return nil, 0, fmt.Errorf("cluster-peers names %s on node %q, and %s here", strings.Join(other.Peers, ","), other.Node, strings.Join(self.Peers, ","))
		case other.Standalone && founder.Standalone && other.Node != founder.Node:
			return nil, 0, fmt.Errorf("nodes %q and %q both have standalone data, and only one can be kept", founder.Node, other.Node)
		case other.Standalone:
			founder = other
		}
		shared = min(shared, other.Highest)
		members = append(members, raft.Server{Suffrage: raft.Voter, ID: other.ID(), Address: other.RaftAddress()})
	}
	if founder.Node != self.Node {
		return nil, 0, fmt.Errorf("node %q is to found it", founder.Node)
	}
	return members, shared, nil
}
