package harness

import (
	"crypto/rand"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// A Cluster is nodes named a, b, c and so on. Each keeps its ports over restarts.
type Cluster struct {
	Broker
	// Secret is the nodes' --cluster-secret.
	Secret string

	flags []string
	links map[[2]*Node]*link // by who dials whom; nil unless partitionable
}

// NewCluster prepares a cluster, whatever the topology, and does not start it.
// Each node gets the flags after those that place it.
func NewCluster(t testing.TB, size int, flags ...string) *Cluster {
	t.Helper()
	c, err := newCluster(size, flags)
	Check(t, err)
	for _, n := range c.Nodes {
		n.Own(t)
	}
	return c
}

// StartCluster starts a cluster, whatever the topology, and waits until every node is ready.
func StartCluster(t testing.TB, size int, flags ...string) *Cluster {
	t.Helper()
	c := NewCluster(t, size, flags...)
	c.Start(t)
	return c
}

func newCluster(size int, flags []string) (*Cluster, error) {
	c := &Cluster{Secret: rand.Text(), flags: flags}
	var nodes []*Node
	for i := range size {
		n, err := c.newMember(string(rune('a' + i)))
		if err != nil {
			return nil, err
		}
		nodes = append(nodes, n)
	}
	c.Broker = *newBroker(nodes)
	for _, n := range nodes {
		n.SetFlag("--cluster-peers", c.peersOf(n))
	}
	return c, nil
}

func (c *Cluster) newMember(id string) (*Node, error) {
	n, err := newNode(slices.Concat([]string{"--node-id", id, "--cluster-secret", c.Secret}, c.flags))
	if err != nil {
		return nil, err
	}
	n.ID, n.Env = id, []string{"TANDEMQ_FAULT_STALL_FILE=" + n.stallPath()}
	for flag, addr := range map[string]*string{"--listen": &n.Addr, "--http-listen": &n.HTTPAddr, "--cluster-listen": &n.ClusterAddr} {
		if *addr, err = n.reserve(); err != nil {
			return nil, err
		}
		n.SetFlag(flag, *addr)
	}
	return n, nil
}

// peersOf lists the addresses at which n finds each node.
func (c *Cluster) peersOf(n *Node) string {
	peers := []string{n.ID + "=" + n.ClusterAddr}
	for _, peer := range c.Others(n) {
		addr := peer.ClusterAddr
		if l := c.links[[2]*Node{n, peer}]; l != nil {
			addr = l.listener.Addr().String()
		}
		peers = append(peers, peer.ID+"="+addr)
	}
	return strings.Join(peers, ",")
}

// NewOutsider prepares a node that knows the cluster's nodes and can be joined.
// It is not started, and is not added to Nodes.
func (c *Cluster) NewOutsider(t testing.TB, id string) *Node {
	t.Helper()
	n, err := c.newMember(id)
	Check(t, err)
	n.Own(t)
	n.SetFlag("--cluster-peers", c.peersOf(n))
	return n
}

// Others returns the nodes other than those given.
func (b *Broker) Others(than ...*Node) []*Node {
	return slices.DeleteFunc(slices.Clone(b.Nodes), func(n *Node) bool { return slices.Contains(than, n) })
}

// Leader waits until the nodes agree that one of them leads. They must all be running.
func Leader(t testing.TB, among ...*Node) (leader *Node) {
	t.Helper()
	Eventually(t, "a leader", func() bool {
		leader = nil
		named := map[string]bool{}
		for _, n := range among {
			status, _ := n.Status()
			named[status.Leader] = true
			if status.Role == "leader" {
				leader = n
			}
		}
		return leader != nil && len(named) == 1
	})
	return leader
}

// AwaitVoters waits until each of the nodes is ready, and sees exactly those as serving voters.
func AwaitVoters(t testing.TB, nodes ...*Node) {
	t.Helper()
	for _, n := range nodes {
		var status Status
		var err error
		if !poll(func() bool {
			status, err = n.Status()
			return status.Ready && len(status.Members) == len(nodes) &&
				!slices.ContainsFunc(status.Members, func(m Member) bool { return !m.Voter || !m.Serving })
		}) {
			t.Fatalf("node %s does not see %d serving voters: %+v (%v)", n.ID, len(nodes), status, err)
		}
	}
}

// CheckDigests fails the test unless the nodes have the same state at one index of the log.
func CheckDigests(t testing.TB, nodes ...*Node) {
	t.Helper()
	Check(t, compareDigests(nodes))
}

func compareDigests(nodes []*Node) (err error) {
	var want Digest
	if !poll(func() bool {
		err = nodes[0].Call("/api/cluster/digest", struct{}{}, &want)
		return err == nil && want.Sum != ""
	}) {
		return fmt.Errorf("node %s gives no digest: %w", nodes[0].ID, err)
	}
	for _, n := range nodes[1:] {
		var status Status
		poll(func() bool { status, _ = n.Status(); return status.Digest.Index == want.Index })
		if status.Digest != want {
			return fmt.Errorf("node %s has the digest %+v, and node %s has %+v", n.ID, status.Digest, nodes[0].ID, want)
		}
	}
	return nil
}

// SetFlag gives a flag this value from the next start on.
func (n *Node) SetFlag(flag, value string) {
	if i := slices.Index(n.Args, flag); i >= 0 {
		n.Args[i+1] = value
	} else {
		n.Args = append(n.Args, flag, value)
	}
}

// Wipe kills the node and deletes its data.
func (n *Node) Wipe(t testing.TB) {
	t.Helper()
	n.Kill()
	Check(t, os.RemoveAll(n.DataDir))
}

func (n *Node) stallPath() string { return filepath.Join(n.Dir, "stall") }

// StallDisk blocks every write and sync of a cluster's node, until the result is called.
func (n *Node) StallDisk(t testing.TB) (resume func()) {
	t.Helper()
	Check(t, os.WriteFile(n.stallPath(), nil, 0o600))
	return func() { Check(t, os.Remove(n.stallPath())) }
}
