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

// A fuse stands between Pebble and the store's directory. At the first failed
// write, or sign of damage, it blows: the directory stays as a power cut would
// leave it, and Pebble writes to memory until it is closed. Pebble itself would
// retry a flush for ever, or panic on a goroutine of its own.
//
// So a write counts only if err is still nil after it.
type fuse struct {
	vfs.FS
	dir    string
	memory *vfs.MemFS
	logger zerolog.Logger

	once  sync.Once
	cause error // set before blown is closed
	blown chan struct{}
}

func newFuse(o Options) *fuse {
	f := &fuse{FS: o.FS, dir: o.FS.PathDir(o.FS.PathJoin(o.Dir, "file")), memory: vfs.NewMem(), logger: o.Logger, blown: make(chan struct{})}
	_ = f.memory.MkdirAll(f.dir, 0o750) // nothing is in its way
	return f
}

// Failed is closed once the store can take no more writes.
func (s *Store) Failed() <-chan struct{} { return s.fuse.blown }

func (f *fuse) blow(err error) {
	if err != nil {
		f.once.Do(func() {
			f.cause = err
			close(f.blown)
		})
	}
}

func (f *fuse) err() error {
	select {
	case <-f.blown:
		return f.cause
	default:
		return nil
	}
}

func (f *fuse) hasBlown() bool { return f.err() != nil }

// try makes a change unless the fuse has blown, and reports whether it was made.
func (f *fuse) try(change func() error) bool {
	if f.hasBlown() {
		return false
	}
	err := change()
	f.blow(err)
	return err == nil
}

func (f *fuse) events() *pebble.EventListener {
	return &pebble.EventListener{
		DataCorruption: func(info pebble.DataCorruptionInfo) { f.blow(damage(info)) },
		BackgroundError: func(err error) {
			if f.err() == nil {
				f.logger.Error().Str("part", "pebble").Msg(err.Error())
			}
			if errors.Is(err, syscall.EIO) {
				f.blow(err)
			}
		},
	}
}

func damage(info pebble.DataCorruptionInfo) error {
	return fmt.Errorf("the file %s is damaged: %w", info.Path, info.Details)
}

// guards is false for a checkpoint, whose failure is its own.
func (f *fuse) guards(name string) bool { return f.PathDir(name) == f.dir }

func (f *fuse) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if !f.guards(name) {
		return f.FS.Create(name, category)
	}
	file := &fusedFile{fuse: f, isTable: strings.HasSuffix(name, ".sst")}
	if f.try(func() (err error) { file.File, err = f.FS.Create(name, category); return err }) {
		return file, nil
	}
	return f.memory.Create(name, vfs.WriteCategoryUnspecified)
}

func (f *fuse) OpenDir(name string) (vfs.File, error) {
	dir, err := f.FS.OpenDir(name)
	if err != nil || !f.guards(f.PathJoin(name, "file")) {
		return dir, err
	}
	return &fusedFile{File: dir, fuse: f}, nil
}

func (f *fuse) Open(name string, options ...vfs.OpenOption) (vfs.File, error) {
	if file, err := f.memory.Open(name); err == nil && f.guards(name) {
		return file, nil
	}
	return f.FS.Open(name, options...)
}

func (f *fuse) Rename(old, name string) error {
	if !f.guards(name) {
		return f.FS.Rename(old, name)
	}
	f.try(func() error { return f.FS.Rename(old, name) })
	return nil
}

func (f *fuse) Remove(name string) error {
	if f.hasBlown() {
		_ = f.memory.Remove(name) // it may be on the disk, which stays as it is
		return nil
	}
	return f.FS.Remove(name)
}

// A fusedFile is on the disk. Only a table tells Pebble of a failure, so that it
// is made again in memory.
type fusedFile struct {
	vfs.File
	fuse    *fuse
	isTable bool
}

func (f *fusedFile) change(change func() error) error {
	if f.fuse.try(change) || !f.isTable {
		return nil
	}
	return f.fuse.err()
}

func (f *fusedFile) Write(p []byte) (int, error) {
	if err := f.change(func() error { _, err := f.File.Write(p); return err }); err != nil {
		return 0, err
	}
	return len(p), nil
}

func (f *fusedFile) Sync() error     { return f.change(f.File.Sync) }
func (f *fusedFile) SyncData() error { return f.change(f.File.SyncData) }

func (f *fusedFile) SyncTo(length int64) (full bool, err error) {
	err = f.change(func() (err error) { full, err = f.File.SyncTo(length); return err })
	return full, err
}

func (f *fusedFile) Close() error {
	err := f.File.Close()
	return f.change(func() error { return err })
}

func (f *fusedFile) Preallocate(offset, length int64) error {
	if f.fuse.hasBlown() {
		return nil
	}
	return f.File.Preallocate(offset, length)
}
