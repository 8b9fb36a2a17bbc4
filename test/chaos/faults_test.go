//go:build unix

package chaos

import (
	"context"
	"os/exec"
	"slices"
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// A scene is where a fault happens. Other is a node besides the victim.
type scene struct {
	*harness.Cluster
	t             *testing.T
	victim, other *harness.Node
}

type fault struct {
	name string
	// cause starts the fault, and returns what ends it.
	cause func(s scene) (heal func())
	// alone is set if the fault needs a sound cluster around it.
	alone bool
}

func allFaults() []fault {
	return []fault{
		{name: "kill -9", cause: kill},
		{name: "SIGTERM", cause: terminate},
		{name: "SIGSTOP", cause: freeze},
		{name: "stalled disk", cause: stallDisk},
		{name: "isolation", cause: isolate},
		{name: "one-way partition", cause: blockOneWay},
		{name: "partition of two nodes", cause: blockPair},
		{name: "calls blocked, then lost", cause: loseCalls},
		{name: "wipe", cause: wipe, alone: true},
		{name: "kill -9 of every node", cause: killAll, alone: true},
		{name: "membership changes", cause: replace, alone: true},
	}
}

func (s scene) relaunch() { s.victim.Launch(s.t) }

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

// blockOneWay leaves the victim either unheard or deaf, as the other node's name has it.
func blockOneWay(s scene) func() {
	others := s.Others(s.victim)
	for _, n := range others {
		if s.other == others[0] {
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

func killAll(s scene) func() {
	s.Kill()
	return func() {
		for _, n := range s.Nodes {
			n.Launch(s.t)
		}
	}
}

// replace puts a new node in the victim's place, and later the wiped victim in that one's.
func replace(s scene) func() {
	spare := s.NewOutsider(s.t, "d")
	s.join(spare, s.Nodes)
	s.command("remove", s.victim.ID)
	members := append(s.Others(s.victim), spare)
	harness.AwaitVoters(s.t, members...)
	harness.Eventually(s.t, "the removed node to fail /readyz", func() bool { return !s.victim.Ready() })
	return func() {
		s.command("transfer-leader", spare.ID)
		s.victim.Wipe(s.t)
		s.join(s.victim, members)
		s.command("remove", spare.ID)
		spare.Kill()
	}
}

func (s scene) join(n *harness.Node, members []*harness.Node) {
	n.Launch(s.t)
	s.command("join", n.ID+"="+n.ClusterAddr)
	harness.AwaitVoters(s.t, append(slices.Clone(members), n)...)
}

func (s scene) command(name, argument string) {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(s.t.Context(), 2*harness.Timeout)
	defer cancel()
	command := exec.CommandContext(ctx, harness.Binary(s.t), "cluster", name, "--url", s.other.HTTPURL(), argument)
	command.Env = harness.Environment()
	if output, err := command.CombinedOutput(); err != nil {
		s.t.Fatalf("cluster %s %s at node %s: %v: %s", name, argument, s.other.ID, err, output)
	}
}
