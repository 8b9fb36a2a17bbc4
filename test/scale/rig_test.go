// Package scale measures the real binary at a tenth of its stated sizes, and at the
// full ones. It holds only benchmarks, and reads /proc: run it with make scale, on Linux.
package scale

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/tandemq/tandemq/test/internal/harness"
)

const megabyte = 1e6

func TestMain(m *testing.M) { harness.Main(m) }

// atSizes runs measure at a tenth of full, and at full.
func atSizes(b *testing.B, full int, measure func(b *testing.B, n int)) {
	for _, n := range []int{full / 10, full} {
		b.Run(strconv.Itoa(n), func(b *testing.B) {
			b.ReportMetric(0, "ns/op")
			measure(b, n)
		})
	}
}

// A result is what tandemq bench prints.
type result struct {
	Sent     float64                    `json:"sent_per_second"`
	Received float64                    `json:"received_per_second"`
	Delivery struct{ P99, Max float64 } `json:"delivery_latency_us"`
}

// startLoad starts tandemq bench with persistent messages. await can interrupt it.
func startLoad(b *testing.B, n *harness.Node, flags string) (await func(interrupt bool) result) {
	var out, complaint bytes.Buffer
	command := exec.CommandContext(b.Context(), harness.Binary(b), append([]string{"bench", "--json", "--persistent", "--url", n.URL()}, strings.Fields(flags)...)...)
	command.Stdout, command.Stderr = &out, &complaint
	harness.Check(b, command.Start())
	return func(interrupt bool) (r result) {
		if interrupt {
			harness.Check(b, command.Process.Signal(os.Interrupt))
		}
		if err := command.Wait(); err != nil {
			b.Fatalf("bench %s: %v\n%s", flags, err, &complaint)
		}
		harness.Check(b, json.Unmarshal(out.Bytes(), &r))
		return r
	}
}

func load(b *testing.B, n *harness.Node, flags string, args ...any) result {
	return startLoad(b, n, fmt.Sprintf(flags, args...))(false)
}

// memory is a figure of /proc/PID/status, in bytes.
func memory(b *testing.B, n *harness.Node, name string) (size float64) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", n.PID()))
	harness.Check(b, err)
	_, figure, _ := strings.Cut(string(status), name+":")
	_, err = fmt.Sscan(figure, &size)
	harness.Check(b, err)
	return size * 1024
}

// processorTime adds up the time that the node's threads have run.
func processorTime(b *testing.B, n *harness.Node) (total time.Duration) {
	threads, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", n.PID()))
	harness.Check(b, err)
	for _, path := range threads {
		var ran time.Duration
		if content, err := os.ReadFile(path); err == nil {
			_, _ = fmt.Sscan(string(content), &ran)
		}
		total += ran
	}
	return total
}

func diskUse(n *harness.Node) (size float64) {
	_ = filepath.WalkDir(n.DataDir, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil {
			if info, err := entry.Info(); err == nil { // files come and go
				size += float64(info.Size())
			}
		}
		return nil
	})
	return size
}

func timed(work func()) time.Duration {
	start := time.Now()
	work()
	return time.Since(start)
}

func reportRestart(b *testing.B, n *harness.Node) {
	n.Kill()
	b.ReportMetric(timed(func() { n.Start(b) }).Seconds(), "s-to-restart")
}

func operate(b *testing.B, n *harness.Node, args ...string) {
	command := exec.CommandContext(b.Context(), harness.Binary(b), append(args, "--url", "http://guest:guest@"+n.HTTPAddr)...)
	if output, err := command.CombinedOutput(); err != nil {
		b.Fatalf("%v: %v\n%s", args, err, output)
	}
}
