package cluster

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/cluster/internal/replica"
	"github.com/tandemq/tandemq/core/command"
)

func TestRecoveryLeavesOutAnEntryThatStopsEveryNode(t *testing.T) {
	nodes := startCluster(t)
	p := connect(t, nodes[0])
	p.publish(t, 5, 100)
	nodes[0].logEntry(replica.Entry{Kind: 99}.Encode(), 0)
	var advised uint64
	for _, n := range nodes {
		eventually(t, "the nodes to stop", func() bool { return slices.ContainsFunc(nodes, func(n *testNode) bool { return n.Err() != nil }) })
		if _, after, ok := strings.Cut(fmt.Sprint(n.Close()), "cluster recover --before "); ok {
			_, err := fmt.Sscan(strings.TrimSuffix(after, `")`), &advised)
			check(t, err)
		}
	}
	if advised == 0 {
		t.Fatal("no node has named the entry")
	}

	survivor := nodes[0]
	s, err := Recover(survivor.settings, "", 0)
	check(t, err)
	for before, want := range map[uint64]string{0: "its kind, 99, is unknown", s.Stored: "already has the entries", s.Index + 1: "its log ends at"} {
		if _, err := Recover(survivor.settings, s.Cluster, before); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("a recovery before %d gave %v, want %q", before, err, want)
		}
	}
	s, err = Recover(survivor.settings, s.Cluster, advised)
	check(t, err)
	if s.Dropped.Unreadable != 1 || s.Dropped.Messages != 0 {
		t.Errorf("the loss is %+v", s.Dropped)
	}

	survivor.start(t)
	for _, n := range nodes[1:] {
		check(t, os.RemoveAll(n.settings.Dir))
		n.start(t)
	}
	awaitReady(t, nodes...)
	if got := queued(t, nodes[2]); got != 5 {
		t.Errorf("the queue has %d messages, want 5", got)
	}
	checkDigests(t, nodes...)
}

// A counter takes the count in the answer to a queue's declaration.
type counter chan uint64

func (counter) Evict(string) {}

func (c counter) Receive(effects []command.Effect) {
	for _, e := range effects {
		if e.Channel == 1 {
			c <- e.Reply.Messages
		}
	}
}

func queued(t *testing.T, n *testNode) uint64 {
	answer := make(counter, 1)
	id, err := n.Connect(answer)
	check(t, err)
	n.Submit(command.Batch{Conn: id, Commands: []command.Command{
		&command.OpenConnection{VHost: "/", User: "guest", Trusted: true}, &command.OpenChannel{Channel: 1},
		&command.DeclareQueue{On: command.On{Channel: 1}, Name: "q", Passive: true},
	}})
	eventually(t, "the count", func() bool { return len(answer) > 0 })
	return <-answer
}
