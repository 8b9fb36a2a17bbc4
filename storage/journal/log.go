// Package journal keeps numbered entries in a directory of segment files. It is
// Raft's log in a cluster, and the store's write-ahead log on a standalone node.
//
// Append returns before the entries are on disk, so that a leader syncs while its
// followers do. Whoever acknowledges, applies or announces one must Await it first.
//
// Nothing is rewritten in place: a segment overrides all that earlier ones hold
// from its first index on. A Log is safe for concurrent use, and is not an API.
package journal

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	// Synced entries stay in memory up to cacheBytes. Appends wait at maxUnsynced.
	cacheBytes    = 4 << 20
	maxUnsynced   = 64 << 20
	entryOverhead = 512
)

var errClosed = errors.New("the log is closed")

// ErrNotFound says that an index is out of the log's bounds.
var ErrNotFound = errors.New("the log has no such entry")

// Options say where and how a log is kept.
type Options struct {
	FS          vfs.FS
	Dir         string
	SegmentSize int64
	// Fail is told when the disk fails. The log takes nothing more from then on.
	Fail func(error)
}

// An Entry is one record. The log gives no meaning to Term, At and Type.
type Entry struct {
	Index, Term uint64
	At          time.Time
	Type        uint8
	Data        []byte
}

// A Log is the entries from some first index to its last.
type Log struct {
	options Options
	dir     vfs.File
	wake    chan struct{}
	writer  sync.WaitGroup

	// writing guards the files' contents and the two fields below it.
	writing sync.Mutex
	tail    *segment // nil if the next write must start a segment
	buffer  []byte
	// reading is shared by those who read a file, and keeps it open.
	reading sync.RWMutex
	// retiring keeps removals in order.
	retiring sync.Mutex

	mu           sync.Mutex
	segments     []*segment
	spares       []string
	number       uint64 // of the newest segment
	first, last  uint64 // the log is empty if first > last
	synced       uint64
	recent       []*Entry // ends at last, and has all after synced
	recentBytes  int
	writingSince time.Time
	progress     chan struct{} // closed and replaced when synced or err changes
	err          error
}

// Open reads the log in an existing directory.
func Open(o Options) (*Log, error) {
	dir, err := o.FS.OpenDir(o.Dir)
	if err != nil {
		return nil, err
	}
	l := &Log{options: o, dir: dir, first: 1, wake: make(chan struct{}, 1), progress: make(chan struct{})}
	if err := l.load(); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	l.writer.Go(l.writeLoop)
	return l, nil
}

// Close drops what is not yet synced.
func (l *Log) Close() error {
	l.stop(errClosed)
	l.writer.Wait()
	err := l.dir.Close()
	for _, s := range l.segments {
		err = errors.Join(err, s.file.Close())
	}
	return err
}

func (l *Log) stop(err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.err == nil {
		l.err = err
		close(l.wake)
		l.announce()
	}
}

func (l *Log) fail(err error) error {
	if err != nil {
		l.stop(err)
		l.options.Fail(err)
	}
	return err
}

func (l *Log) announce() {
	close(l.progress)
	l.progress = make(chan struct{})
}

// Bounds returns the first and the last index, or zeros if the log is empty.
func (l *Log) Bounds() (first, last uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.first > l.last {
		return 0, 0
	}
	return l.first, l.last
}

// Append adds entries at the end, and keeps them. It waits only if the disk is far behind.
func (l *Log) Append(entries ...*Entry) error {
	l.mu.Lock()
	if err := l.err; err != nil {
		l.mu.Unlock()
		return err
	}
	wait := false
	for _, e := range entries {
		if last := l.last; e.Index != last+1 {
			l.mu.Unlock()
			return l.fail(outOfTurn(e, last))
		}
		l.recent, l.last = append(l.recent, e), e.Index
		l.recentBytes += entryOverhead + len(e.Data)
		wait = l.recentBytes > maxUnsynced
	}
	select {
	case l.wake <- struct{}{}:
	default:
	}
	last := l.last
	l.mu.Unlock()
	if wait {
		return l.Await(context.Background(), last)
	}
	return nil
}

// Write adds an entry on the caller's goroutine, and returns once it is on disk. It
// does not keep the entry. A log takes either Writes, one at a time, or Appends.
func (l *Log) Write(e *Entry) error {
	l.mu.Lock()
	err, last := l.err, l.last
	l.mu.Unlock()
	if err != nil {
		return err
	}
	if e.Index != last+1 {
		return l.fail(outOfTurn(e, last))
	}
	return l.fail(l.write([]*Entry{e}))
}

func outOfTurn(e *Entry, last uint64) error {
	return fmt.Errorf("entry %d cannot follow entry %d in the log", e.Index, last)
}

// Await returns once the entries up to index are on disk.
func (l *Log) Await(ctx context.Context, index uint64) error {
	for {
		l.mu.Lock()
		synced, progress, err := l.synced, l.progress, l.err
		l.mu.Unlock()
		if err != nil || synced >= index {
			return err
		}
		select {
		case <-progress:
		case <-ctx.Done():
			return fmt.Errorf("the disk has not synced entry %d: %w", index, ctx.Err())
		}
	}
}

// Synced returns the last index that is on disk.
func (l *Log) Synced() uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.synced
}

// Stalled returns how long the write in progress has taken so far.
func (l *Log) Stalled() time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.writingSince.IsZero() {
		return 0
	}
	return time.Since(l.writingSince)
}

// Size returns the bytes in the log's segments.
func (l *Log) Size() (size int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, s := range l.segments {
		size += s.size
	}
	return size
}

// Get reads an entry. Its data must not be changed.
func (l *Log) Get(index uint64, e *Entry) error {
	l.reading.RLock()
	defer l.reading.RUnlock()
	l.mu.Lock()
	if index < l.first || index > l.last {
		l.mu.Unlock()
		return ErrNotFound
	}
	if back := l.last - index; back < uint64(len(l.recent)) {
		*e = *l.recent[uint64(len(l.recent)-1)-back]
		l.mu.Unlock()
		return nil
	}
	s := l.segments[slices.IndexFunc(l.segments, func(s *segment) bool { return s.first <= index && index < s.next() })]
	from, to := s.offset(index), s.offset(index+1)
	l.mu.Unlock()

	record := make([]byte, to-from)
	if _, err := s.file.ReadAt(record, from); err != nil {
		return l.fail(fmt.Errorf("cannot read the log: %w", err))
	}
	if s.parse(record, e) == 0 || e.Index != index {
		return l.fail(l.damaged(s, index))
	}
	return nil
}

// DeleteRange cuts the end of the log. Its start is cut by Trim and DropThrough.
func (l *Log) DeleteRange(from, to uint64) error {
	if _, last := l.Bounds(); to != last {
		return l.fail(fmt.Errorf("entries %d to %d are not the end of the log", from, to))
	}
	if err := l.Await(context.Background(), to); err != nil {
		return err
	}
	l.writing.Lock()
	defer l.writing.Unlock()
	return l.fail(l.roll(from, func() {
		l.last, l.synced, l.recent, l.recentBytes = from-1, from-1, nil, 0
	}))
}

// DropThrough forgets the entries up to index, which the owner's state covers.
// They may come back with Open, and must then be dropped again.
func (l *Log) DropThrough(index uint64) error {
	_, last := l.Bounds()
	if err := l.Await(context.Background(), last); err != nil {
		return err
	}
	l.writing.Lock()
	defer l.writing.Unlock()
	l.mu.Lock()
	l.first = max(l.first, index+1)
	if l.last > index {
		l.mu.Unlock()
		return nil
	}
	l.last, l.synced, l.recent, l.recentBytes, l.tail = index, index, nil, 0, nil
	l.mu.Unlock()
	return l.retire(func(*segment) bool { return true })
}

// Trim removes segments that have nothing after index, while the log is above size.
func (l *Log) Trim(index uint64, size int64) error {
	excess := l.Size() - size
	return l.retire(func(s *segment) bool {
		if excess <= 0 || len(l.segments) == 1 || s.next() > index+1 {
			return false
		}
		excess -= s.size
		if len(s.ends) > 0 {
			l.first = max(l.first, s.next())
		}
		return true
	})
}

// DropSpares gives the room of the segments that are kept for reuse back to the disk.
func (l *Log) DropSpares() (err error) {
	l.mu.Lock()
	spares := l.spares
	l.spares = nil
	l.mu.Unlock()
	for _, name := range spares {
		err = errors.Join(err, l.options.FS.Remove(l.path(name)))
	}
	return err
}
