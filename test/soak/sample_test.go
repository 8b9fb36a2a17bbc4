package soak

import (
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"text/tabwriter"
	"time"

	"github.com/tandemq/tandemq/test/internal/harness"
)

const (
	mebibyte = 1 << 20
	// tolerance is the share by which a gauge may rise, on top of its slack.
	tolerance = 0.1
	// rowsShown is how many lines a series is printed in.
	rowsShown = 20

	diskBytes = "disk_bytes"
)

// metrics are a node's, summed over their labels.
type metrics map[string]float64

func scrape(t *testing.T, n *harness.Node) metrics {
	m := metrics{}
	for line := range strings.Lines(request(t, n.Endpoint, "GET", "/metrics", "")) {
		if fields := strings.Fields(line); len(fields) > 1 && fields[0] != "#" {
			name, _, _ := strings.Cut(fields[0], "{")
			value, err := strconv.ParseFloat(fields[len(fields)-1], 64)
			harness.Check(t, err)
			m[name] += value
		}
	}
	return m
}

type sample struct {
	at time.Duration
	metrics
}

func takeSample(t *testing.T, n *harness.Node, at time.Duration) sample {
	request(t, n.Endpoint, "GET", "/debug/pprof/heap?gc=1", "") // so that the heap is what is alive
	m := scrape(t, n)
	harness.Check(t, filepath.Walk(n.DataDir, func(_ string, info fs.FileInfo, err error) error {
		if err == nil { // else the node has just removed it
			m[diskBytes] += float64(info.Size())
		}
		return nil
	}))
	for _, g := range gauges() {
		if m[g.metric] == 0 {
			t.Fatalf("node %s reports no %s", n.ID, g.metric)
		}
	}
	return sample{at, m}
}

// A gauge must level off. Its slack, in units, is for what rises and falls by
// itself, such as memtables, tables that await compaction, and rounds under way.
type gauge struct {
	title, metric string
	unit, slack   float64
}

func gauges() []gauge {
	return []gauge{
		{"resident MiB", "process_resident_memory_bytes", mebibyte, 16},
		{"heap MiB", "go_memstats_heap_alloc_bytes", mebibyte, 4},
		{"goroutines", "go_goroutines", 1, 10},
		{"file handles", "process_open_fds", 1, 8},
		{"disk MiB", diskBytes, mebibyte, 16},
	}
}

func (g gauge) mean(series []sample) (mean float64) {
	for _, s := range series {
		mean += s.metrics[g.metric] / g.unit / float64(len(series))
	}
	return mean
}

// growths compares a series' last quarter with its second. The first is for warming up.
func growths(series []sample) (found []string) {
	quarter := len(series) / 4
	for _, g := range gauges() {
		early, late := g.mean(series[quarter:2*quarter]), g.mean(series[len(series)-quarter:])
		if limit := early*(1+tolerance) + g.slack; late > limit {
			found = append(found, fmt.Sprintf("%s rose from %.0f to %.0f, and the limit is %.0f", g.title, early, late, limit))
		}
	}
	return found
}

// tabulate shows in each row the means since the row before.
func tabulate(series []sample) string {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprint(table, "time\t")
	for _, g := range gauges() {
		fmt.Fprint(table, g.title, "\t")
	}
	for row := range slices.Chunk(series, len(series)/rowsShown) {
		fmt.Fprint(table, "\n", row[len(row)-1].at.Round(time.Second), "\t")
		for _, g := range gauges() {
			fmt.Fprintf(table, "%.0f\t", g.mean(row))
		}
	}
	fmt.Fprintln(table)
	_ = table.Flush() // a Builder does not fail
	return text.String()
}

// awaitIdle requires that a node whose clients have gone has no more than before they came.
func awaitIdle(t *testing.T, n *harness.Node, before metrics) {
	// A node keeps connections to its peers, and tables, open.
	allowed := metrics{"go_goroutines": 20, "process_open_fds": 30}
	for _, name := range []string{"vhosts", "queues", "exchanges", "queue_consumers", "connections", "channels", "queue_messages", "exchange_messages_delayed"} {
		allowed["tandemq_"+name] = 0
	}
	for name, more := range allowed {
		was, known := before[name]
		if !known {
			t.Fatalf("node %s reports no %s", n.ID, name)
		}
		harness.Eventually(t, fmt.Sprintf("%s of node %s to fall to %.0f", name, n.ID, was+more), func() bool { return scrape(t, n)[name] <= was+more })
	}
}

func TestOnlyGrowthThatLastsFails(t *testing.T) {
	for name, c := range map[string]struct {
		goroutines func(i int) int
		want       string
	}{
		"warming up": {func(i int) int { return 10 * min(i, samples/4) }, "[]"},
		"saw teeth":  {func(i int) int { return 100 + 20*(i%7) }, "[]"},
		"slow leak":  {func(i int) int { return 100 + i/2 }, "[goroutines rose from 122 to 152, and the limit is 144]"},
	} {
		var series []sample
		for i := range samples {
			series = append(series, sample{metrics: metrics{"go_goroutines": float64(c.goroutines(i))}})
		}
		if got := fmt.Sprint(growths(series)); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}
