package storage

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/rs/zerolog"

	"github.com/tandemq/tandemq/core/store"
)

func fail(what string, err error) {
	if info := pebble.ExtractDataCorruptionInfo(err); info != nil {
		err = damage(*info)
	}
	panic(store.Failure{Err: fmt.Errorf("%s: %w", what, err)})
}

// Recover, deferred around any use of a Store, turns a failed read or write into
// an error. The node must then stop: its state is no longer whole.
func Recover(err *error) {
	switch r := recover().(type) {
	case nil:
	case store.Failure:
		*err = r.Err
	default:
		panic(r)
	}
}

func (s *Store) pebbleOptions(logger zerolog.Logger) *pebble.Options {
	options := &pebble.Options{
		FS:            s.room,
		EventListener: s.failStop.events(),
		Lock:          s.lock,
		Logger:        pebbleLogger{logger},
		// Named, so that a newer Pebble does not upgrade the files by itself.
		FormatMajorVersion:          pebble.FormatValueSeparation,
		DisableWAL:                  true, // the journal, or Raft's log, replays what is not flushed
		Cache:                       s.blocks,
		MemTableSize:                4 << 20,
		MemTableStopWritesThreshold: 3,
		L0CompactionThreshold:       4,
		L0StopWritesThreshold:       1000,
		LBaseMaxBytes:               int64(s.sizes.baseLevel),
		// The manifest grows with each flush and compaction, until it is written afresh.
		MaxManifestFileSize: int64(s.sizes.table),
		// Many files that go at once hold up the journal's syncs. Closing waits for them too.
		TargetByteDeletionRate: 128 << 20,
	}
	options.EventListener.CompactionBegin = func(pebble.CompactionInfo) { s.room.taken.Store(0) }
	options.Levels[0].BlockSize = 32 << 10 // the other levels follow it
	options.TargetFileSizes[0] = int64(s.sizes.table)
	options.ApplyCompressionSettings(func() pebble.DBCompressionSettings { return pebble.DBCompressionFastest })
	options.Experimental.SpanPolicyFunc = spanOf
	// Else Pebble would trust its write-ahead log to remember the tables.
	options.Experimental.DisableIngestAsFlushable = func() bool { return true }
	options.EnsureDefaults()
	return options
}

// spanOf keeps messages and records in separate files. A growing backlog's files
// then overlap nothing, and need no rewriting.
func spanOf(key []byte) (_ pebble.SpanPolicy, end []byte, _ error) {
	for _, end := range [][]byte{{durableSpace, messageKind + 1}, {transientSpace}, {transientSpace, messageKind + 1}} {
		if bytes.Compare(key, end) < 0 {
			return pebble.SpanPolicy{}, end, nil
		}
	}
	return pebble.SpanPolicy{}, nil, nil
}

// lockDir creates the directory, so that it survives a power loss, and locks it.
func lockDir(disk vfs.FS, dir string) (*pebble.Lock, error) {
	if err := MakeDir(disk, dir); err != nil {
		return nil, fmt.Errorf("cannot create data directory %s: %w", dir, err)
	}
	lock, err := pebble.LockDirectory(dir, disk)
	if pathErr := (*fs.PathError)(nil); errors.As(err, &pathErr) {
		return nil, fmt.Errorf("cannot use data directory %s: %w", dir, err)
	} else if err != nil {
		return nil, fmt.Errorf("data directory %s is in use by another broker (%w)", dir, err)
	}
	return lock, nil
}

// MakeDir creates a directory and its parents, and syncs each new name.
func MakeDir(disk vfs.FS, dir string) error { return makeDir(disk, dir, 0o750) }

// MakePrivateDir is MakeDir for what only its owner may enter.
func MakePrivateDir(disk vfs.FS, dir string) error { return makeDir(disk, dir, 0o700) }

func makeDir(disk vfs.FS, dir string, mode fs.FileMode) error {
	parent := disk.PathDir(dir)
	if _, err := disk.Stat(dir); err == nil || parent == dir {
		return nil
	}
	if err := makeDir(disk, parent, mode); err != nil {
		return err
	}
	if err := disk.MkdirAll(dir, mode); err != nil {
		return err
	}
	return syncDir(disk, parent)
}

func (s *Store) get(key []byte) ([]byte, bool) {
	value, closer, err := s.db.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, false
	}
	if err != nil {
		fail("cannot read the store", err)
	}
	defer closer.Close()
	return bytes.Clone(value), true
}

// iterate calls use with an iterator over [from, to), and then closes it.
func (s *Store) iterate(from, to []byte, use func(*pebble.Iterator)) {
	it, err := s.db.NewIter(&pebble.IterOptions{LowerBound: from, UpperBound: to})
	if err != nil {
		fail("cannot read the store", err)
	}
	defer func() {
		if err := it.Close(); err != nil {
			fail("cannot read the store", err)
		}
	}()
	use(it)
}

// stepsOf counts the keys that an iterator has passed, tombstones included.
func stepsOf(it *pebble.Iterator) int { return it.Stats().ForwardStepCount[pebble.InternalIterCall] }

func valueAt(it *pebble.Iterator) []byte {
	value, err := it.ValueAndErr()
	if err != nil {
		fail("cannot read the store", err)
	}
	return value
}

type pebbleLogger struct{ log zerolog.Logger }

func (l pebbleLogger) Infof(format string, args ...any) {
	l.log.Debug().Str("part", "pebble").Msgf(format, args...)
}

func (l pebbleLogger) Errorf(format string, args ...any) {
	l.log.Error().Str("part", "pebble").Msgf(format, args...)
}

// Fatalf must not return.
func (l pebbleLogger) Fatalf(format string, args ...any) {
	l.Errorf(format, args...)
	fail("cannot write the store", fmt.Errorf(format, args...))
}
