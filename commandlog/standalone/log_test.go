package standalone

import (
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/tandemq/tandemq/core/broker"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/storage"
)

func start(t *testing.T, disk vfs.FS) *Log {
	st, err := storage.Open(storage.Options{Dir: "/state", FS: disk})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = st.Close() })
	l, err := Start(st, nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = l.Close() })
	return l
}

func TestReadSeesWhatWasSubmittedAndOnlyOnceItIsDurable(t *testing.T) {
	disk := vfs.NewCrashableMem()
	l := start(t, disk)
	l.Submit(command.Batch{Commands: []command.Command{&command.PutUser{Name: "marker"}}})
	var live, recovered bool
	if err := l.Read(func(m *broker.Machine) { _, live = m.User("marker") }); err != nil {
		t.Fatal(err)
	}
	after := start(t, disk.CrashClone(vfs.CrashCloneCfg{}))
	if err := after.ReadLocal(func(m *broker.Machine) { _, recovered = m.User("marker") }); err != nil || !live || !recovered {
		t.Errorf("read %v, and %v after a power loss (%v)", live, recovered, err)
	}
	if err := l.Close(); err != nil || l.Read(func(*broker.Machine) { t.Error("a closed log was read") }) == nil {
		t.Errorf("Close returns %v, and Read must then fail", err)
	}
}
