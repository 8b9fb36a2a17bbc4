//go:build upgrade

// Package upgrade runs the first release's binary beside the current one.
package upgrade

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/test/internal/cli"
	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// startMixed starts three nodes, of which the first so many run the first release.
func startMixed(t *testing.T, old int) *harness.Cluster {
	c := harness.NewCluster(t, 3)
	for _, n := range c.Nodes[:old] {
		n.Program = harness.FirstRelease(t)
	}
	c.Start(t)
	harness.AwaitVoters(t, c.Nodes...)
	return c
}

// swap restarts a node with another program, which is "" for the current release.
func swap(t *testing.T, n *harness.Node, program string) {
	t.Helper()
	n.Stop(t)
	n.Program = program
	n.Start(t)
}

func tandemq(t *testing.T, at *harness.Node, line string) (string, error) {
	return cli.Run(t, &at.Endpoint, "", strings.Fields(line)...)
}

// awaitOutput runs a command until it prints each of the parts, whatever the spacing.
func awaitOutput(t *testing.T, at *harness.Node, line string, parts ...string) {
	t.Helper()
	var output string
	defer func() {
		if t.Failed() {
			t.Logf("%s printed: %s", line, output)
		}
	}()
	harness.Eventually(t, fmt.Sprintf("%s to print %q", line, parts), func() bool {
		output, _ = tandemq(t, at, line)
		return hasAll(strings.Join(strings.Fields(output), " "), parts)
	})
}

func hasAll(text string, parts []string) bool {
	return !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(text, part) })
}

func wantLevel(t *testing.T, want int, nodes ...*harness.Node) {
	t.Helper()
	for _, n := range nodes {
		harness.Equal(t, harness.Must(n.Status())(t).Level, want, "the level of node "+n.ID)
	}
}
