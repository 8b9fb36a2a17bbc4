//go:build record

package record

import (
	"bytes"
	"cmp"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/tandemq/tandemq/storage/journal"
	"github.com/tandemq/tandemq/test/internal/harness"
)

const (
	recordings = "../../cluster/testdata/recorded"
	// firstIndex follows the empty snapshot with which a cluster is founded.
	firstIndex = 3
)

var overwrite = flag.Bool("overwrite", false, "replace recordings that exist")

func TestMain(m *testing.M) { harness.Main(m) }

// TestRecord gives each scenario a cluster of its own, which keeps the state small and its digest quick.
func TestRecord(t *testing.T) {
	if os.Getenv("TANDEMQ_TEST_BINARY") == "" {
		t.Fatal("set TANDEMQ_TEST_BINARY to the binary of the release whose logs are to be recorded")
	}
	for name, scenario := range map[string]func(*rig){
		"consumers":         consumers,
		"expiry":            expiry,
		"overflow":          overflow,
		"retries":           retries,
		"declarations":      declarations,
		"streams":           streams,
		"routing":           routing,
		"delays":            delays,
		"deduplication":     deduplication,
		"policies":          policies,
		"links":             links,
		"transactions":      transactions,
		"selectors":         selectors,
		"values":            values,
		"unicode-selectors": unicodeSelectors,
		"unicode-patterns":  unicodePatterns,
		"unicode-clients":   unicodeClients,
		"access":            access,
		"operations":        operations,
		"backlogs":          backlogs,
		"fan-out":           fanOut,
		"large":             largeMessages,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			record(t, name, harness.StartCluster(t, 1), scenario)
		})
	}
	t.Run("nodes", func(t *testing.T) {
		t.Parallel()
		record(t, "nodes", harness.StartCluster(t, 3), nodes)
	})
}

// record runs a scenario, and saves the log of the cluster's first node.
func record(t *testing.T, name string, cluster *harness.Cluster, scenario func(*rig)) {
	node := cluster.Nodes[0]
	path := filepath.Join(folderFor(t, node), name)
	if _, err := os.Stat(path + LogSuffix); err == nil && !*overwrite {
		t.Fatalf("%s exists: to replace it, run make record OVERWRITE=1", path+LogSuffix)
	}

	r := &rig{t: t, cluster: cluster, node: node}
	r.connect()
	r.step("the cluster starts")
	scenario(r)
	cluster.Kill()
	if t.Failed() {
		return
	}

	entries := readJournal(t, node, r.steps[len(r.steps)-1].Index)
	harness.Check(t, os.MkdirAll(filepath.Dir(path), 0o755))
	harness.Check(t, WriteLog(path+LogSuffix, entries))
	harness.Check(t, WriteSteps(path+DigestsSuffix, r.steps))
	if err := os.Remove(path + EffectsSuffix); !errors.Is(err, fs.ErrNotExist) {
		harness.Check(t, err)
	}
}

// folderFor names the folder of the node's level. The first release reports none, and is level 1.
func folderFor(t *testing.T, node *harness.Node) string {
	var status struct{ Level int }
	harness.Check(t, node.Call("/api/cluster", nil, &status))
	return filepath.Join(recordings, fmt.Sprintf("level-%d", cmp.Or(status.Level, 1)))
}

// readJournal returns a stopped node's entries from the first to last. It fails if any has been trimmed.
func readJournal(t *testing.T, node *harness.Node, last uint64) []Entry {
	dirs, err := filepath.Glob(filepath.Join(node.DataDir, "*", "raft", "log"))
	if err != nil || len(dirs) != 1 {
		t.Fatalf("want one Raft log in %s, and found %q (%v)", node.DataDir, dirs, err)
	}
	log, err := journal.Open(journal.Options{
		FS:          vfs.Default,
		Dir:         dirs[0],
		SegmentSize: 32 << 20,
		Fail:        func(err error) { t.Error(err) },
	})
	harness.Check(t, err)
	var entries []Entry
	for index := uint64(firstIndex); index <= last; index++ {
		var e journal.Entry
		if err := log.Get(index, &e); err != nil {
			t.Fatalf("entry %d of the Raft log: %v", index, err)
		}
		// The 0-9-1 library puts the program's path into the consumer tags that it makes up.
		if bytes.Contains(e.Data, []byte(os.Args[0])) || bytes.Contains(e.Data, []byte(node.Dir)) {
			t.Fatalf("entry %d holds a path of this machine: %q", index, e.Data)
		}
		entries = append(entries, Entry{Index: e.Index, Term: e.Term, Type: e.Type, At: e.At.UnixMilli(), Data: e.Data})
	}
	harness.Check(t, log.Close())
	return entries
}
