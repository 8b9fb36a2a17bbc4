package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/hashicorp/raft"

	"github.com/tandemq/tandemq/cluster/internal/peer"
	"github.com/tandemq/tandemq/cluster/internal/replica"
	"github.com/tandemq/tandemq/cluster/internal/wait"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/level"
)

// Each node asks the others, once a second, what the latest blocks of entries did to
// their machines, and for their latest digest. Where an answer differs from its own:
//
//	every member has one release, and a majority of voters give the same other answer: it stops, for good
//	otherwise: it records a disagreement, which raises an alert and blocks an upgrade
//
// Between releases it only alerts, since the odd one out may be the one that is right.

// maxDissents bounds the differing answers that are kept of each member.
const maxDissents = 256

// A divergence is the error of a node that has found its own state to be wrong.
type divergence string

func (d divergence) Error() string {
	return fmt.Sprintf("this node's state has diverged from its cluster's (%s): keep a copy of its data directory for a bug report, "+
		"and then empty it; the node rejoins by itself", string(d))
}

// A disagreement is the first sign that a member's state differs from this node's.
type disagreement struct {
	Node, Dir string
	// Index is that of a digest, or the last of a block.
	Index uint64
}

func (d disagreement) String() string {
	return fmt.Sprintf("the state of node %q differed from this node's by index %d", d.Node, d.Index)
}

func (d disagreement) isWith(m peer.Member) bool { return d.Node == m.Node && d.Dir == m.Dir }

func (r *record) disagreesWith() (nodes []string) {
	for _, d := range r.Disagreements {
		nodes = append(nodes, d.Node)
	}
	return nodes
}

// evidence is the answer to an Outcomes frame.
type evidence struct {
	replica.Outcomes
	digest Digest
}

func (e *evidence) walk(w *codec.Walker) {
	codec.Uint(w, &e.First)
	codec.List(w, &e.Sums, func(sum *uint64) { codec.Uint(w, sum) })
	codec.Uint(w, &e.digest.Index)
	w.String(&e.digest.Sum)
}

func (n *Node) evidence(fromBlock uint64) evidence {
	return evidence{n.dir.replica.Outcomes(fromBlock), n.dir.replica.Digest()}
}

func (n *Node) answerOutcomes(c *peer.Conn, payload []byte) error {
	var from uint64
	if err := codec.Decode(payload, func(w *codec.Walker) { codec.Uint(w, &from) }); err != nil {
		return err
	}
	own := n.evidence(from)
	return c.Answer(codec.Encode(own.walk), nil)
}

// A dissent is a member's answer that differs from this node's: a block's sum, or a digest.
type dissent struct {
	index  uint64
	sum    uint64
	digest string
}

// A comparison is how far this node has compared itself with one member.
type comparison struct {
	nextBlock uint64
	dissents  []dissent // the latest, oldest first
	// agreedAt is the index of the latest digest that both share.
	agreedAt uint64
}

func (c *comparison) add(own, other evidence) {
	for block := max(own.First, other.First); block < min(own.End(), other.End()); block++ {
		if sum := other.Sums[block-other.First]; sum != own.Sums[block-own.First] {
			c.dissents = append(c.dissents, dissent{index: (block+1)*replica.BlockSize - 1, sum: sum})
		}
		c.nextBlock = block + 1
	}
	switch d := (dissent{index: other.digest.Index, digest: other.digest.Sum}); {
	case d.index == 0 || d.index != own.digest.Index:
	case d.digest == own.digest.Sum:
		c.agreedAt = d.index
	case !slices.Contains(c.dissents, d):
		c.dissents = append(c.dissents, d)
	}
	// Equal digests prove that whatever differed before has left no trace.
	c.dissents = slices.DeleteFunc(c.dissents, func(d dissent) bool { return d.index < c.agreedAt })
	c.dissents = slices.Delete(c.dissents, 0, max(len(c.dissents)-maxDissents, 0))
}

// outvoted returns an answer that a majority of the voters give, and this node does not.
func outvoted(voters []peer.Member, comparisons map[raft.ServerID]*comparison) (dissent, []string) {
	givenBy := map[dissent][]string{}
	for _, m := range voters {
		c := comparisons[m.ID()]
		if c == nil {
			continue
		}
		for _, d := range c.dissents {
			givenBy[d] = append(givenBy[d], m.Node)
			if len(givenBy[d]) > len(voters)/2 {
				return d, givenBy[d]
			}
		}
	}
	return dissent{}, nil
}

// compareOutcomes runs until the node stops, or stops it.
func (n *Node) compareOutcomes() {
	var comparisons map[raft.ServerID]*comparison
	for wait.Sleep(n.ctx, wait.UntilNext(renewPeriod)) {
		members, before := n.members(), comparisons
		comparisons = map[raft.ServerID]*comparison{}
		var calls sync.WaitGroup
		for _, m := range members {
			if m.ID() != n.self().ID() {
				c := cmp.Or(before[m.ID()], new(comparison))
				comparisons[m.ID()] = c
				calls.Go(func() { n.compareWith(m.Member, c) })
			}
		}
		calls.Wait()
		if len(members) == 0 || n.recordDisagreements(members, comparisons) != nil {
			continue
		}
		if d, majority := outvoted(n.voters(), comparisons); majority != nil && n.oneRelease(members) {
			n.diverge(fmt.Sprintf("nodes %s agree with each other, and not with it, by index %d", strings.Join(majority, ", "), d.index))
			return
		}
	}
}

// compareWith leaves c as it is if the member is away, or too old to answer.
func (n *Node) compareWith(m peer.Member, c *comparison) {
	ctx, cancel := context.WithTimeout(n.ctx, silence)
	defer cancel()
	own := n.evidence(c.nextBlock)
	payload, err := n.network.Call(ctx, m, silence, peer.Outcomes, codec.Encode(func(w *codec.Walker) { codec.Uint(w, &own.First) }))
	var other evidence
	if err == nil && codec.Decode(payload, other.walk) == nil {
		c.add(own, other)
	}
}

// recordDisagreements keeps each until its member has left, or a later digest disproves it.
func (n *Node) recordDisagreements(members []member, comparisons map[raft.ServerID]*comparison) error {
	before := n.dir.record.Load().Disagreements
	var now []disagreement
	for _, m := range members {
		c := comparisons[m.ID()]
		i := slices.IndexFunc(before, func(d disagreement) bool { return d.isWith(m.Member) })
		switch {
		case c == nil:
		case i >= 0 && before[i].Index >= c.agreedAt:
			now = append(now, before[i])
		case len(c.dissents) > 0:
			d := disagreement{m.Node, m.Dir, c.dissents[0].index}
			now = append(now, d)
			n.config.Logger.Error().Str("peer", m.Node).Uint64("index", d.Index).Msg("replicas disagree: this node's state differs from a member's")
		}
	}
	if slices.Equal(now, before) {
		return nil
	}
	return n.dir.update(func(r *record) { r.Disagreements = now })
}

// oneRelease reports whether no member is known to run another binary than this node.
func (n *Node) oneRelease(members []member) bool {
	return !slices.ContainsFunc(members, func(m member) bool {
		said, met := n.identityOf(m.Member)
		return met && (said.Release != n.config.Release || said.Highest != level.Highest)
	})
}

// diverge stops the node, and has it refuse to start again.
func (n *Node) diverge(reason string) {
	if n.dir.update(func(r *record) { r.Diverged = reason }) == nil { // else the disk's failure stops it
		n.stop(divergence(reason))
		n.Refuse(errors.New("this node has stopped because its state differs from its cluster's"))
	}
}
