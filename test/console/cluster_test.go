package console

import (
	"net/http"
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestClusterPageFollowsAnUpgrade(t *testing.T) {
	t.Parallel()
	const waiting = "An upgrade is waiting to be finished"
	cluster := harness.NewCluster(t, 3)
	old, current := cluster.Nodes[0], cluster.Nodes[1]
	old.Program = harness.FirstRelease(t)
	cluster.Start(t)
	c := logIn(t, &current.Endpoint, "guest", "guest")
	release := harness.Must(current.Status())(t).Members[1].Release
	c.get("/cluster").is(http.StatusOK, waiting, "<dt>Level</dt><dd>1</dd>", "tandemq cluster upgrade",
		`Node "a" runs release "first"`, "Release first, at level 1 of 1", "Release "+release+", at level 1 of 2")

	old.Stop(t)
	old.Program = ""
	old.Start(t)
	harness.Check(t, current.Call("/api/cluster/upgrade", struct{}{}, nil))
	page := c.get("/cluster").is(http.StatusOK, "<dt>Level</dt><dd>2</dd>", "Release "+release+", at level 2 of 2")
	page.lacks(waiting)
	page.lacks("Release first")
}
