package server

import (
	"errors"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	amqp10 "github.com/Azure/go-amqp"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/tandemq/tandemq/test/traffic"
)

// beforeSync returns a disk that calls hook before each sync, and fails the sync with its error.
func beforeSync(disk vfs.FS, hook func() error) vfs.FS {
	return errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileSync || op.Kind == errorfs.OpFileSyncData {
			return hook()
		}
		return nil
	}))
}

// slowSync makes sure that a crash usually finds a sync under way.
func slowSync() error {
	time.Sleep(3 * time.Millisecond)
	return nil
}

func startOn(t *testing.T, disk vfs.FS) *Server {
	t.Helper()
	s, err := start(Config{DataDir: "/var/lib/tandemq"}, disk)
	must(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func TestPowerLossLosesNothingConfirmed(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(1, 2))
	disk := vfs.NewCrashableMem()
	s := startOn(t, beforeSync(disk, slowSync))
	clients := traffic.New(t, s.Addr())
	for round, confirms := range []int{1, 200, 3000, 30, 500, 1, 100, 1500, 10, 250, 60, 400} {
		clients.Run(t, s.Addr(), s.Addr(), confirms, func() {
			clients.StopRecording()
			// Every third time, some of what was not synced reaches the disk too.
			disk = disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: round % 3 / 2 * 50, RNG: random})
			must(t, s.Close())
		})
		s = startOn(t, beforeSync(disk, slowSync))
	}
	clients.Verify(t, s.Addr())
}

// breakable starts a broker whose syncs fail once breakDisk is called.
func breakable(t *testing.T, disk vfs.FS) (s *Server, breakDisk func()) {
	var broken atomic.Bool
	s = startOn(t, beforeSync(disk, func() error {
		if broken.Load() {
			return errors.New("the disk is broken")
		}
		return nil
	}))
	return s, func() { broken.Store(true) }
}

func awaitDiskFailure(t *testing.T, s *Server) {
	t.Helper()
	select {
	case <-s.Done():
	case <-timeout(t).Done():
		t.Fatal("the broker goes on after a failed sync")
	}
	if err := s.Err(); err == nil || !strings.Contains(err.Error(), "the disk is broken") || !errors.Is(s.Close(), err) {
		t.Errorf("Err is %v and Close returns %v, want the disk's error", err, s.Close())
	}
}

func TestFailedSyncConfirmsNothingAndStopsTheNode(t *testing.T) {
	t.Parallel()
	t.Run("0-9-1", func(t *testing.T) {
		s, breakDisk := breakable(t, vfs.NewMem())
		ch := declare(t, s)
		breakDisk()
		if publish(t, ch, "never stored") {
			t.Error("the message was confirmed")
		}
		awaitDiskFailure(t, s)
	})
	t.Run("1.0", func(t *testing.T) {
		s, breakDisk := breakable(t, vfs.NewMem())
		declare(t, s)
		ctx := timeout(t)
		conn, err := amqp10.Dial(ctx, s.URL(), nil)
		must(t, err)
		defer conn.Close()
		session, err := conn.NewSession(ctx, nil)
		must(t, err)
		sender, err := session.NewSender(ctx, "/queues/"+queue, nil)
		must(t, err)
		breakDisk()
		if sender.Send(ctx, &amqp10.Message{Header: &amqp10.MessageHeader{Durable: true}, Value: "never stored"}, nil) == nil {
			t.Error("the message was accepted")
		}
		awaitDiskFailure(t, s)
	})
}

func TestFailedSyncUnderTrafficLosesNothingConfirmed(t *testing.T) {
	t.Parallel()
	disk := vfs.NewCrashableMem()
	s, breakDisk := breakable(t, disk)
	clients := traffic.New(t, s.Addr())
	clients.Run(t, s.Addr(), s.Addr(), 500, func() {
		breakDisk()
		awaitDiskFailure(t, s)
	})
	clients.Verify(t, startOn(t, disk.CrashClone(vfs.CrashCloneCfg{})).Addr())
}
