package standalone

import (
	"errors"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/report"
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

func TestQuerySeesWhatWasSubmittedAndOnlyOnceItIsDurable(t *testing.T) {
	disk := vfs.NewCrashableMem()
	l := start(t, disk)
	l.Submit(command.Batch{Commands: []command.Command{&command.PutUser{Name: "marker"}}})
	marker := &report.NamedUsers{Names: []string{"marker"}}
	live, err := commandlog.Ask(t.Context(), l, marker)
	if err != nil || live[0].Name == "" {
		t.Fatalf("read %v (%v)", live, err)
	}
	after := start(t, disk.CrashClone(vfs.CrashCloneCfg{}))
	recovered, err := commandlog.Ask(t.Context(), commandlog.Local(after), marker)
	if err != nil || recovered[0].Name == "" {
		t.Errorf("read %v after a power loss (%v)", recovered, err)
	}
	if err := l.Close(); err != nil {
		t.Fatal(err)
	}
	if _, err := l.Query(t.Context(), marker); err == nil {
		t.Error("a closed log has answered")
	}
}

func TestRefusalsKeepTheirType(t *testing.T) {
	l := start(t, vfs.NewMem())
	_, ofQuery := l.Query(t.Context(), &report.Queues{VHost: "missing"})
	_, ofCall := commandlog.Administer(t.Context(), l, &command.DeleteUser{Name: "missing"})
	for _, err := range []error{ofQuery, ofCall} {
		if refusal, ok := errors.AsType[*command.Error](err); !ok || refusal.Code != command.NotFound {
			t.Errorf("got %#v, want a refusal with NotFound", err)
		}
	}
}

func TestACallTakesItsConnectionWithIt(t *testing.T) {
	l := start(t, vfs.NewMem())
	call, err := commandlog.StartCall(t.Context(), l)
	if err != nil {
		t.Fatal(err)
	}
	if err := call.Open(&command.OpenConnection{VHost: "/", Trusted: true}, 1); err != nil {
		t.Fatal(err)
	}
	reply, err := call.Request(&command.DeclareQueue{On: command.On{Channel: 1}, Name: "own", Exclusive: true})
	if err != nil || !reply.Created {
		t.Fatalf("got %+v (%v)", reply, err)
	}
	call.Close()
	if queues, err := commandlog.Collect(t.Context(), l, &report.Queues{}); err != nil || len(queues) > 0 {
		t.Errorf("%+v are left (%v)", queues, err)
	}
}
