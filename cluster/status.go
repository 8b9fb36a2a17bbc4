package cluster

import (
	"slices"
	"strings"

	"github.com/tandemq/tandemq/cluster/internal/replica"
	"github.com/tandemq/tandemq/core/level"
)

// Status is one node's view of its cluster.
type Status struct {
	Cluster string `json:"cluster"`
	Node    string `json:"node"`
	// Role is leader, follower, candidate, or joining while the node has no vote.
	Role   string `json:"role"`
	Leader string `json:"leader"`
	Term   uint64 `json:"term"`
	Ready  bool   `json:"ready"`
	// Problem says why the node is not ready.
	Problem      string `json:"problem"`
	CommitIndex  uint64 `json:"commit_index"`
	AppliedIndex uint64 `json:"applied_index"`
	LogBytes     int64  `json:"log_bytes"`
	// SnapshotsInstalled counts from the node's start. A new member's first state is one.
	SnapshotsInstalled int            `json:"snapshots_installed"`
	Members            []MemberStatus `json:"members"`
	Digest             Digest         `json:"digest,omitzero"`

	// Level is what this node's state runs at, and HighestLevel what its binary supports.
	Level        level.Level `json:"level"`
	HighestLevel level.Level `json:"highest_level"`
	// UpgradeWaiting says that the level could rise, once there are no UpgradeObstacles.
	UpgradeWaiting   bool     `json:"upgrade_waiting"`
	UpgradeObstacles []string `json:"upgrade_obstacles"`
	// Disagreements describe how this node's state has been seen to differ from others'.
	Disagreements []string `json:"disagreements"`
}

// MemberStatus describes one member.
type MemberStatus struct {
	Node    string `json:"node"`
	Address string `json:"address"`
	Voter   bool   `json:"voter"`
	// Serving says that the member holds a lease to serve clients.
	Serving bool `json:"serving"`
	// These are as the member last gave them, and empty if it has not greeted since this node started.
	Release      string      `json:"release"`
	Level        level.Level `json:"level"`
	HighestLevel level.Level `json:"highest_level"`
}

// A Digest is a hash of the whole replicated state at one index.
type Digest = replica.Digest

// Status needs no majority, and waits for nothing.
func (n *Node) Status() Status {
	view := n.dir.replica.View()
	leader, _ := n.leader()
	s := Status{
		Cluster: n.dir.record.Load().Cluster, Node: n.config.Node, Role: "joining", Leader: leader.Node, Ready: true,
		AppliedIndex: view.Applied, LogBytes: n.dir.log.Size(), SnapshotsInstalled: view.Installs,
		Members: []MemberStatus{}, Digest: n.dir.replica.Digest(),
		Level: view.Level, HighestLevel: level.Highest, Disagreements: []string{},
	}
	waiting, obstacles := n.upgradeWaiting()
	s.UpgradeWaiting, s.UpgradeObstacles = waiting, append([]string{}, obstacles...)
	for _, d := range n.dir.record.Load().Disagreements {
		s.Disagreements = append(s.Disagreements, d.String())
	}
	if err := n.Ready(); err != nil {
		s.Ready, s.Problem = false, err.Error()
	}
	if r := n.raft.Load(); r != nil {
		s.Term, s.CommitIndex = r.CurrentTerm(), max(r.CommitIndex(), view.Applied)
		if n.votes() {
			s.Role = strings.ToLower(r.State().String())
		}
	}
	for _, m := range n.members() {
		s.Members = slices.DeleteFunc(s.Members, func(replaced MemberStatus) bool { return replaced.Node == m.Node })
		said, _ := n.identityOf(m.Member)
		s.Members = append(s.Members, MemberStatus{
			Node: m.Node, Address: m.Address, Voter: m.voter, Serving: view.Lease(m.Node).Up,
			Release: said.Release, Level: said.Level, HighestLevel: said.Highest,
		})
	}
	slices.SortFunc(s.Members, func(a, b MemberStatus) int { return strings.Compare(a.Node, b.Node) })
	return s
}
