package cluster

import (
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestBadSettingsAreRefused(t *testing.T) {
	t.Parallel()
	const peers = "--cluster-peers=a=127.0.0.1:1"
	for want, flags := range map[string][]string{
		"needs a node-id":          {peers, "--cluster-secret=s"},
		"must list this node":      {"--node-id=b", peers, "--cluster-secret=s"},
		"needs a secret":           {"--node-id=a", peers},
		"must be ID=HOST:PORT":     {"--node-id=a", peers + ",b"},
		"must be HOST:PORT":        {"--node-id=a", peers + ",b=nowhere", "--cluster-secret=s"},
		"twice":                    {"--node-id=a", peers + ",a=127.0.0.1:2"},
		"the same address":         {"--node-id=a", peers + ",b=127.0.0.1:1", "--cluster-secret=s"},
		"letters, digits":          {"--node-id=a", peers + ",b/c=127.0.0.1:2", "--cluster-secret=s"},
		"cannot both be set":       {"--node-id=a", peers, "--cluster-secret=s", "--cluster-secret-file=f"},
		"no such file":             {"--node-id=a", peers, "--cluster-secret-file=f"},
		"must be at least 1048576": {"--node-id=a", peers, "--cluster-secret=s", "--cluster-log-size=1KiB"},
	} {
		fails(t, want, append([]string{"serve", "--listen=127.0.0.1:0", "--http-listen=", "--cluster-listen=127.0.0.1:0"}, flags...)...)
	}
}

func TestWrongSecretIsRefusedAndRightOneComesFromFileOrEnvironment(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, 3)
	a, b, c := cluster.Nodes[0], cluster.Nodes[1], cluster.Nodes[2]
	file := filepath.Join(t.TempDir(), "secret")
	harness.Check(t, os.WriteFile(file, []byte(cluster.Secret+"\n"), 0o600))
	a.SetFlag("--cluster-secret", "")
	a.SetFlag("--cluster-secret-file", file)
	i := slices.Index(b.Args, "--cluster-secret")
	b.Args, b.Env = slices.Delete(b.Args, i, i+2), append(b.Env, "TANDEMQ_CLUSTER_SECRET="+cluster.Secret)
	c.SetFlag("--cluster-secret", "not the secret of the others")
	for _, n := range cluster.Nodes {
		n.Launch(t)
	}
	for _, n := range cluster.Nodes {
		awaitProblem(t, n, "different cluster secret")
	}

	c.Stop(t)
	c.SetFlag("--cluster-secret", cluster.Secret)
	c.Start(t)
	harness.AwaitVoters(t, cluster.Nodes...)

	stranger := harness.Endpoint{Addr: a.ClusterAddr}.DialTCP(t)
	_, err := stranger.Write([]byte("AMQP\x00\x00\x09\x01"))
	harness.Check(t, err)
	if answer, _ := io.ReadAll(stranger); len(answer) > 0 || !a.Ready() {
		t.Errorf("a client that is no node got %q", answer)
	}
	for _, n := range cluster.Nodes {
		if strings.Contains(n.Log(), cluster.Secret) {
			t.Errorf("node %s has logged the secret", n.ID)
		}
	}
}

func TestWrongDataDirectoryIsRefused(t *testing.T) {
	t.Parallel()
	cluster, other := harness.StartCluster(t, 3), harness.StartCluster(t, 3)
	a, c := cluster.Nodes[0], cluster.Nodes[2]
	messages := newBacklog(t, a)
	messages.add(t, a.ConfirmChannel(t), 5, 100)
	other.Kill()
	c.Stop(t)

	fails(t, "in use by another broker", a.Args...)
	fails(t, `belongs to node \"c\" of a cluster`, "serve", "--data-dir", c.DataDir, "--listen=127.0.0.1:0", "--http-listen=")
	fails(t, `belongs to node \"c\", and node-id is \"b\"`, append(slices.Clone(c.Args), "--node-id", "b")...)

	c.SetFlag("--data-dir", other.Nodes[2].DataDir)
	c.SetFlag("--cluster-secret", cluster.Secret)
	c.Launch(t)
	awaitProblem(t, c, "belongs to another cluster")
	harness.Eventually(t, "the leader's complaint", func() bool {
		return strings.Contains(harness.Leader(t, cluster.Others(c)...).Log(), "belongs to another cluster")
	})
	c.Stop(t)

	alone := harness.StartNode(t)
	alone.Stop(t)
	c.SetFlag("--data-dir", alone.DataDir)
	c.Launch(t)
	awaitProblem(t, c, "standalone data that joining would erase")
	c.Stop(t)
	alone.Start(t)

	c.SetFlag("--data-dir", c.DataDir)
	c.Start(t)
	messages.verify(t, c)
	c.Stop(t)
	harness.Check(t, os.RemoveAll(filepath.Join(c.DataDir, "group-0", "raft")))
	fails(t, "has lost its Raft files", c.Args...)
	a.Stop(t)
	harness.Check(t, os.RemoveAll(filepath.Join(a.DataDir, "group-0", "state")))
	fails(t, "its state is missing", a.Args...)
}
