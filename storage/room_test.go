package storage

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

// noise returns bytes that do not compress.
func noise(n uint64, size int) []byte {
	value := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(n), byte(n >> 8), byte(n >> 16)}).Read(value)
	return value
}

func tableBytes(s *Store) int64 { return s.db.Metrics().Total().TablesSize }

func TestEveryKindOfRecordGivesItsRoomBack(t *testing.T) {
	const total = 2 << 20
	for kind, size := range map[store.Kind]int{store.Delayed: 10_000, store.Body: 256 << 10, store.Seen: 100, 'z': 1000} {
		for _, durable := range []bool{true, false} {
			s := mustOpen(t, Options{Dir: "/s", FS: vfs.NewMem()})
			r, count := store.Space(s, durable), uint64(total/size)
			for n := range count {
				r.Insert(kind.Key(1, n), noise(n, size))
			}
			// These stay, before and behind.
			r.Put(kind.Key(0), nil)
			r.Put(kind.Key(2), nil)
			check(t, errors.Join(s.Sync(), s.Reclaim(t.Context())))
			full := tableBytes(s)
			for n := range count {
				r.Delete(kind.Key(1, n))
			}
			check(t, errors.Join(s.Sync(), s.Reclaim(t.Context())))
			if left := tableBytes(s); full < total*9/10 || left > worthReclaiming || s.Discarded() < total*3/4 {
				t.Errorf("kind %c: %d of %d bytes are left, and %d count as discarded", kind, left, full, s.Discarded())
			}
			check(t, s.Close())
		}
	}
}

func TestALaneGivesItsRoomBackBehindAHeldMessage(t *testing.T) {
	const count = 2000
	s := mustOpen(t, Options{Dir: "/s", FS: vfs.NewMem()})
	defer s.Close()
	l := s.Lane(1, 0)
	for seq := range uint64(count) {
		l.Append(seq, &message.Message{Data: noise(seq, 2000)}, true)
	}
	check(t, errors.Join(s.Sync(), s.Flush()))
	for seq := range uint64(count) {
		if seq%100 != 0 {
			l.Delete(seq, true)
		}
	}
	check(t, errors.Join(s.Sync(), s.Reclaim(t.Context())))
	if left := tableBytes(s); left > worthReclaiming {
		t.Errorf("%d bytes are left", left)
	}
}

func TestReclaimRewritesNothingThatIsAllAlive(t *testing.T) {
	s := mustOpen(t, Options{Dir: "/s", FS: vfs.NewMem()})
	defer s.Close()
	for n := range uint64(1000) {
		s.Durable().Insert(store.Delayed.Key(1, n), noise(n, 4000))
	}
	check(t, errors.Join(s.Sync(), s.Reclaim(t.Context())))
	if count := s.db.Metrics().Compact.DefaultCount; count > 1 { // the level's key is in a table of its own
		t.Errorf("there were %d compactions", count)
	}
}

// A tightDisk says that it has little free.
type tightDisk struct {
	vfs.FS
	free atomic.Uint64
}

func (d *tightDisk) GetDiskUsage(string) (vfs.DiskUsage, error) {
	return vfs.DiskUsage{TotalBytes: 1 << 40, AvailBytes: d.free.Load()}, nil
}

func TestACompactionWithoutRoomWaitsForConsumers(t *testing.T) {
	const count, size = 800, 10_000
	disk := &tightDisk{FS: vfs.NewMem()}
	disk.free.Store(1 << 20)
	s := mustOpen(t, Options{Dir: "/s", FS: disk})
	defer s.Close()
	lanes := []store.Lane{s.Lane(1, 0), s.Lane(2, 0)}
	for seq := range uint64(count) {
		lanes[seq%2].Append(seq, &message.Message{Data: noise(seq, size)}, true)
		if (seq+1)%(count/4) == 0 {
			check(t, errors.Join(s.Sync(), s.Flush()))
		}
	}
	if needed := s.DiskNeeded(); needed < count*size*3/4 {
		t.Errorf("the store asks for %d bytes, to merge %d", needed, count*size)
	}
	// Pebble may have begun the same by itself, which then holds this one up.
	ctx, refused := context.WithCancel(t.Context())
	defer refused()
	s.room.interrupt.Store(&refused)
	if s.db.Compact(ctx, []byte{0}, []byte{0xff}, false) == nil {
		t.Fatal("the compaction was not put off")
	}

	for seq := range uint64(count) {
		if _, ok := lanes[seq%2].Next(seq, seq+1); !ok {
			t.Fatalf("message %d is missing", seq)
		}
		lanes[seq%2].Delete(seq, true)
	}
	check(t, s.Sync())
	for tries := 0; tableBytes(s) > worthReclaiming; tries++ {
		if tries == 10 {
			t.Fatalf("%d bytes are left", tableBytes(s))
		}
		check(t, s.Reclaim(t.Context()))
	}
}
