//go:build unix

package chaos

import (
	"context"
	"math/rand/v2"
	"os/exec"
	"slices"
	"testing"
	"time"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// A scene is where a fault happens. Other is a node besides the victim.
type scene struct {
	*harness.Cluster
	t             *testing.T
	victim, other *harness.Node
	random        *rand.Rand
}

type fault struct {
	name string
	// cause starts the fault, and returns what ends it.
	cause func(s scene) (heal func())
	// long is set if the fault outlasts a lease in the first round, so that a short run has such faults.
	long bool
	// alone is set if no other fault may overlap this one.
	alone bool
	// wipes is set if the victim loses its data, as only one node at a time may.
	wipes bool
}

func allFaults() []fault {
	return []fault{
		{name: "kill -9", cause: kill, long: true},
		{name: "SIGTERM", cause: terminate},
		{name: "SIGSTOP", cause: freeze, long: true},
		{name: "stalled disk", cause: stallDisk, long: true},
		{name: "isolation", cause: isolate, long: true},
		{name: "one-way partition", cause: blockOneWay},
		{name: "partition of two nodes", cause: blockPair},
		{name: "calls blocked, then lost", cause: loseCalls},
		{name: "wipe", cause: wipe, wipes: true},
		{name: "crashes while rejoining", cause: crashWhileRejoining, wipes: true},
		{name: "kill -9 with writes pending", cause: killWhileStalled},
		{name: "hand-overs", cause: handOver, alone: true},
		{name: "kill -9 of every node", cause: killAll, alone: true},
		{name: "membership changes", cause: replace, alone: true},
	}
}

func (s scene) relaunch() { s.victim.Launch(s.t) }

func (s scene) pause(atMost time.Duration) { time.Sleep(time.Duration(s.random.Int64N(int64(atMost)))) }

func kill(s scene) func() {
	s.victim.Kill()
	return s.relaunch
}

func terminate(s scene) func() {
	s.victim.Stop(s.t)
	return s.relaunch
}

func freeze(s scene) func() { return s.victim.Freeze(s.t) }

func stallDisk(s scene) func() { return s.victim.StallDisk(s.t) }

func isolate(s scene) func() {
	s.Isolate(s.victim)
	return s.Heal
}

func blockOneWay(s scene) func() { return blockAll(s, s.random.IntN(2) == 0) }

// blockAll leaves the victim either unheard or deaf.
func blockAll(s scene, unheard bool) func() {
	for _, n := range s.Others(s.victim) {
		if unheard {
			s.Block(s.victim, n)
		} else {
			s.Block(n, s.victim)
		}
	}
	return s.Heal
}

func blockPair(s scene) func() {
	s.Block(s.victim, s.other)
	s.Block(s.other, s.victim)
	return s.Heal
}

func loseCalls(s scene) func() {
	for _, n := range s.Others(s.victim) {
		s.BlockCalls(s.victim, n)
	}
	return func() {
		s.Disconnect()
		s.Heal()
	}
}

func wipe(s scene) func() {
	s.victim.Wipe(s.t)
	return s.relaunch
}

func crashWhileRejoining(s scene) func() {
	s.victim.Wipe(s.t)
	return func() {
		for range 4 {
			s.relaunch()
			s.pause(400 * time.Millisecond)
			s.victim.Kill()
		}
		s.relaunch()
	}
}

// killWhileStalled loses the writes that were under way, as a power cut would.
func killWhileStalled(s scene) func() {
	resume := s.victim.StallDisk(s.t)
	s.pause(time.Second)
	s.victim.Kill()
	resume()
	return s.relaunch
}

func handOver(s scene) func() {
	for i := range 6 {
		s.command("transfer-leader", s.Nodes[i%len(s.Nodes)].ID)
		s.pause(100 * time.Millisecond)
	}
	return func() {}
}

// killAll strikes while the victim's writes are pending, and another node lags.
func killAll(s scene) func() {
	defer s.victim.StallDisk(s.t)()
	defer s.Heal()
	s.Isolate(s.other)
	s.pause(300 * time.Millisecond)
	s.Kill()
	return func() {
		for _, n := range s.Nodes {
			n.Launch(s.t)
		}
	}
}

// replace puts a new node in the victim's place, and later the wiped victim in that one's.
func replace(s scene) func() {
	spare := s.NewOutsider(s.t, "spare")
	s.join(spare, s.Nodes)
	s.command("remove", "--yes", s.victim.ID)
	members := append(s.Others(s.victim), spare)
	harness.AwaitVoters(s.t, members...)
	harness.Eventually(s.t, "the removed node to fail /readyz", func() bool { return !s.victim.Ready() })
	return func() {
		s.command("transfer-leader", spare.ID)
		s.victim.Wipe(s.t)
		s.join(s.victim, members)
		s.command("remove", "--yes", spare.ID)
		spare.Kill()
	}
}

func (s scene) join(n *harness.Node, members []*harness.Node) {
	n.Launch(s.t)
	s.command("join", n.ID+"="+n.ClusterAddr)
	harness.AwaitVoters(s.t, append(slices.Clone(members), n)...)
}

func (s scene) command(name string, arguments ...string) {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(s.t.Context(), 2*harness.Timeout)
	defer cancel()
	command := exec.CommandContext(ctx, harness.Binary(s.t), append([]string{"cluster", name, "--url", s.other.HTTPURL()}, arguments...)...)
	command.Env = harness.Environment()
	if output, err := command.CombinedOutput(); err != nil {
		s.t.Fatalf("cluster %s %s at node %s: %v: %s", name, arguments, s.other.ID, err, output)
	}
}
