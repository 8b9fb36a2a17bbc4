//go:build upgrade

package upgrade

import (
	"testing"
	"time"

	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/traffic"
)

const longestPause = 2 * time.Second

func TestRollForwardBackAndForwardUnderTraffic(t *testing.T) {
	cluster := startMixed(t, 3)
	a, b, c := cluster.Nodes[0], cluster.Nodes[1], cluster.Nodes[2]
	roaming := traffic.NewMix(t, a.Addr)
	stopRoaming := roaming.Roam(t, 1, []string{a.Addr, b.Addr, c.Addr})

	// beside does something to a node, while clients of the others must notice only a short pause.
	beside := func(n *harness.Node, what string, do func()) {
		others := cluster.Others(n)
		staying := traffic.NewMix(t, others[0].Addr)
		stop := staying.Stay(t, others[0].Addr, others[1].Addr)
		staying.AwaitProgress(t)
		staying.TakePause()
		do()
		harness.AwaitVoters(t, cluster.Nodes...)
		staying.AwaitProgress(t)
		pause := staying.TakePause()
		t.Logf("node %s %s: the longest pause was %v", n.ID, what, pause.Round(time.Millisecond))
		if pause >= longestPause {
			t.Errorf("clients of the other nodes paused for %v", pause)
		}
		stop()
		staying.Verify(t, n.Addr)
		roaming.AwaitProgress(t)
		harness.CheckDigests(t, cluster.Nodes...)
	}
	roll := func(n *harness.Node, what, program string) {
		harness.Must(tandemq(t, n, "cluster transfer-leader "+n.ID))(t) // the leader's restart is the worst
		beside(n, what, func() { swap(t, n, program) })
	}

	for _, n := range cluster.Nodes {
		roll(n, "goes forward", "")
	}
	roll(b, "goes back", harness.FirstRelease(t))
	roll(b, "goes forward again", "")
	wantLevel(t, 1, cluster.Nodes...)
	beside(c, "is asked to upgrade", func() { awaitOutput(t, c, "cluster upgrade --yes", "the cluster is at level 2") })
	wantLevel(t, 2, cluster.Nodes...)

	// The logs now have entries of both levels.
	cluster.Kill()
	cluster.Start(t)
	wantLevel(t, 2, cluster.Nodes...)
	roaming.AwaitProgress(t)
	stopRoaming()
	roaming.Verify(t, a.Addr)
	harness.CheckDigests(t, cluster.Nodes...)
	for _, n := range cluster.Nodes {
		harness.Equal(t, len(harness.Must(n.Status())(t).Disagreements), 0, "the disagreements")
	}
}
