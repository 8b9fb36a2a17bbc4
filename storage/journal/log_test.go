package journal

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

const segmentSize = 16 << 10

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(disk vfs.FS, fail func(error)) (*Log, error) {
	if err := disk.MkdirAll("/log", 0o750); err != nil {
		return nil, err
	}
	if root, err := disk.OpenDir("/"); err != nil || root.Sync() != nil {
		return nil, errors.Join(err, errors.New("cannot sync the root"))
	}
	return Open(Options{FS: disk, Dir: "/log", SegmentSize: segmentSize, Fail: fail})
}

func mustOpen(t *testing.T, disk vfs.FS) *Log {
	l, err := open(disk, func(err error) { t.Error(err) })
	check(t, err)
	return l
}

func entry(index, term uint64, size int) *Entry {
	data := bytes.Repeat(fmt.Appendf(nil, "%d.%d ", index, term), size)[:size]
	return &Entry{Index: index, Term: term, Data: data, At: time.UnixMilli(int64(index))}
}

// A trial compares a log with a slice. The log must hold all after covered, and may hold more.
type trial struct {
	*testing.T
	random               *rand.Rand
	disk                 *vfs.MemFS
	log                  *Log
	model                []*Entry // by index
	term, covered, floor uint64
}

func (r *trial) last() uint64 { return uint64(len(r.model) - 1) }

func (r *trial) step() {
	within := r.covered + r.random.Uint64N(r.last()-r.covered+1)
	switch n := r.random.IntN(100); {
	case n < 60:
		for range 1 + r.random.IntN(5) {
			r.model = append(r.model, entry(r.last()+1, r.term, r.random.IntN(3000)+n/59*largeData))
			check(r, r.log.Append(r.model[r.last()]))
		}
	case n < 75:
		check(r, r.log.Await(r.Context(), within))
	case n < 82:
		check(r, r.log.Await(r.Context(), within))
		r.covered = within
		check(r, r.log.Trim(within, r.random.Int64N(4*segmentSize)))
	case n < 88 && within < r.last():
		check(r, r.log.DeleteRange(within+1, r.last()))
		r.model, r.term = r.model[:within+1], r.term+1
	case n < 90:
		r.covered = within + r.random.Uint64N(10)
		r.floor = r.covered
		check(r, r.log.DropThrough(r.floor))
		r.model = append(r.model, make([]*Entry, max(r.floor, r.last())-r.last())...)
	default:
		r.crash()
	}
}

func (r *trial) crash() {
	synced := r.log.Synced()
	r.disk = r.disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 50 * r.random.IntN(3), RNG: r.random})
	check(r, r.log.Close())
	r.log = mustOpen(r.T, r.disk)
	check(r, r.log.DropThrough(r.floor))
	if r.log.Synced() < synced || r.log.Synced() > r.last() {
		r.Fatalf("the log ends at %d, after %d of %d entries were synced", r.log.Synced(), synced, r.last())
	}
	r.model, r.term = r.model[:r.log.Synced()+1], r.term+1
}

func (r *trial) compare() {
	first, last := r.log.Bounds()
	if r.covered < r.last() && (first > r.covered+1 || last != r.last()) || first != 0 && first <= r.floor {
		r.Fatalf("the log has %d to %d, want all from %d to %d", first, last, r.covered+1, r.last())
	}
	for index := max(first, 1); index <= last; index++ {
		var got Entry
		check(r, r.log.Get(index, &got))
		if want := r.model[index]; got.Term != want.Term || !bytes.Equal(got.Data, want.Data) || !got.At.Equal(want.At) {
			r.Fatalf("entry %d has term %d and %.20q, want %d and %.20q", index, got.Term, got.Data, want.Term, want.Data)
		}
	}
}

func TestPowerLossKeepsWhatWasSynced(t *testing.T) {
	for seed := range uint64(20) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			r := &trial{T: t, random: rand.New(rand.NewPCG(seed, 0)), disk: vfs.NewCrashableMem(), model: []*Entry{nil}, term: 1}
			r.log = mustOpen(t, r.disk)
			for range 300 {
				r.step()
				r.compare()
			}
			check(t, r.log.Close())
		})
	}
}

func TestDamageIsNotTakenForTheEnd(t *testing.T) {
	for name, index := range map[string]uint64{"in an old segment": 3, "in the last segment": 18, "in the last entry": 20} {
		t.Run(name, func(t *testing.T) {
			disk := vfs.NewMem()
			l := mustOpen(t, disk)
			for i := range uint64(20) {
				check(t, errors.Join(l.Append(entry(i+1, 1, 1000)), l.Await(t.Context(), i+1)))
			}
			s := l.segments[slices.IndexFunc(l.segments, func(s *segment) bool { return index < s.next() })]
			_, err := s.file.WriteAt([]byte("rot"), s.offset(index)+100)
			check(t, errors.Join(err, l.Close()))
			if _, err := open(disk, nil); !errors.Is(err, ErrDamaged) {
				t.Errorf("got %v, want %v", err, ErrDamaged)
			}
		})
	}
}

func TestFailedSyncIsReportedAndFinal(t *testing.T) {
	var broken atomic.Bool
	failures := make(chan error, 1)
	l, err := open(errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if op.Kind == errorfs.OpFileSyncData && broken.Swap(false) {
			return errorfs.ErrInjected
		}
		return nil
	})), func(err error) { failures <- err })
	check(t, err)
	defer l.Close()
	broken.Store(true)
	check(t, l.Append(entry(1, 1, 10)))
	for _, err := range []error{l.Await(t.Context(), 1), <-failures, l.Append(entry(2, 1, 10))} {
		if !errors.Is(err, errorfs.ErrInjected) || l.Synced() != 0 {
			t.Errorf("got %v with %d synced, want the disk's error", err, l.Synced())
		}
	}
}

func FuzzSegment(f *testing.F) {
	seed := segment{salt: 0x0102030405060708}
	f.Add(seed.appendRecord(seed.appendRecord(nil, entry(1, 1, 10), 1), entry(2, 1, 0), 2))
	f.Fuzz(func(t *testing.T, content []byte) {
		s := segment{first: 1, salt: seed.salt}
		_ = s.scan(content)
		for index := s.first; index < s.next(); index++ {
			var e Entry
			if record := content[s.offset(index):s.offset(index+1)]; s.parse(record, &e) != len(record) || e.Index != index {
				t.Errorf("entry %d was found, and cannot be read", index)
			}
		}
	})
}
