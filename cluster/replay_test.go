package cluster_test

import (
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/raft"

	"github.com/tandemq/tandemq/cluster/internal/replica"
	"github.com/tandemq/tandemq/core/level"
	"github.com/tandemq/tandemq/protocol/bridge"
	"github.com/tandemq/tandemq/storage"
	"github.com/tandemq/tandemq/test/record"
)

var pinEffects = flag.Bool("pin-effects", false, "write the hashes of effects for the recorded logs that have none")

const (
	// reopenings is about how often a replica must load its state anew in the course of one log.
	reopenings = 30
	advice     = "A released level must give the same results for ever: gate the change by a level, and leave the recording as it is."
)

// recordings returns the paths of the recordings in the folders that match, without their endings.
func recordings(t *testing.T, folders string) []string {
	paths, err := filepath.Glob(filepath.Join("testdata", "recorded", folders, "*"+record.LogSuffix))
	if err != nil || len(paths) == 0 {
		t.Fatalf("no recorded logs in %s (%v)", folders, err)
	}
	for i := range paths {
		paths[i] = strings.TrimSuffix(paths[i], record.LogSuffix)
	}
	return paths
}

// TestRecordedLogsReplay fails if this code does anything else with a log than the release that wrote it.
func TestRecordedLogsReplay(t *testing.T) {
	for _, path := range recordings(t, "level-*") {
		t.Run(filepath.Base(filepath.Dir(path))+"/"+filepath.Base(path), func(t *testing.T) {
			t.Parallel()
			entries, err := record.ReadLog(path + record.LogSuffix)
			must(t, err)
			digests, err := record.ReadSteps(path + record.DigestsSuffix)
			must(t, err)

			_, err = os.Stat(path + record.EffectsSuffix)
			if *pinEffects && os.IsNotExist(err) {
				must(t, record.WriteSteps(path+record.EffectsSuffix, replay(t, entries, digests, 0)))
			}
			effects, err := record.ReadSteps(path + record.EffectsSuffix)
			must(t, err)

			interval := uint64(1 + len(entries)/reopenings)
			t.Run("straight", func(t *testing.T) { compareEffects(t, replay(t, entries, digests, 0), effects) })
			t.Run("reopened", func(t *testing.T) { compareEffects(t, replay(t, entries, digests, interval), effects) })
		})
	}
}

// replay applies a log, and compares the state's digest after each step. It returns
// the hashes of the steps' effects. Unless interval is 0, it reopens the replica that often.
func replay(t *testing.T, entries []record.Entry, digests []record.Step, interval uint64) (effects []record.Step) {
	var performed effectHash
	config := replica.Config{
		Storage: storage.Options{Dir: "/replica/state", FS: vfs.NewMem()},
		Inspect: bridge.Inspect,
		Perform: performed.add,
		Skipped: func() {},
		AtLevel: func(level.Level) error { return nil },
		Changed: func(_, _ *replica.View) {},
		Fail:    func(err error) { t.Errorf("the replica has failed: %v", err) },
	}
	r, err := replica.Open(config)
	must(t, err)
	defer func() { must(t, r.Close()) }()

	for _, e := range entries {
		step := digests[len(effects)]
		err := r.Apply(&raft.Log{Index: e.Index, Term: e.Term, Type: raft.LogType(e.Type), AppendedAt: time.UnixMilli(e.At), Data: e.Data})
		if err != nil {
			t.Fatalf("in step %q: %v", step.Name, err)
		}
		performed.endEntry(r.View().Deadline)
		if e.Index == step.Index {
			if sum := awaitSum(t, r, step); sum != step.Sum {
				t.Fatalf("after step %q, at entry %d, the state's digest is %s, and the release had %s.\n%s", step.Name, e.Index, sum, step.Sum, advice)
			}
			effects = append(effects, record.Step{Index: step.Index, Sum: performed.take(), Name: step.Name})
		}
		if interval > 0 && e.Index%interval == 0 {
			must(t, r.Close())
			reopened, err := replica.Open(config)
			must(t, err)
			r = reopened
		}
	}
	if len(effects) != len(digests) {
		t.Fatalf("the log ends after %d of %d steps", len(effects), len(digests))
	}
	return effects
}

// awaitSum waits for the digest that a step's last entry has begun.
func awaitSum(t *testing.T, r *replica.Replica, step record.Step) string {
	deadline := time.Now().Add(30 * time.Second)
	for r.Digest().Index != step.Index {
		if time.Now().After(deadline) {
			t.Fatalf("step %q has no digest at entry %d", step.Name, step.Index)
		}
		time.Sleep(50 * time.Microsecond)
	}
	return r.Digest().Sum
}

func compareEffects(t *testing.T, got, want []record.Step) {
	if len(got) != len(want) {
		t.Fatalf("the log has %d steps, and effects are pinned for %d", len(got), len(want))
	}
	for i, step := range want {
		if got[i] != step {
			t.Fatalf("step %q, up to entry %d, has other effects or deadlines than in the release.\n%s", step.Name, step.Index, advice)
		}
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
