package cluster

import (
	"io/fs"
	"path/filepath"
	"strings"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestStandaloneNodeGrowsIntoACluster(t *testing.T) {
	t.Parallel()
	alone := harness.StartNode(t)
	messages, ch := newBacklog(t, alone), alone.ConfirmChannel(t)
	messages.add(t, ch, 20, 1000)
	harness.Publish(t, ch, "", messages.queue, amqp091.Publishing{Body: []byte("transient")})
	messages.hold(t, ch)
	alone.Kill()

	cluster := harness.NewCluster(t, 3)
	a, b := cluster.Nodes[0], cluster.Nodes[1]
	b.SetFlag("--data-dir", alone.DataDir)
	b.Launch(t) // a false start, without its peers, changes nothing
	b.Stop(t)
	cluster.Start(t)
	messages.add(t, a.ConfirmChannel(t), 5, 1000)
	harness.CheckDigests(t, cluster.Nodes...)
	b.Kill()
	ch = a.Channel(t)
	if d := messages.hold(t, ch); !d.Redelivered {
		t.Error("the message that was in flight is not marked redelivered")
	}
	harness.Check(t, ch.Close())
	messages.verify(t, a)
}

func TestClusterOfOneGrowsByJoining(t *testing.T) {
	t.Parallel()
	cluster := harness.StartCluster(t, 1)
	a, b := cluster.Nodes[0], cluster.NewOutsider(t, "b")
	messages := newBacklog(t, a)
	messages.add(t, a.ConfirmChannel(t), 5, 1000)
	a.Kill()
	a.Start(t)
	b.Launch(t)
	succeeds(t, "joined", at(a, "join", "b="+b.ClusterAddr)...)
	harness.AwaitVoters(t, a, b)
	succeeds(t, "removed", at(b, "remove", "--yes", "a")...)
	a.Kill()
	messages.verify(t, b)
}

func logBytes(n *harness.Node) (size int64) {
	_ = filepath.Walk(filepath.Join(n.DataDir, "group-0", "raft", "log"), func(_ string, info fs.FileInfo, err error) error {
		if err == nil { // else it has just been trimmed
			size += info.Size()
		}
		return nil
	})
	return size
}

func TestReturningNodeCatchesUpFromLogOrSnapshot(t *testing.T) {
	t.Parallel()
	const limit = 2 << 20
	cluster := harness.StartCluster(t, 3, "--cluster-log-size", "2MiB")
	a, c := cluster.Nodes[0], cluster.Nodes[2]
	messages, publisher := newBacklog(t, a), a.ConfirmChannel(t)
	comeBack := func(wantSnapshots int) {
		t.Helper()
		c.Launch(t)
		harness.Eventually(t, "the node, under traffic", func() bool {
			messages.add(t, publisher, 1, 100)
			return c.Ready()
		})
		if got := status(t, c).SnapshotsInstalled; got != wantSnapshots {
			t.Errorf("%d snapshots were installed, want %d", got, wantSnapshots)
		}
		harness.AwaitVoters(t, cluster.Nodes...)
		harness.CheckDigests(t, cluster.Nodes...)
	}

	c.Kill()
	messages.add(t, publisher, 20, 1000)
	comeBack(0)

	c.Kill()
	messages.add(t, publisher, 300, 30<<10)
	messages.add(t, publisher, 1, 5<<20)
	for _, n := range cluster.Others(c) {
		harness.Eventually(t, "a log within its bound", func() bool {
			messages.add(t, publisher, 1, 10<<10)
			return logBytes(n) <= limit
		})
	}
	comeBack(1)

	c.Wipe(t)
	comeBack(1)

	cluster.Kill()
	cluster.Start(t)
	harness.CheckDigests(t, cluster.Nodes...)
	messages.verify(t, c)
}

func TestRecoveryAfterAMajorityIsLost(t *testing.T) {
	t.Parallel()
	cluster := harness.StartCluster(t, 3)
	a, b, c := cluster.Nodes[0], cluster.Nodes[1], cluster.Nodes[2]
	messages := newBacklog(t, c)
	messages.add(t, c.ConfirmChannel(t), 20, 1000)
	id, recovery := status(t, c).Cluster, []string{"cluster", "recover", "--data-dir", c.DataDir, "--node-id", "c"}
	fails(t, "in use by another broker", append(recovery, "--confirm", id)...)
	cluster.Kill()
	a.Wipe(t)

	fails(t, "belongs to no cluster", "cluster", "recover", "--data-dir", a.DataDir, "--node-id", "a")
	fails(t, "add --confirm "+id, recovery...)
	fails(t, "not another", append(recovery, "--confirm", "another")...)
	succeeds(t, "only voter", append(recovery, "--confirm", id)...)
	fails(t, "not "+id, append(recovery, "--confirm", id)...)

	c.Start(t)
	messages.add(t, c.ConfirmChannel(t), 5, 1000)
	a.Start(t)
	b.Launch(t)
	awaitProblem(t, b, "another cluster")
	b.Wipe(t)
	b.Start(t)
	harness.AwaitVoters(t, a, b, c)
	harness.CheckDigests(t, a, b, c)
	messages.verify(t, a)
}

func TestTwoWipedNodesDoNotFoundAClusterOfTheirOwn(t *testing.T) {
	t.Parallel()
	cluster := harness.StartCluster(t, 3)
	a, b, c := cluster.Nodes[0], cluster.Nodes[1], cluster.Nodes[2]
	c.Stop(t)
	cluster.Kill()
	for _, n := range []*harness.Node{a, b} {
		n.Wipe(t)
		n.Launch(t)
	}
	awaitProblem(t, a, `cannot reach node "c"`)
	c.Launch(t)
	awaitProblem(t, a, `node "c" has one`)
	awaitProblem(t, c, "cannot reach a majority")
	succeeds(t, "cannot reach a majority", at(c, "status")...)
	succeeds(t, a.ClusterAddr+"  yes    unknown", at(c, "status")...)
	if strings.Count(a.Log(), "founded a cluster") != 1 {
		t.Error("the wiped node has founded another cluster")
	}
}
