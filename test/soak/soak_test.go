// Package soak churns everything that a broker keeps, and checks that it keeps no more over time.
//
// TestSoak makes a few rounds of each kind of churn, and requires that nothing is
// left of them. With TANDEMQ_SOAK_DURATION, such as 20m, it goes on for that long, and
// requires as well that each node's memory, goroutines, file handles and disk level off.
package soak

import (
	"cmp"
	"context"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/tandemq/tandemq/test/internal/harness"
)

const (
	// leastDuration gives caches and logs the time to fill before they are judged.
	leastDuration = 2 * time.Minute
	leastRounds   = 6
	samples       = 120
)

func TestMain(m *testing.M) { harness.Main(m) }

func TestSoak(t *testing.T) {
	duration, err := time.ParseDuration(cmp.Or(os.Getenv("TANDEMQ_SOAK_DURATION"), "0"))
	harness.Check(t, err)
	if duration != 0 && duration < leastDuration {
		t.Fatalf("TANDEMQ_SOAK_DURATION is %v, and must be at least %v", duration, leastDuration)
	}
	// Both at once, whatever -parallel says.
	var both sync.WaitGroup
	both.Go(func() {
		t.Run("standalone", func(t *testing.T) { soak(t, duration, harness.StartNode(t)) })
	})
	t.Run("cluster", func(t *testing.T) {
		soak(t, duration, harness.StartCluster(t, 3, "--cluster-log-size", "8MiB").Nodes...)
	})
	both.Wait()
}

func soak(t *testing.T, duration time.Duration, nodes ...*harness.Node) {
	idle := make([]metrics, len(nodes))
	for i, n := range nodes {
		t.Logf("profiles of node %s: %s/debug/pprof/", n.ID, n.HTTPURL())
		idle[i] = scrape(t, n)
	}

	ctx, stop := context.WithCancel(t.Context())
	var churning sync.WaitGroup
	defer churning.Wait()
	defer stop()
	for _, c := range allChurns() {
		churning.Go(func() { t.Run(c.name, func(t *testing.T) { c.repeat(ctx, t, nodes) }) })
	}
	series := make([][]sample, len(nodes))
	for start, i := time.Now(), 1; duration > 0 && i <= samples && !t.Failed(); i++ {
		time.Sleep(time.Until(start.Add(duration / samples * time.Duration(i))))
		for j, n := range nodes {
			series[j] = append(series[j], takeSample(t, n, time.Since(start)))
		}
	}
	stop()
	churning.Wait()

	for i, n := range nodes {
		if len(series[i]) == samples {
			t.Logf("node %s:\n%s", n.ID, tabulate(series[i]))
			for _, growth := range growths(series[i]) {
				t.Errorf("node %s: %s", n.ID, growth)
			}
		}
		awaitIdle(t, n, idle[i])
	}
	if len(nodes) > 1 {
		harness.CheckDigests(t, nodes...)
	}
}

// A churn makes things, uses them and gets rid of them.
type churn struct {
	name string
	// period is the least time from one round to the next.
	period time.Duration
	// prepare opens what lasts, at one node, and returns a round.
	prepare func(t testing.TB, at harness.Endpoint) func(r round)
}

// A round is a test whose clean-ups run when it ends. Rounds count from 0 at each node.
type round struct {
	testing.TB
	number   int
	cleanups *[]func()
}

func (r round) Cleanup(f func()) { *r.cleanups = append(*r.cleanups, f) }

func (r round) run(work func(round)) {
	defer func() {
		for _, f := range slices.Backward(*r.cleanups) {
			f()
		}
	}()
	work(r)
}

// repeat takes the nodes in turn, until ctx has ended and each has had a few rounds.
func (c churn) repeat(ctx context.Context, t *testing.T, nodes []*harness.Node) {
	var works []func(round)
	for _, n := range nodes {
		works = append(works, c.prepare(t, n.Endpoint))
	}
	pace := time.NewTicker(c.period)
	defer pace.Stop()
	done := 0
	for ; ctx.Err() == nil || done < leastRounds*len(nodes); done++ {
		round{t, done / len(nodes), new([]func())}.run(works[done%len(nodes)])
		select {
		case <-pace.C:
		case <-ctx.Done():
		}
	}
	t.Logf("%d rounds", done)
}
