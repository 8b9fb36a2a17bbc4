package cluster

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/hashicorp/raft"

	"github.com/tandemq/tandemq/cluster/internal/peer"
	"github.com/tandemq/tandemq/cluster/internal/replica"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/level"
)

// corrupt changes a stopped node's copy of a queued message, and leaves its checksums right.
func corrupt(t *testing.T, n *testNode) {
	check(t, n.Close())
	db, err := pebble.Open(filepath.Join(n.settings.Dir, "state"), &pebble.Options{Logger: pebble.DefaultLogger})
	check(t, err)
	it, err := db.NewIter(&pebble.IterOptions{LowerBound: []byte("dm"), UpperBound: []byte("dn")})
	check(t, err)
	if !it.First() {
		t.Fatal("the store has no message")
	}
	value := bytes.Clone(it.Value())
	value[len(value)-1]++
	check(t, errors.Join(db.Set(it.Key(), value, pebble.Sync), it.Close(), db.Flush(), db.Close()))
}

func (p *publisher) get() {
	p.node.Submit(command.Batch{Conn: p.id, Commands: []command.Command{&command.Get{On: command.On{Channel: 1}, Queue: "q", NoAck: true}}})
}

// corruptedCluster returns three nodes, of which the last has a wrong message and that release.
func corruptedCluster(t *testing.T, release string) ([]*testNode, *publisher) {
	nodes := startCluster(t)
	p := connect(t, nodes[0])
	p.publish(t, 1, 100)
	checkDigests(t, nodes...)
	corrupt(t, nodes[2])
	nodes[2].settings.Release = release
	nodes[2].start(t)
	awaitReady(t, nodes...)
	for range 2 * replica.BlockSize { // the block that it started in cannot be compared
		p.publish(t, 1, 100)
	}
	return nodes, p
}

func TestCorruptedReplicaStopsItselfForGood(t *testing.T) {
	for name, reveal := range map[string]func(*testing.T, *publisher){
		"by a delivery": func(_ *testing.T, p *publisher) { p.get() },
		"by a digest": func(t *testing.T, p *publisher) {
			_, err := p.node.Digest(t.Context())
			check(t, err)
		},
	} {
		t.Run(name, func(t *testing.T) {
			nodes, p := corruptedCluster(t, "")
			wrong := nodes[2]
			reveal(t, p)
			eventually(t, "the node to stop", func() bool {
				p.publish(t, 1, 100)
				return wrong.Err() != nil
			})
			const want = "has diverged from its cluster's (nodes a, b agree"
			if err := wrong.Close(); !strings.Contains(fmt.Sprint(err), want) {
				t.Errorf("it stopped with %v", err)
			}
			if _, err := Start(wrong.settings); !strings.Contains(fmt.Sprint(err), want) {
				t.Fatalf("its next start gave %v", err)
			}

			check(t, os.RemoveAll(wrong.settings.Dir))
			wrong.start(t)
			awaitReady(t, nodes...)
			checkDigests(t, nodes...)
			for _, n := range nodes {
				eventually(t, "the alert to end", func() bool { return len(n.Status().Disagreements) == 0 })
			}
			p.publish(t, 1, 100)
		})
	}
}

func TestBetweenReleasesADifferenceOnlyAlerts(t *testing.T) {
	nodes, p := corruptedCluster(t, "another")
	p.get()
	eventually(t, "the alerts", func() bool {
		p.publish(t, 1, 100)
		return len(nodes[0].Status().Disagreements) == 1 && len(nodes[1].Status().Disagreements) == 1 && len(nodes[2].Status().Disagreements) == 2
	})
	check(t, nodes[1].Close())
	nodes[1].start(t)
	awaitReady(t, nodes...)
	err := nodes[1].checkMembers(t.Context(), level.Highest)
	if !strings.Contains(fmt.Sprint(err), `the state of node "b" differs from that of node "c"`) {
		t.Errorf("after a restart, an upgrade would meet %v", err)
	}

	// The wrong message has left the queue, so the states are the same again.
	checkDigests(t, nodes...)
	eventually(t, "the alerts to end", func() bool { return nodes[0].checkMembers(t.Context(), level.Highest) == nil })
	check(t, nodes[2].Err())
}

func TestOnlyAMajorityWithOneAnswerOutvotes(t *testing.T) {
	own := evidence{Outcomes: replica.Outcomes{First: 10, Sums: []uint64{1, 2, 3}}}
	for _, c := range []struct {
		name    string
		answers []replica.Outcomes // of the voters but the first, which is this node
		want    bool
	}{
		{"both differ alike", []replica.Outcomes{{First: 10, Sums: []uint64{1, 9}}, {First: 11, Sums: []uint64{9, 3, 4}}}, true},
		{"one differs", []replica.Outcomes{{First: 10, Sums: []uint64{1, 9}}, own.Outcomes}, false},
		{"all three differ", []replica.Outcomes{{First: 11, Sums: []uint64{8}}, {First: 11, Sums: []uint64{9}}}, false},
		{"in different blocks", []replica.Outcomes{{First: 10, Sums: []uint64{9}}, {First: 11, Sums: []uint64{9}}}, false},
		{"in blocks that this node lacks", []replica.Outcomes{{First: 13, Sums: []uint64{9}}, {First: 13, Sums: []uint64{9}}}, false},
		{"one of two", []replica.Outcomes{{First: 10, Sums: []uint64{9}}}, false},
		{"two of five", []replica.Outcomes{{First: 10, Sums: []uint64{9}}, {First: 10, Sums: []uint64{9}}, {}, {}}, false},
	} {
		voters, comparisons := []peer.Member{{Node: "self"}}, map[raft.ServerID]*comparison{}
		for i, answer := range c.answers {
			m := peer.Member{Node: fmt.Sprint(i)}
			voters, comparisons[m.ID()] = append(voters, m), new(comparison)
			comparisons[m.ID()].add(own, evidence{Outcomes: answer})
		}
		if _, majority := outvoted(voters, comparisons); (majority != nil) != c.want {
			t.Errorf("%s: the majority is %v", c.name, majority)
		}
	}
}

func FuzzEvidence(f *testing.F) {
	own := evidence{replica.Outcomes{First: 10, Sums: []uint64{1, 2, 3}}, Digest{Index: 5, Sum: "sum"}}
	f.Add(codec.Encode(own.walk))
	f.Fuzz(func(t *testing.T, data []byte) {
		var (
			other evidence
			c     comparison
		)
		if codec.Decode(data, other.walk) != nil {
			return
		}
		c.add(own, other)
		if len(c.dissents) > len(own.Sums)+1 {
			t.Errorf("%+v gave %d dissents", other, len(c.dissents))
		}
	})
}
