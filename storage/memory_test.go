package storage

import (
	"bytes"
	"errors"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

func heldBy(l *lane) (bytes int) {
	for _, p := range l.pages {
		bytes += p.bytes
	}
	return bytes
}

func TestOneLongStepLetsGoOfWhatItReads(t *testing.T) {
	const count, cache = 4000, 1 << 20
	for name, deleteEvery := range map[string]uint64{"reading": count, "deleting some": 10, "deleting all": 1} {
		t.Run(name, func(t *testing.T) {
			s := mustOpen(t, Options{Dir: "/s", FS: vfs.NewMem(), CacheBytes: cache})
			defer s.Close()
			l := s.Lane(1, 0).(*lane)
			for seq := range uint64(count) {
				l.Append(seq, &message.Message{Data: make([]byte, 2000)}, true)
			}
			check(t, s.Sync())
			s.Trim()
			for seq := range uint64(count) {
				if e, ok := l.Next(seq, count); !ok || e.Seq != seq {
					t.Fatalf("message %d is missing", seq)
				}
				if seq%deleteEvery == 0 {
					l.Delete(seq, true)
				}
				if held := heldBy(l); held > 2*cache {
					t.Fatalf("pages hold %d bytes at message %d", held, seq)
				}
			}
		})
	}
}

func TestShortLivedRecordsLeaveNothingToWrite(t *testing.T) {
	s := mustOpen(t, Options{Dir: "/s", FS: vfs.NewMem()})
	defer s.Close()
	r := s.Durable()
	r.Insert(store.BodyCount.Key(1), []byte{0})
	for n := range uint64(1000) {
		r.Insert(store.BodyRef.Key(n), []byte{1})
		r.Put(store.BodyCount.Key(1), []byte{byte(n)})
		r.Delete(store.BodyRef.Key(n))
	}
	b := s.Seal()
	if got := len(b.entry.changes); got != 1 {
		t.Errorf("the journal gets %d changes, want the count's last", got)
	}
	check(t, b.Commit())
	s.Written(b)
	r.Delete(store.BodyCount.Key(1))
	if got := len(s.durable.dirty().byKey); got != 0 || s.dirty.bytes != 0 {
		t.Errorf("Pebble is to get %d changes, of %d bytes", got, s.dirty.bytes)
	}
}

func TestDropCachesLeavesNothingInMemory(t *testing.T) {
	s := mustOpen(t, Options{Dir: "/s", FS: vfs.NewMem()})
	defer s.Close()
	l := s.Lane(1, 0).(*lane)
	for seq := range uint64(1000) {
		l.Append(seq, &message.Message{Data: make([]byte, 1000)}, seq%2 == 0)
	}
	for range 2 { // the second time, with what has been read back
		s.DropCaches()
		check(t, errors.Join(s.Sync(), s.Flush()))
		if held, blocks := heldBy(l), s.blocks.Size(); held > 0 || blocks > 100_000 {
			t.Errorf("pages hold %d bytes, and Pebble's cache %d", held, blocks)
		}
		for seq := range uint64(1000) {
			if _, ok := l.Next(seq, seq+1); !ok {
				t.Fatalf("message %d is missing", seq)
			}
		}
	}
}

func TestAHugeEpochIsWrittenWholeOrNotAtAll(t *testing.T) {
	const queues, batchLimit = 200, 100_000
	body := bytes.Repeat([]byte("x"), 10_000)
	for _, replicated := range []bool{false, true} {
		// The disk fails at each table in turn, and at last at none.
		for failAt, done := int32(1), false; !done; failAt++ {
			var tables atomic.Int32
			disk := vfs.NewCrashableMem()
			faulty := errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
				if op.Kind == errorfs.OpCreate && strings.Contains(op.Path, ingestSuffix) && tables.Add(1) == failAt {
					return errorfs.ErrInjected
				}
				return nil
			}))
			s := mustOpen(t, Options{Dir: "/s", FS: faulty, Replicated: replicated})
			s.sizes.batch, s.sizes.table = batchLimit, queues*len(body)/3
			for queue := range uint64(queues) {
				s.Lane(queue, 0).Append(0, &message.Message{Data: body}, true)
				s.Durable().Put(store.QueueState.Key(queue), nil)
			}
			done = s.Seal().Commit() == nil
			if done && tables.Load() < 3 || !replicated && s.ahead.log.Size() > batchLimit {
				t.Fatalf("the epoch was not ingested: %d tables", tables.Load())
			}

			after := mustOpen(t, Options{Dir: "/s", FS: disk.CrashClone(vfs.CrashCloneCfg{}), Replicated: replicated})
			for queue := range uint64(queues) {
				e, hasMessage := after.Lane(queue, 0).Next(0, 1)
				_, hasRecord := after.Durable().Get(store.QueueState.Key(queue))
				if hasMessage != done || hasRecord != done || done && !bytes.Equal(e.Message.Data, body) {
					t.Fatalf("committed %v, and queue %d has its message: %v, and its record: %v", done, queue, hasMessage, hasRecord)
				}
			}
			check(t, after.Close())
			_ = s.Close() // it may have failed
		}
	}
}
