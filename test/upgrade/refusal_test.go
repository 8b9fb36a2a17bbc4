//go:build upgrade

package upgrade

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/cli"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/httpapi"
)

const (
	upgrade  = "cluster upgrade --yes"
	setLimit = "vhost set-limit / max-commit-enqueues 2"
	// bothLevels is how the first release refuses the second level.
	bothLevels = `format version \W*2\W*, and this TandemQ reads version 1`
)

func TestEarlyUpgradeNamesWhoLagsAndChangesNothing(t *testing.T) {
	t.Parallel()
	cluster := startMixed(t, 1) // node a founds it, and leads
	a, b, c := cluster.Nodes[0], cluster.Nodes[1], cluster.Nodes[2]
	const lags = `node "a" runs release "first", which supports only level 1`
	httpapi.Guest(t, harness.BrokerOf(b), "%2F").Want(http.StatusConflict, "POST cluster/upgrade", "{}", `node \"a\" runs release`)
	harness.WantError(t, harness.ErrorOf(tandemq(t, b, "cluster upgrade")), "--yes")
	harness.WantError(t, harness.ErrorOf(tandemq(t, a, upgrade)), `node "a" runs the first release`, "nothing was changed")

	c.Stop(t)
	harness.WantError(t, harness.ErrorOf(tandemq(t, b, upgrade)), lags, `node "c" is away`, "nothing was changed")
	c.Start(t)
	swap(t, a, "")
	c.Stop(t)
	harness.WantError(t, harness.ErrorOf(tandemq(t, b, upgrade)), `node "c" is away`)
	wantLevel(t, 1, a, b)

	// A node that was new a moment ago may be old now.
	c.Program = harness.FirstRelease(t)
	c.Start(t)
	harness.WantError(t, harness.ErrorOf(tandemq(t, b, upgrade)), `node "c" runs release "first"`)
	swap(t, c, "")
	tenant := httpapi.NewOn(t, &cluster.Broker).As("policymaker,monitoring", ".*")
	tenant.Want(http.StatusUnauthorized, "POST cluster/upgrade", "{}")
	wantLevel(t, 1, cluster.Nodes...)

	for range 2 {
		awaitOutput(t, b, upgrade, "the cluster is at level 2")
	}
	wantLevel(t, 2, cluster.Nodes...)
	harness.Equal(t, harness.Must(c.Status())(t).UpgradeWaiting, false, "upgrade_waiting")
	harness.Must(tandemq(t, c, setLimit))(t)
	harness.CheckDigests(t, cluster.Nodes...)
}

func TestFirstLevelRefusesOnlyWhatItLacks(t *testing.T) {
	t.Parallel()
	cluster := startMixed(t, 1)
	b := cluster.Nodes[1]
	h := httpapi.Guest(t, harness.BrokerOf(b), "%2F")
	const (
		parameter = "parameters/vhost-limits/$V/limits"
		file      = `{"queues": [{"name": "q"}], "parameters": [{"component": "vhost-limits", "name": "limits", "value": {%q: 9}}]}`
	)
	refusal := []string{"max-commit-enqueues needs level 2, and this cluster is at level 1", "tandemq cluster upgrade"}
	harness.WantError(t, harness.ErrorOf(tandemq(t, b, setLimit)), refusal...)
	h.Want(http.StatusBadRequest, "PUT vhost-limits/$V/max-commit-enqueues", `{"value": 9}`, refusal...)
	h.Want(http.StatusBadRequest, "PUT "+parameter, `{"value": {"max-queues": 9, "max-commit-enqueues": 9}}`, refusal...)
	h.Want(http.StatusBadRequest, "POST definitions/$V", fmt.Sprintf(file, "max-commit-enqueues"), refusal...)
	h.Want(http.StatusNotFound, "GET "+parameter, nil)
	h.Want(http.StatusNotFound, "GET queues/$V/q", nil)

	// Replacing all limits must not name the one that the level lacks.
	h.Want(http.StatusCreated, "PUT "+parameter, `{"value": {"max-connections": 9}}`)
	h.Want(http.StatusNoContent, "POST definitions/$V", fmt.Sprintf(file, "max-queues"))
	h.Want(http.StatusOK, "GET "+parameter, nil, `"value":{"max-queues":9}`)
	h.Want(http.StatusNoContent, "DELETE "+parameter, nil)
	harness.CheckDigests(t, cluster.Nodes...)
}

func TestNewClusterStartsAtTheLevelThatAllItsFoundersHave(t *testing.T) {
	t.Parallel()
	wantLevel(t, 2, startMixed(t, 0).Nodes...)

	cluster := harness.NewCluster(t, 3)
	cluster.Nodes[2].Program = harness.FirstRelease(t)
	cluster.Start(t)
	wantLevel(t, 1, cluster.Nodes[:2]...)
	harness.CheckDigests(t, cluster.Nodes...)
}

func wantBothLevels(t *testing.T, err error) {
	t.Helper()
	if !regexp.MustCompile(bothLevels).MatchString(fmt.Sprint(err)) {
		t.Fatalf("got %v, want a refusal with both levels", err)
	}
}

func publishOne(t *testing.T, n *harness.Node) (queue string) {
	ch := n.ConfirmChannel(t)
	queue = harness.Queue(t, ch, nil)
	harness.Publish(t, ch, "", queue, amqp091.Publishing{Body: []byte("kept"), DeliveryMode: amqp091.Persistent})
	return queue
}

func TestFirstReleaseIsShutOutOfARaisedCluster(t *testing.T) {
	t.Parallel()
	cluster := startMixed(t, 1)
	a, b := cluster.Nodes[0], cluster.Nodes[1]
	queue := publishOne(t, a)
	swap(t, a, "")
	awaitOutput(t, b, upgrade, "level 2")

	a.Kill()
	before := filesIn(t, filepath.Join(a.DataDir, "group-0", "state"))
	a.Program = harness.FirstRelease(t)
	wantBothLevels(t, a.TryStart())
	harness.Equal(t, filesIn(t, filepath.Join(a.DataDir, "group-0", "state")), before, "the store's files")
	a.Program = ""
	a.Start(t)

	a.Wipe(t)
	a.Program = harness.FirstRelease(t)
	a.Launch(t)
	harness.Eventually(t, "both sides' complaints", func() bool {
		return strings.Contains(a.Log(), "it has format version 2, and this TandemQ has version 1") &&
			strings.Contains(b.Log(), "supports levels up to 1, and this node is at level 2")
	})
	swap(t, a, "")
	wantLevel(t, 2, a)
	harness.AwaitDepth(t, a.Channel(t), queue, 1)
	harness.CheckDigests(t, cluster.Nodes...)
}

func TestStandaloneNodeRaisesItsOwnLevel(t *testing.T) {
	t.Parallel()
	n := harness.NewNode(t)
	n.Program = harness.FirstRelease(t)
	n.Start(t)
	queue := publishOne(t, n)
	n.Kill()

	n.Program = ""
	n.Start(t)
	harness.Must(tandemq(t, n, setLimit))(t)
	n.Kill()
	n.Program = harness.FirstRelease(t)
	wantBothLevels(t, n.TryStart())
	n.Program = ""
	n.Start(t)
	harness.AwaitDepth(t, n.Channel(t), queue, 1)
	awaitOutput(t, n, "definitions export", "max-commit-enqueues")
}

func TestBackupsKeepTheirLevel(t *testing.T) {
	t.Parallel()
	cluster := startMixed(t, 1)
	a, b := cluster.Nodes[0], cluster.Nodes[1]
	queue := publishOne(t, b)
	restoreInFirstRelease := func() (*harness.Node, error) {
		n := harness.NewNode(t)
		n.Program = harness.FirstRelease(t)
		restore := exec.CommandContext(harness.Context(t), n.Program, "restore", "--data-dir", n.DataDir, "-")
		restore.Stdin = strings.NewReader(cli.MustRun(t, &b.Endpoint, "", "backup", "-"))
		if output, err := restore.CombinedOutput(); err != nil {
			return nil, fmt.Errorf("%w: %s", err, output)
		}
		return n, nil
	}
	restored := harness.Must(restoreInFirstRelease())(t)
	restored.Start(t)
	harness.AwaitDepth(t, restored.Channel(t), queue, 1)

	swap(t, a, "")
	awaitOutput(t, b, upgrade, "level 2")
	wantBothLevels(t, harness.ErrorOf(restoreInFirstRelease()))
}

func TestNewerStoreIsRefusedUntouched(t *testing.T) {
	t.Parallel()
	for _, n := range []*harness.Node{harness.StartNode(t), harness.StartCluster(t, 1).Nodes[0]} {
		publishOne(t, n)
		n.Kill()
		db := harness.Must(pebble.Open(filepath.Join(n.DataDir, "group-0", "state"), &pebble.Options{}))(t)
		harness.Check(t, errors.Join(db.Set([]byte("\x00format"), []byte("3"), pebble.Sync), db.Flush(), db.Close()))
		before := filesIn(t, n.DataDir)
		harness.WantError(t, n.TryStart(), "it is at level 3, and this TandemQ supports levels up to 2")
		harness.Equal(t, filesIn(t, n.DataDir), before, "the files")
	}
}

// filesIn returns the hash of each file below a directory.
func filesIn(t *testing.T, dir string) map[string][sha256.Size]byte {
	files := map[string][sha256.Size]byte{}
	harness.Check(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files[path] = sha256.Sum256(harness.Must(os.ReadFile(path))(t))
		}
		return err
	}))
	return files
}
