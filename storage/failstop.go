package storage

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"syscall"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/rs/zerolog"
)

// A failStopFS is the file system that Pebble sees. It stops at the first failed
// write, or sign of damage: the store's directory then stays as a power cut would
// leave it, and Pebble writes to memory until it is closed. Given the error, Pebble
// would retry a flush for ever, or panic on a goroutine of its own.
//
// So a write has succeeded only if err still returns nil after it.
type failStopFS struct {
	vfs.FS
	dir    string
	memory *vfs.MemFS
	logger zerolog.Logger

	once    sync.Once
	cause   error // set before stopped is closed
	stopped chan struct{}
}

func newFailStopFS(o Options) *failStopFS {
	f := &failStopFS{FS: o.FS, dir: o.FS.PathDir(o.FS.PathJoin(o.Dir, "file")), memory: vfs.NewMem(), logger: o.Logger, stopped: make(chan struct{})}
	_ = f.memory.MkdirAll(f.dir, 0o750) // nothing is in its way
	return f
}

// Failed is closed once the store can take no more writes.
func (s *Store) Failed() <-chan struct{} { return s.failStop.stopped }

// stop stops the file system, unless err is nil. The first cause is kept.
func (f *failStopFS) stop(err error) {
	if err != nil {
		f.once.Do(func() {
			f.cause = err
			close(f.stopped)
		})
	}
}

func (f *failStopFS) err() error {
	select {
	case <-f.stopped:
		return f.cause
	default:
		return nil
	}
}

func (f *failStopFS) hasStopped() bool { return f.err() != nil }

// try makes a change unless the file system has stopped, and reports whether it was made.
func (f *failStopFS) try(change func() error) bool {
	if f.hasStopped() {
		return false
	}
	err := change()
	f.stop(err)
	return err == nil
}

func (f *failStopFS) events() *pebble.EventListener {
	return &pebble.EventListener{
		DataCorruption: func(info pebble.DataCorruptionInfo) { f.stop(damage(info)) },
		BackgroundError: func(err error) {
			if errors.Is(err, errNoRoom) {
				f.logger.Debug().Str("part", "pebble").Msg(err.Error())
			} else if f.err() == nil {
				f.logger.Error().Str("part", "pebble").Msg(err.Error())
			}
			if errors.Is(err, syscall.EIO) {
				f.stop(err)
			}
		},
	}
}

func damage(info pebble.DataCorruptionInfo) error {
	return fmt.Errorf("the file %s is damaged: %w", info.Path, info.Details)
}

// guards reports whether a file is in the store's directory. A failure elsewhere,
// as in an image that is being exported, does not stop the store.
func (f *failStopFS) guards(name string) bool { return f.PathDir(name) == f.dir }

func (f *failStopFS) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if !f.guards(name) {
		return f.FS.Create(name, category)
	}
	file := &failStopFile{failStop: f, isTable: strings.HasSuffix(name, ".sst")}
	if f.try(func() (err error) { file.File, err = f.FS.Create(name, category); return err }) {
		return file, nil
	}
	return f.memory.Create(name, vfs.WriteCategoryUnspecified)
}

func (f *failStopFS) OpenDir(name string) (vfs.File, error) {
	dir, err := f.FS.OpenDir(name)
	if err != nil || !f.guards(f.PathJoin(name, "file")) {
		return dir, err
	}
	return &failStopFile{File: dir, failStop: f}, nil
}

func (f *failStopFS) Open(name string, options ...vfs.OpenOption) (vfs.File, error) {
	if file, err := f.memory.Open(name); err == nil && f.guards(name) {
		return file, nil
	}
	return f.FS.Open(name, options...)
}

func (f *failStopFS) Rename(old, name string) error {
	if !f.guards(name) {
		return f.FS.Rename(old, name)
	}
	f.try(func() error { return f.FS.Rename(old, name) })
	return nil
}

func (f *failStopFS) Remove(name string) error {
	if f.hasStopped() {
		_ = f.memory.Remove(name) // it may be on the disk, which stays as it is
		return nil
	}
	return f.FS.Remove(name)
}

// A failStopFile is a file on the real disk. It hides a failure from Pebble, unless
// it is a table: Pebble will read that, so it must write it again, now to memory.
type failStopFile struct {
	vfs.File
	failStop *failStopFS
	isTable  bool
}

func (f *failStopFile) change(change func() error) error {
	if f.failStop.try(change) || !f.isTable {
		return nil
	}
	return f.failStop.err()
}

func (f *failStopFile) Write(p []byte) (int, error) {
	if err := f.change(func() error { _, err := f.File.Write(p); return err }); err != nil {
		return 0, err
	}
	return len(p), nil
}

func (f *failStopFile) Sync() error     { return f.change(f.File.Sync) }
func (f *failStopFile) SyncData() error { return f.change(f.File.SyncData) }

func (f *failStopFile) SyncTo(length int64) (full bool, err error) {
	err = f.change(func() (err error) { full, err = f.File.SyncTo(length); return err })
	return full, err
}

func (f *failStopFile) Close() error {
	err := f.File.Close()
	return f.change(func() error { return err })
}

func (f *failStopFile) Preallocate(offset, length int64) error {
	if f.failStop.hasStopped() {
		return nil
	}
	return f.File.Preallocate(offset, length)
}
