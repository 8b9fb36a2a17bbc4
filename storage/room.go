package storage

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	// compactionWrites is Pebble's name for the files of a compaction.
	compactionWrites = "pebble-compaction"
	// A compaction looks at the free disk after each lookEvery bytes. It must leave what is
	// not yet written, and as much again as it has taken, up to lastRoom.
	lookEvery  = 512 << 10
	lastRoom   = 16 << 20
	retryPause = time.Second
)

var errNoRoom = errors.New("a compaction is put off until the disk has room for it")

// DiskNeeded estimates the free disk that the store needs to finish what it has taken on:
// to write what is in memory, and then its largest compaction. It may run beside the
// goroutine that owns the store.
func (s *Store) DiskNeeded() int64 {
	m := s.db.Metrics()
	compaction := s.largestCompaction(m.Flush.Count+m.Compact.Count+int64(m.Ingest.Count)) - m.Compact.InProgressBytes
	return s.room.unwritten.Load() + int64(m.MemTable.Size) + max(compaction, 0)
}

// noteUnwritten publishes the bytes that are in memory and on their way to the disk.
func (s *Store) noteUnwritten() {
	size := s.dirty.bytes
	for _, cp := range s.checkpoints {
		size += cp.bytes
	}
	if s.ahead != nil {
		size += s.unsealed // for the journal
	}
	s.room.unwritten.Store(int64(size))
}

// A compactionSize is an estimate, kept while the tables stay the same.
type compactionSize struct {
	sync.Mutex
	version, bytes int64
	known          bool
}

// largestCompaction rewrites the largest pile of new tables, and the older ones below it.
// Any change of the tables changes version.
func (s *Store) largestCompaction(version int64) int64 {
	last := &s.compactionSize
	last.Lock()
	defer last.Unlock()
	if last.known && last.version == version {
		return last.bytes
	}
	levels, err := s.db.SSTables()
	if err != nil {
		return last.bytes
	}
	var older int64
	for _, tables := range levels[1:] {
		for i := range tables {
			older += int64(tables[i].Size)
		}
	}
	last.bytes = largestPile(levels[0]) + min(older, int64(s.sizes.compaction))
	last.version, last.known = version, true
	return last.bytes
}

// largestPile returns the bytes of the largest run of tables that overlap each other.
func largestPile(tables []pebble.SSTableInfo) (largest int64) {
	slices.SortFunc(tables, func(a, b pebble.SSTableInfo) int { return bytes.Compare(a.Smallest.UserKey, b.Smallest.UserKey) })
	var (
		pile int64
		end  []byte
	)
	for i := range tables {
		t := &tables[i]
		if bytes.Compare(t.Smallest.UserKey, end) > 0 {
			pile = 0
		}
		if bytes.Compare(t.Largest.UserKey, end) > 0 {
			end = t.Largest.UserKey
		}
		pile += int64(t.Size)
		largest = max(largest, pile)
	}
	return largest
}

// A roomFS keeps compactions from filling the disk. One that would is given errNoRoom, so
// Pebble deletes what it has written and tries again. It writes only what is still alive,
// so it fits once consumers have taken enough. Pebble runs one at a time.
type roomFS struct {
	vfs.FS
	dir       string
	unwritten atomic.Int64
	// taken is what the running compaction has written.
	taken   atomic.Int64
	refused atomic.Bool
	// interrupt, unless it is nil, is called when a compaction is refused.
	interrupt atomic.Pointer[context.CancelFunc]
	closing   chan struct{}
}

func (f *roomFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if category != compactionWrites {
		return f.FS.Create(name, category)
	}
	if f.refused.Swap(false) {
		select {
		case <-time.After(retryPause):
		case <-f.closing:
			return nil, errNoRoom
		}
	}
	file, err := f.FS.Create(name, category)
	if err != nil {
		return nil, err
	}
	return &compactionFile{file, f}, nil
}

// take reports whether the running compaction may write size more bytes.
func (f *roomFS) take(size int64) bool {
	taken := f.taken.Add(size)
	if taken/lookEvery == (taken-size)/lookEvery {
		return true
	}
	usage, err := f.GetDiskUsage(f.dir)
	if err != nil || usage.TotalBytes == 0 || int64(usage.AvailBytes)-size >= f.unwritten.Load()+min(taken, lastRoom) {
		return true
	}
	f.refused.Store(true)
	if interrupt := f.interrupt.Load(); interrupt != nil {
		(*interrupt)()
	}
	return false
}

type compactionFile struct {
	vfs.File
	room *roomFS
}

func (f *compactionFile) Write(p []byte) (int, error) {
	if !f.room.take(int64(len(p))) {
		return 0, errNoRoom
	}
	return f.File.Write(p)
}
