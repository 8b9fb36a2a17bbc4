//go:build unix

package chaos

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/traffic"
)

// A schedule decides the faults from its seed alone. Only who leads is up to the cluster.
type schedule struct {
	t       *testing.T
	cluster *harness.Cluster
	random  *rand.Rand
	// caused counts the faults by name.
	caused map[string]int
}

// faultInterval makes a run last until it has had 200 faults for each half hour, however slow the machine.
const faultInterval = 9 * time.Second

// A variant changes the cluster that the faults strike. Each hook may be nil.
type variant struct {
	// prepare comes before the first start, and between after each fault has healed.
	prepare, between func(schedule)
	// finish comes after the last fault, while the clients still run.
	finish func(schedule)
}

func (s schedule) call(hook func(schedule)) {
	if hook != nil {
		hook(s)
	}
}

func TestFaults(t *testing.T) { runFaults(t, variant{}) }

func runFaults(t *testing.T, v variant) {
	seed, err := strconv.ParseUint(cmp.Or(os.Getenv("TANDEMQ_CHAOS_SEED"), "1"), 10, 64)
	harness.Check(t, err)
	duration, err := time.ParseDuration(cmp.Or(os.Getenv("TANDEMQ_CHAOS_DURATION"), "0"))
	harness.Check(t, err)
	size, err := strconv.Atoi(cmp.Or(os.Getenv("TANDEMQ_CHAOS_NODES"), "3"))
	harness.Check(t, err)
	if size < 3 || size > 9 {
		t.Fatalf("TANDEMQ_CHAOS_NODES is %d, and must be from 3 to 9", size)
	}
	t.Logf("seed %d", seed)

	// With so short a log, a node that was away for long needs a snapshot.
	c := harness.NewPartitionable(t, size, "--cluster-log-size", "4MiB")
	s := schedule{t, c, rand.New(rand.NewPCG(seed, 0)), map[string]int{}}
	s.call(v.prepare)
	c.Start(t)
	clients := traffic.NewMix(t, c.Publisher.Addr)
	var addrs []string
	for _, n := range c.Nodes {
		addrs = append(addrs, n.Addr)
	}
	stop := clients.Roam(t, seed, addrs)
	clients.AwaitProgress(t)

	defer clients.Report(t)
	defer s.report()
	end := time.Now().Add(duration)
	over := func() bool { return time.Now().After(end) && s.total() >= int(duration/faultInterval) }
	for round := 0; round == 0 || !over(); round++ {
		for _, f := range s.shuffledFaults() {
			if t.Failed() {
				t.FailNow()
			}
			if round > 0 && over() {
				break
			}
			s.run(f, round == 0)
			harness.AwaitVoters(t, c.Nodes...)
			clients.AwaitProgress(t)
			s.call(v.between)
		}
		harness.CheckDigests(t, c.Nodes...)
	}
	s.call(v.finish)
	stop()
	clients.Verify(t, c.Consumer.Addr)
	harness.CheckDigests(t, c.Nodes...)
	for _, n := range c.Nodes {
		if strings.Contains(n.Log(), "replicas disagree") {
			t.Errorf("node %s has seen its state differ from another's", n.ID)
		}
	}
	if duration > 0 {
		clients.RequireEveryFeature(t)
	}
}

func (s schedule) total() (faults int) {
	for _, count := range s.caused {
		faults += count
	}
	return faults
}

func (s schedule) report() {
	for _, name := range slices.Sorted(maps.Keys(s.caused)) {
		s.t.Logf("%5d %s", s.caused[name], name)
	}
	s.t.Logf("%5d faults in all", s.total())
}

func (s schedule) shuffledFaults() []fault {
	faults := allFaults()
	s.random.Shuffle(len(faults), func(i, j int) { faults[i], faults[j] = faults[j], faults[i] })
	return faults
}

// run causes a fault and ends it. After the first round, a second one sometimes strikes another node meanwhile.
func (s schedule) run(f fault, firstRound bool) {
	leader := harness.Leader(s.t, s.cluster.Nodes...)
	nodes := append([]*harness.Node{leader}, s.cluster.Others(leader)...)
	victim := nodes[max(0, s.random.IntN(4)-1)] // the leader half of the time
	other := s.cluster.Others(victim)[s.random.IntN(2)]
	cause := func(f fault, victim, other *harness.Node) (heal func()) {
		length := s.length(f, firstRound)
		s.t.Logf("%s %s for %v: victim %s, other %s, leader %s", time.Now().UTC().Format("15:04:05.000"), f.name, length, victim.ID, other.ID, leader.ID)
		s.caused[f.name]++
		heal = f.cause(scene{s.cluster, s.t, victim, other, s.random})
		time.Sleep(length)
		return heal
	}
	heals := []func(){cause(f, victim, other)}
	if !firstRound && !f.alone && s.random.IntN(2) == 0 {
		second := slices.DeleteFunc(s.shuffledFaults(), func(f fault) bool { return f.alone || f.wipes })[0]
		heals = append(heals, cause(second, other, victim))
	}
	s.random.Shuffle(len(heals), func(i, j int) { heals[i], heals[j] = heals[j], heals[i] })
	for i, heal := range heals {
		if i > 0 {
			time.Sleep(s.length(f, false))
		}
		heal()
	}
}

// length is mostly about as long as an election, and else near the 5 s of a node's lease.
func (s schedule) length(f fault, firstRound bool) time.Duration {
	millis := s.random.IntN(2000)
	switch {
	case firstRound && f.long:
		millis = 6500
	case !firstRound && s.random.IntN(4) == 0:
		millis = 4500 + s.random.IntN(2500)
	}
	return time.Duration(millis) * time.Millisecond
}
