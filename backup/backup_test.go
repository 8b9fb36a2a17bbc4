package backup

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/tandemq/tandemq/core/level"
	"github.com/tandemq/tandemq/core/store"
	"github.com/tandemq/tandemq/storage"
)

type exportFunc func(io.Writer) error

func (f exportFunc) Export(w io.Writer) error { return f(w) }

func (exportFunc) Level() level.Level { return level.First }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func sample(t *testing.T) []byte {
	s, err := storage.Open(storage.Options{Dir: "/s", FS: vfs.NewMem()})
	check(t, err)
	s.Durable().Put(store.Machine.Key(), []byte("kept"))
	s.Durable().Put(store.Replica.Key(), []byte("dropped"))
	check(t, s.Sync())
	check(t, s.Flush())
	export, err := s.Pin()
	check(t, err)
	check(t, s.Close())
	var file bytes.Buffer
	check(t, Write(&file, exportFunc(export)))
	return file.Bytes()
}

func TestRestoreSurvivesPowerLossAndKeepsExistingData(t *testing.T) {
	file, disk := sample(t), vfs.NewCrashableMem()
	_, err := Check(bytes.NewReader(file))
	check(t, err)
	_, err = Restore(bytes.NewReader(file), disk, "/data/group")
	check(t, err)
	if _, err := Restore(bytes.NewReader(file), disk, "/data/group"); err == nil || !strings.Contains(err.Error(), "already holds") {
		t.Fatalf("a second restore gave %v", err)
	}
	s, err := storage.Open(storage.Options{Dir: "/data/group/state", FS: disk.CrashClone(vfs.CrashCloneCfg{})})
	check(t, err)
	defer s.Close()
	kept, _ := s.Durable().Get(store.Machine.Key())
	if _, replicated := s.Durable().Get(store.Replica.Key()); string(kept) != "kept" || replicated {
		t.Fatalf("restored %q; the replica's record is there: %v", kept, replicated)
	}
}

func TestBadBackupsAreRefusedAndLeaveNothing(t *testing.T) {
	file := sample(t)
	flipped := bytes.Clone(file)
	flipped[len(file)/2] ^= 1
	for name, c := range map[string]struct {
		content []byte
		want    string
	}{
		"empty":   {nil, "not a TandemQ backup"},
		"foreign": {[]byte(`{"queues": []}`), "not a TandemQ backup"},
		"cut":     {file[:len(file)-3], "cut short"},
		"flipped": {flipped, "damaged"},
		"two":     {bytes.Repeat(file, 2), "a second backup"},
	} {
		disk := vfs.NewMem()
		_, err := Restore(bytes.NewReader(c.content), disk, "/data/group")
		if left, _ := disk.List("/data"); err == nil || !strings.Contains(err.Error(), c.want) || len(left) > 0 {
			t.Errorf("%s: got %v, and left %v", name, err, left)
		}
		if _, err := Check(bytes.NewReader(c.content)); err == nil {
			t.Errorf("%s passes the check", name)
		}
	}
}

type atLevel struct {
	exportFunc
	level level.Level
}

func (s atLevel) Level() level.Level { return s.level }

func TestNewerBackupIsRefusedWithBothLevelsAndMakesNothing(t *testing.T) {
	var file bytes.Buffer
	check(t, Write(&file, atLevel{func(io.Writer) error { return nil }, level.Highest + 1}))
	if at, err := Check(bytes.NewReader(file.Bytes())); err != nil || at != level.Highest+1 {
		t.Errorf("the check gives level %d (%v)", at, err)
	}
	disk := vfs.NewMem()
	_, err := Restore(&file, disk, "/data/group")
	want := fmt.Sprintf("at level %d, and this TandemQ supports levels up to %d", level.Highest+1, level.Highest)
	if made, _ := disk.List("/"); !strings.Contains(fmt.Sprint(err), want) || len(made) > 0 {
		t.Errorf("got %v, and made %v", err, made)
	}
}
