//go:build upgrade

package upgrade

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/httpapi"
)

// levels is what GET /api/cluster says of an upgrade.
type levels struct {
	Level     int      `json:"level"`
	Highest   int      `json:"highest_level"`
	Waiting   bool     `json:"upgrade_waiting"`
	Obstacles []string `json:"upgrade_obstacles"`
	Members   []member `json:"members"`
}

type member struct {
	Release string `json:"release"`
	Level   int    `json:"level"`
	Highest int    `json:"highest_level"`
}

// awaitLogLine waits for one line that holds each of the parts.
func awaitLogLine(t *testing.T, n *harness.Node, parts ...string) {
	t.Helper()
	harness.Eventually(t, fmt.Sprintf("node %s to log %q", n.ID, parts), func() bool {
		return slices.ContainsFunc(strings.Split(n.Log(), "\n"), func(line string) bool { return hasAll(line, parts) })
	})
}

// The console's page has its test in test/console.
func TestEveryViewFollowsAnUpgrade(t *testing.T) {
	t.Parallel()
	cluster := startMixed(t, 1)
	a, b := cluster.Nodes[0], cluster.Nodes[1]
	h := httpapi.Guest(t, harness.BrokerOf(b), "%2F")
	release := harness.Must(b.Status())(t).Members[1].Release
	releases := func(ofA string) string { return fmt.Sprintf(`"releases":["a=%s","b=%s","c=%[2]s"]`, ofA, release) }
	const (
		lags     = `node "a" runs release "first", which supports only level 1 and not 2`
		reminder = "an upgrade is waiting to be finished"
	)

	awaitOutput(t, b, "cluster status", "Level 1, and an upgrade to 2 is waiting", "Obstacle "+lags, "first 1 of 1", release+" 1 of 2")
	awaitOutput(t, a, "cluster status", "Level 1; this node runs the first release")
	awaitLogLine(t, b, reminder, `"cluster_level":1`, releases("first"), "supports only level 1")
	current := member{release, 1, 2}
	harness.Equal(t, httpapi.Ask[levels](h, "GET cluster", nil), levels{1, 2, true, []string{lags}, []member{{"first", 1, 1}, current, current}})
	h.Want(http.StatusOK, "GET /metrics", nil, "tandemq_cluster_level 1\n", "tandemq_cluster_upgrade_waiting 1\n")

	swap(t, a, "")
	awaitOutput(t, b, "cluster status", `Level 1, and an upgrade to 2 is waiting: run "tandemq cluster upgrade" now`)
	awaitLogLine(t, b, reminder, `"obstacles":[]`, releases(release))
	harness.Equal(t, httpapi.Ask[levels](h, "GET cluster", nil), levels{1, 2, true, []string{}, []member{current, current, current}})

	h.Want(http.StatusOK, "POST cluster/upgrade", "{}")
	awaitOutput(t, b, "cluster status", "Level 2 MEMBER", "2 of 2 b ", "2 of 2 c ")
	awaitLogLine(t, b, "the cluster's level and releases", `"cluster_level":2`, releases(release))
	raised := member{release, 2, 2}
	harness.Equal(t, httpapi.Ask[levels](h, "GET cluster", nil), levels{2, 2, false, []string{}, []member{raised, raised, raised}})
	h.Want(http.StatusOK, "GET /metrics", nil, "tandemq_cluster_level 2\n", "tandemq_cluster_upgrade_waiting 0\n", "tandemq_cluster_disagreements 0\n")
}
