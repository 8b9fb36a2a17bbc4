package storage

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

func mustOpen(t testing.TB, o Options) *Store {
	t.Helper()
	s, err := Open(o)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A trial runs random operations on a store and on plain maps.
type trial struct {
	*testing.T
	random       *rand.Rand
	options      Options
	store        *Store
	sealed       *Batch
	lane         store.Lane
	tail         uint64
	rangeDeletes uint64
	messages     map[uint64]*message.Message
	records      map[string]string
	epochs       map[uint64]store.Epoch // in which each message came
	durable      store.Epoch
}

func (r *trial) finishCommit() {
	if r.sealed != nil {
		check(r, r.sealed.Commit())
		r.durable = r.sealed.epoch
		r.compareLane() // between the commit and its notice
		r.store.Written(r.sealed)
		r.sealed = nil
	}
}

func (r *trial) restart() {
	r.finishCommit()
	if disk := r.options.FS.(*vfs.MemFS); !r.options.Replicated && r.random.IntN(2) == 0 {
		r.sealed = r.store.seal(r.random.IntN(2) == 0)
		r.finishCommit()
		r.options.FS = disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 50 * r.random.IntN(3), RNG: r.random})
	}
	check(r, r.store.Sync())
	check(r, r.store.Flush())
	check(r, r.store.Close())
	r.open()
	r.lane, r.epochs, r.durable = r.store.Lane(7, 1), map[uint64]store.Epoch{}, 0
	maps.DeleteFunc(r.messages, func(_ uint64, m *message.Message) bool { return !m.Durable && !r.options.Replicated })
}

func (r *trial) compareLane() {
	from := r.random.Uint64N(r.tail + 1)
	to := min(r.tail, from+r.random.Uint64N(400+r.random.Uint64N(2)*1000))
	for seq := from; seq < to; seq++ {
		if want := r.messages[seq]; want != nil {
			got, ok := r.lane.Next(from, to)
			if !ok || got.Seq != seq || !bytes.Equal(got.Message.Data, want.Data) || got.Message.Durable != want.Durable {
				r.Fatalf("Next(%d, %d) = %+v, %v; want message %d", from, to, got, ok, seq)
			}
			if stored := r.epochs[seq]; want.Durable && stored > r.durable && got.Written < stored {
				r.Fatalf("message %d of epoch %d may be shown after epoch %d", seq, stored, got.Written)
			}
			from = seq + 1
		}
	}
	if got, ok := r.lane.Next(from, to); ok {
		r.Fatalf("Next(%d, %d) found message %d, which is deleted", from, to, got.Seq)
	}
}

func (r *trial) compareRecords(from string) {
	var got, want []string
	for _, record := range store.First(r.store.Durable(), []byte(from), []byte("z"), 5) {
		got = append(got, string(record.Key)+"="+string(record.Value))
	}
	for _, key := range slices.Sorted(maps.Keys(r.records)) {
		if key >= from && len(want) < 5 {
			want = append(want, key+"="+r.records[key])
		}
	}
	value, ok := r.store.Durable().Get([]byte(from))
	if !slices.Equal(got, want) || ok != (r.records[from] != "") || ok && string(value) != r.records[from] {
		r.Fatalf("from %s: scanned %v and got %q, want %v", from, got, value, want)
	}
}

// churn leaves a run of tombstones behind a key, with a record among them.
func (r *trial) churn(key string) {
	kept := r.random.IntN(4 * worthGap)
	for i := range 3 * worthGap {
		next := fmt.Sprint(key, "/", i)
		delete(r.records, next)
		r.store.Durable().Delete([]byte(next))
		if i == kept {
			r.records[next] = "kept"
			r.store.Durable().Put([]byte(next), []byte("kept"))
		}
	}
}

func (r *trial) open() {
	r.store = mustOpen(r, r.options)
	if r.random.IntN(2) == 0 {
		// Many checkpoints are then ingested, each as several tables.
		r.store.sizes.batch, r.store.sizes.table = 10_000, 3000
	}
}

func (r *trial) step() {
	key := fmt.Sprintf("k%02d", r.random.IntN(40))
	switch n := r.random.IntN(1000); {
	case n < 250:
		for range r.random.IntN(20) {
			m := &message.Message{Data: bytes.Repeat([]byte{byte(r.tail)}, 1+r.random.IntN(300)), Durable: r.tail/1000%2 == 0 || r.random.IntN(2) == 0}
			r.lane.Append(r.tail, m, m.Durable)
			r.messages[r.tail], r.epochs[r.tail] = m, r.store.Open()
			r.tail++
		}
	case n < 450:
		for seq, n := r.random.Uint64N(r.tail+1), r.random.IntN(100+n%10/9*700); n > 0; seq, n = seq+1, n-1 {
			if m := r.messages[seq]; m != nil {
				r.lane.Delete(seq, m.Durable)
				delete(r.messages, seq)
			}
		}
	case n < 460:
		from := min(r.tail, r.rangeDeletes+r.random.Uint64N(50))
		r.rangeDeletes = min(r.tail, from+r.random.Uint64N(600))
		r.lane.DeleteRange(from, r.rangeDeletes)
		maps.DeleteFunc(r.messages, func(seq uint64, _ *message.Message) bool { return from <= seq && seq < r.rangeDeletes })
	case n < 550:
		put := r.store.Durable().Put
		if r.records[key] == "" && n%4 != 0 {
			put = r.store.Durable().Insert
		}
		r.records[key] = fmt.Sprint(n)
		put([]byte(key), []byte(r.records[key]))
	case n < 560:
		r.churn(key)
	case n < 620:
		delete(r.records, key)
		r.store.Durable().Delete([]byte(key))
	case n < 700 && r.sealed == nil:
		r.sealed = r.store.seal(r.options.Replicated || n%4 == 0)
	case n < 700:
		r.finishCommit()
	case n < 703:
		check(r, r.store.Flush())
	case n < 708:
		r.restart()
	default:
		r.compareLane()
		r.compareRecords(key)
	}
	r.store.Trim()
}

func TestCacheSizeAndWriteLagChangeNoRead(t *testing.T) {
	for seed := range uint64(12) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			r := &trial{
				T: t, random: rand.New(rand.NewPCG(seed, 0)), messages: map[uint64]*message.Message{}, records: map[string]string{},
				epochs:  map[uint64]store.Epoch{},
				options: Options{Dir: "/s", FS: vfs.NewCrashableMem(), Replicated: seed%2 == 1, CacheBytes: []int{1, 20_000, 0}[seed%3], ExtraCacheBytes: int(seed) * 1000},
			}
			r.open()
			r.lane = r.store.Lane(7, 1)
			for range 2500 {
				r.step()
			}
			check(t, r.store.Close())
		})
	}
}

func TestTransientMessagesReachTheDiskOnlyByOverflow(t *testing.T) {
	s := mustOpen(t, Options{Dir: "/s", FS: vfs.NewMem(), CacheBytes: 100_000})
	defer s.Close()
	l := s.Lane(1, 0)
	for seq := range uint64(10_000) {
		l.Append(seq, &message.Message{Data: make([]byte, 100)}, false)
		s.Trim()
		if seq == 100 && s.Unsealed() != 0 {
			t.Fatal("messages that fit the cache are to be written")
		}
	}
	check(t, s.Sync())
	if pages := len(l.(*lane).pages); pages > 7 || s.Latest() != 0 {
		t.Fatalf("%d pages stay in memory, and the latest durable epoch is %d", pages, s.Latest())
	}
}

func TestJournalStaysShortAndKeepsWhatPebbleLacks(t *testing.T) {
	disk := vfs.NewCrashableMem()
	s := mustOpen(t, Options{Dir: "/s", FS: disk})
	defer s.Close()
	const maxReplay, segmentSize = 96 << 20, 16 << 20
	const count, held = 3 * maxReplay >> 20, 2
	l := s.Lane(1, 0)
	for seq := range uint64(count) {
		l.Append(seq, &message.Message{Data: bytes.Repeat([]byte{byte(seq)}, 1<<20)}, true)
		if seq >= held {
			l.Delete(seq-held, true)
		}
		b := s.Seal()
		check(t, b.Commit())
		s.Written(b)
	}
	check(t, s.ahead.awaitCheckpoint())
	if size := s.ahead.log.Size(); size > maxReplay+2*segmentSize {
		t.Errorf("the journal has %d bytes", size)
	}
	after := mustOpen(t, Options{Dir: "/s", FS: disk.CrashClone(vfs.CrashCloneCfg{})})
	defer after.Close()
	for from, seq := uint64(0), uint64(count-held); seq < count; from, seq = seq+1, seq+1 {
		if e, ok := after.Lane(1, 0).Next(from, count); !ok || e.Seq != seq || e.Message.Data[0] != byte(seq) {
			t.Fatalf("found message %d (%v), want %d", e.Seq, ok, seq)
		}
	}
}

func TestLargeMessagesInFlightSeldomReachPebble(t *testing.T) {
	s := mustOpen(t, Options{Dir: "/s", FS: vfs.NewMem(), ExtraCacheBytes: 64 << 20})
	defer s.Close()
	const count, group, inFlight = 400, 4, 24
	l, body, written := s.Lane(1, 0), make([]byte, 1<<20), 0
	for seq := range uint64(count) {
		l.Append(seq, &message.Message{Data: body}, true)
		if seq >= inFlight {
			e, _ := l.Next(seq-inFlight, seq)
			l.Delete(e.Seq, true)
		}
		s.Trim()
		if seq%group != 0 {
			continue
		}
		b := s.Seal()
		if b.checkpoint != nil {
			written += b.checkpoint.encodedSize() >> 20
		}
		check(t, errors.Join(b.Commit(), s.ahead.awaitCheckpoint()))
		s.Written(b)
	}
	if written > count/2 {
		t.Errorf("%d of %d messages were written a second time", written, count)
	}
}

func TestReadsIntoEvictedPagesStayBounded(t *testing.T) {
	const acked, others = 40, 8
	s := mustOpen(t, Options{Dir: "/s", FS: vfs.NewMem()})
	defer s.Close()
	commit := func() {
		s.Trim()
		b := s.Seal()
		check(t, errors.Join(b.Commit(), s.ahead.awaitCheckpoint()))
		s.Written(b)
	}
	var lanes []*lane
	for queue := range uint64(acked + others) {
		l := s.Lane(queue, 0).(*lane)
		for seq := range uint64(pageSlots) {
			l.Append(seq, &message.Message{Data: make([]byte, 64<<10)}, true)
		}
		check(t, s.Sync())
		lanes = append(lanes, l)
	}
	for _, l := range lanes[:acked] {
		l.Delete(0, true)
		commit()
	}
	for _, l := range slices.Concat(lanes[acked:], lanes[:acked]) {
		for seq := uint64(1); seq < pageSlots; seq++ {
			l.Next(seq, pageSlots)
			commit()
		}
	}
	held := 0
	for _, l := range lanes {
		for _, p := range l.pages {
			held += p.bytes
		}
	}
	if held > 2*defaultCacheBytes {
		t.Errorf("pages hold %d MiB", held>>20)
	}
}

func TestDamagedJournalIsReportedByName(t *testing.T) {
	disk := vfs.NewCrashableMem()
	s := mustOpen(t, Options{Dir: "/s", FS: disk})
	defer s.Close()
	s.Lane(1, 0).Append(0, &message.Message{Data: make([]byte, 1000)}, true)
	check(t, s.Seal().Commit())
	killed := disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 100, RNG: rand.New(rand.NewPCG(0, 0))})
	names, err := killed.List("/s/journal")
	check(t, err)
	path := "/s/journal/" + names[0]
	f, err := killed.OpenReadWrite(path, vfs.WriteCategoryUnspecified)
	check(t, err)
	_, err = f.WriteAt([]byte("rot"), 500)
	check(t, err)
	if _, err := Open(Options{Dir: "/s", FS: killed}); err == nil || !strings.Contains(err.Error(), path+" is damaged") {
		t.Errorf("got %v, want an error that names %s", err, path)
	}
}

func TestOpenRefuses(t *testing.T) {
	for want, prepare := range map[string]func(*Store) error{
		"in use by another broker": func(s *Store) error {
			t.Cleanup(func() { _ = s.Close() })
			return nil
		},
		"it is at level 999, and this TandemQ supports levels up to 2": func(s *Store) error {
			check(t, s.db.Set([]byte(formatKey), []byte("999"), pebble.NoSync))
			return s.Close()
		},
		"not TandemQ's": func(s *Store) error {
			check(t, s.db.Delete([]byte(formatKey), pebble.NoSync))
			check(t, s.db.Set([]byte("other"), nil, pebble.NoSync))
			return s.Close()
		},
	} {
		o := Options{Dir: "/s", FS: vfs.NewMem()}
		check(t, prepare(mustOpen(t, o)))
		if _, err := Open(o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

func TestDamagedMessageIsReportedByName(t *testing.T) {
	s := mustOpen(t, Options{Dir: "/s", FS: vfs.NewMem()})
	defer s.Close()
	check(t, s.db.Set(laneID{3, 0}.key(nil, true, 5), []byte{200}, pebble.NoSync))
	err := func() (err error) {
		defer Recover(&err)
		s.Lane(3, 0).Next(0, 10)
		return nil
	}()
	if err == nil || !strings.Contains(err.Error(), "message 5 of queue 3") {
		t.Fatalf("got %v", err)
	}
}

func BenchmarkDurableRound(b *testing.B) {
	s := mustOpen(b, Options{Dir: b.TempDir()})
	defer s.Close()
	const batch = 256
	l, m := s.Lane(1, 0), &message.Message{Data: make([]byte, 1024)}
	b.ReportAllocs()
	for seq := uint64(0); b.Loop(); seq++ {
		l.Append(seq, m, true)
		if seq >= batch {
			l.Delete(seq-batch, true)
		}
		if seq%batch == batch-1 {
			sealed := s.Seal()
			check(b, sealed.Commit())
			s.Written(sealed)
		}
	}
}

func TestAReleasedLaneLeavesTheCache(t *testing.T) {
	s := mustOpen(t, Options{Dir: "data", FS: vfs.NewMem()})
	defer s.Close()
	for queue, durable := range []bool{false, true} {
		l := s.Lane(uint64(queue), 0)
		l.Append(0, &message.Message{Durable: durable}, durable)
		check(t, s.Sync())
		l.Delete(0, durable)
		l.Release()
		check(t, s.Sync())
		if s.cache.bytes != 0 {
			t.Errorf("durable %v: the cache still holds %d bytes", durable, s.cache.bytes)
		}
	}
}
