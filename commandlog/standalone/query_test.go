package standalone

import (
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/report"
)

func TestTheMachineGoesOnWhileAQueryWaitsForTheDisk(t *testing.T) {
	var slow atomic.Bool
	syncing, resume := make(chan struct{}), make(chan struct{})
	announce, unblock := sync.OnceFunc(func() { close(syncing) }), sync.OnceFunc(func() { close(resume) })
	l := start(t, errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if slow.Load() && (op.Kind == errorfs.OpFileSync || op.Kind == errorfs.OpFileSyncData) {
			announce()
			<-resume
		}
		return nil
	})))
	defer unblock()
	slow.Store(true)

	l.Submit(command.Batch{Commands: []command.Command{&command.PutUser{Name: "first"}}})
	answered := make(chan error, 1)
	go func() {
		_, err := l.Query(t.Context(), &report.Status{})
		answered <- err
	}()
	<-syncing
	l.Submit(command.Batch{Commands: []command.Command{&command.PutUser{Name: "second"}}})
	for applied := false; !applied; {
		users, err := commandlog.Ask(t.Context(), commandlog.Local(l), &report.NamedUsers{Names: []string{"second"}})
		if err != nil {
			t.Fatal(err)
		}
		applied = users[0].Name != ""
	}
	if len(answered) > 0 {
		t.Error("the query was answered before the sync")
	}
	unblock()
	if err := <-answered; err != nil {
		t.Error(err)
	}
}
