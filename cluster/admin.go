package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/tandemq/tandemq/cluster/internal/peer"
	"github.com/tandemq/tandemq/cluster/internal/replica"
	"github.com/tandemq/tandemq/cluster/internal/wait"
	"github.com/tandemq/tandemq/core/level"
)

const (
	orderTimeout = 10 * time.Second
	pollDelay    = 20 * time.Millisecond
)

// Digest makes every replica hash its state at one index, and returns this one's result.
func (n *Node) Digest(ctx context.Context) (Digest, error) {
	if err := n.await(ctx, replica.Hash); err != nil {
		return Digest{}, err
	}
	index := n.dir.replica.View().Hashed
	err := poll(ctx, "the digest is still being computed, and will show in the status", func() bool { return n.dir.replica.Digest().Index >= index })
	return n.dir.replica.Digest(), err
}

func poll(ctx context.Context, otherwise string, done func() bool) error {
	for !done() {
		if !wait.Sleep(ctx, pollDelay) {
			return errors.New(otherwise)
		}
	}
	return nil
}

// Join adds a running node. It gets its vote later, once it has caught up.
func (n *Node) Join(ctx context.Context, node, address string) error {
	if err := checkMember(node, address); err != nil {
		return err
	}
	_, err := n.command(ctx, order{Verb: "join", Node: node, Address: address})
	return err
}

// Remove takes a node out of the cluster, whether or not it is running.
func (n *Node) Remove(ctx context.Context, node string) error {
	_, err := n.command(ctx, order{Verb: "remove", Node: node})
	return err
}

// TransferLeader makes a node the leader, or any other if none is named.
func (n *Node) TransferLeader(ctx context.Context, node string) error {
	chosen, err := n.command(ctx, order{Verb: "transfer", Node: node})
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, orderTimeout)
	defer cancel()
	return poll(ctx, fmt.Sprintf("node %q has not become the leader", chosen), func() bool {
		leader, _ := n.leader()
		return leader.Node == chosen
	})
}

// An order is an operator's wish, which only the leader can carry out.
type order struct {
	Verb, Node, Address string
	Level               level.Level `json:",omitempty"`
}

type outcome struct {
	Node, Error string
	// Retry says that the order met a change of leader.
	Retry bool
}

func (n *Node) command(ctx context.Context, o order) (node string, err error) {
	ctx, cancel := context.WithTimeout(ctx, orderTimeout)
	defer cancel()
	for {
		result := n.forward(ctx, o)
		if result.Error == "" {
			return result.Node, nil
		}
		if !result.Retry || !wait.Sleep(ctx, tick) {
			return "", errors.New(result.Error)
		}
	}
}

func (n *Node) forward(ctx context.Context, o order) (result outcome) {
	leader, ok := n.leader()
	if !ok {
		return outcome{Error: n.obstacle().Error(), Retry: true}
	}
	if leader.Node == n.config.Node {
		return n.carryOut(o)
	}
	payload, err := json.Marshal(o)
	if err == nil {
		payload, err = n.network.Call(ctx, leader, orderTimeout, peer.Admin, payload)
	}
	if err == nil {
		err = json.Unmarshal(payload, &result)
	}
	if err != nil {
		return outcome{Error: err.Error(), Retry: true}
	}
	return result
}

func (n *Node) answerOrder(c *peer.Conn, payload []byte) error {
	var o order
	if err := json.Unmarshal(payload, &o); err != nil {
		return err
	}
	return c.Answer(json.Marshal(n.carryOut(o)))
}

func (n *Node) carryOut(o order) outcome {
	n.changing.Lock()
	defer n.changing.Unlock()
	if !n.leading() {
		return outcome{Error: raft.ErrNotLeader.Error(), Retry: true}
	}
	// A new leader has yet to hear from its followers.
	ctx, cancel := context.WithTimeout(n.ctx, silence/2)
	defer cancel()
	_ = poll(ctx, "", func() bool { return len(n.answering()) == len(n.voters())-1 })

	var err error
	switch o.Verb {
	case "join":
		err = n.join(o.Node, o.Address)
	case "remove":
		err = n.remove(o.Node)
	case "transfer":
		o.Node, err = n.transfer(o.Node)
	case "upgrade":
		err = n.activate(o.Level)
	default:
		err = fmt.Errorf("the leader knows no order %q", o.Verb)
	}
	if err == nil {
		return outcome{Node: o.Node}
	}
	passing := []error{raft.ErrNotLeader, raft.ErrLeadershipLost, raft.ErrEnqueueTimeout, errTransfer, errStopped}
	return outcome{Error: err.Error(), Retry: slices.ContainsFunc(passing, func(e error) bool { return errors.Is(err, e) })}
}
