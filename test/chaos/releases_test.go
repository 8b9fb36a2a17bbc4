//go:build unix && upgrade

package chaos

import (
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// TestFaultsAmongReleases has node a on the first release and node b on this one.
// The others may change theirs at each start.
func TestFaultsAmongReleases(t *testing.T) {
	first := harness.FirstRelease(t)
	runFaults(t, variant{
		prepare: func(s schedule) { s.cluster.Nodes[0].Program = first },
		between: func(s schedule) {
			for _, n := range s.cluster.Nodes[2:] {
				n.Program = []string{"", first}[s.random.IntN(2)]
			}
		},
		finish: func(s schedule) {
			old, current := s.cluster.Nodes[0], s.cluster.Nodes[1]
			s.sendSnapshot(old, current)
			s.sendSnapshot(current, old)
			status := harness.Must(current.Status())(s.t)
			harness.Equal(s.t, status.Level, 1, "the level")
			harness.Equal(s.t, status.Members[0].Release, "first", "the release of node a")
		},
	})
}

// sendSnapshot has one node lead while another, wiped, rejoins.
func (s schedule) sendSnapshot(from, to *harness.Node) {
	t := s.t
	// A busy machine may cause an election meanwhile, and so another sender.
	for range 5 {
		scene{Cluster: s.cluster, t: t, other: from}.command("transfer-leader", from.ID)
		term := harness.Must(from.Status())(t).Term
		to.Wipe(t)
		to.Launch(t)
		harness.AwaitVoters(t, s.cluster.Nodes...)
		harness.CheckDigests(t, s.cluster.Nodes...)
		if status := harness.Must(to.Status())(t); status.Term == term && status.Leader == from.ID && status.SnapshotsInstalled > 0 {
			return
		}
	}
	t.Fatalf("node %s has had no snapshot from node %s", to.ID, from.ID)
}
