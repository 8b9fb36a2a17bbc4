package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/hashicorp/raft"

	"github.com/tandemq/tandemq/cluster/internal/peer"
	"github.com/tandemq/tandemq/cluster/internal/wait"
)

// The leadership is moved here, and never by Raft's LeadershipTransfer. A second
// call of that for a slow follower can leave the node refusing every entry, in
// this term and in later ones (hashicorp/raft's issue 696).

const transferPoll = time.Millisecond

// errTransfer may pass: the next leader has only one election time-out to catch up.
var errTransfer = errors.New("the leadership did not move")

// transfer hands the leadership to a node, or to any if none is named, and returns which.
func (n *Node) transfer(node string) (string, error) {
	if node == n.config.Node {
		return node, nil
	}
	for _, m := range n.answering() {
		if node == "" || node == m.Node {
			if err := n.transferTo(m); err != nil {
				return "", fmt.Errorf("%w: %w", errTransfer, err)
			}
			return m.Node, nil
		}
	}
	if node == "" {
		return "", errors.New("no other voter is up")
	}
	if err := n.checkNamed(node); err != nil {
		return "", err
	}
	return "", fmt.Errorf("node %q cannot lead: it is not up, or has no vote yet", node)
}

// transferTo holds new entries back until a follower has the whole log, and then has it stand.
func (n *Node) transferTo(m peer.Member) error {
	ended := make(chan struct{})
	if !n.transferring.CompareAndSwap(nil, &ended) {
		return errors.New("it is being moved already")
	}
	defer close(ended)
	defer n.transferring.Store(nil)

	r := n.raft.Load()
	term := r.CurrentTerm()
	deposed := func() bool { return !n.leading() || r.CurrentTerm() != term }
	caughtUp := func() bool {
		p := n.transport.Followers(2 * silence)[m.ID()]
		return !p.Restoring && p.Index >= r.LastIndex()
	}
	if !n.withinElection(func() bool { return deposed() || caughtUp() }) {
		return fmt.Errorf("node %q has not caught up", m.Node)
	}
	if deposed() {
		return raft.ErrLeadershipLost
	}
	asked := make(chan error, 1)
	go func() { asked <- n.transport.TimeoutNow(m.ID(), m.RaftAddress(), nil, nil) }()
	if n.withinElection(deposed) {
		return nil
	}
	select {
	case err := <-asked:
		return cmp.Or(err, fmt.Errorf("node %q has not stood for election", m.Node))
	default:
		return fmt.Errorf("node %q does not answer", m.Node)
	}
}

// withinElection reports whether a condition comes to hold within an election time-out.
func (n *Node) withinElection(condition func() bool) bool {
	ctx, cancel := context.WithTimeout(n.ctx, electionTimeout)
	defer cancel()
	for !condition() {
		if !wait.Sleep(ctx, transferPoll) {
			return false
		}
	}
	return true
}

// logEntry hands Raft an entry, once no transfer is under way. A limit of 0 waits for room without end.
func (n *Node) logEntry(entry []byte, limit time.Duration) raft.Future {
	if ended := n.transferring.Load(); ended != nil {
		<-*ended
	}
	return n.raft.Load().Apply(entry, limit)
}

// HandOver makes another node the leader, if this one is and another can be.
func (n *Node) HandOver() {
	if n.ctx.Err() == nil && n.leading() && len(n.voters()) > 1 {
		if _, err := n.transfer(""); err != nil {
			n.config.Logger.Warn().Err(err).Msg("cannot hand the leadership over")
		}
	}
}
