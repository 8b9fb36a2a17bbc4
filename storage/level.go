package storage

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/rs/zerolog"

	"github.com/tandemq/tandemq/core/level"
)

// formatKey holds the level. The first release calls that its format version.
const formatKey = "\x00format"

// Level implements store.Store. Any goroutine may call it.
func (s *Store) Level() level.Level { return level.Level(s.level.Load()) }

// Raise makes the store run at a level, unless it is there or above. When it returns,
// that is in Pebble's files, with every checkpoint that had ended. So a binary
// that lacks the level refuses the store before it can meet anything of that level.
func (s *Store) Raise(to level.Level) (err error) {
	defer Recover(&err)
	if to <= s.Level() {
		return nil
	}
	if err := s.db.Set([]byte(formatKey), strconv.AppendInt(nil, int64(to), 10), pebble.NoSync); err != nil {
		return err
	}
	if err := s.Flush(); err != nil {
		return err
	}
	s.level.Store(uint32(to))
	return nil
}

// loadLevel starts a new store at the first level, which every binary can open.
func (s *Store) loadLevel() error {
	if stored, ok := s.get([]byte(formatKey)); ok {
		found, err := parseLevel(stored)
		s.level.Store(uint32(found))
		return err
	}
	foreign := false
	s.iterate(nil, nil, func(it *pebble.Iterator) { foreign = it.First() })
	if foreign {
		return errors.New("it holds a database that is not TandemQ's")
	}
	return s.Raise(level.First)
}

func parseLevel(stored []byte) (level.Level, error) {
	found, err := strconv.Atoi(string(stored))
	if err != nil {
		return 0, fmt.Errorf("its level, %q, is damaged", stored)
	}
	return level.Level(found), level.Check(found)
}

// CheckLevel refuses a store of a level that this binary lacks, and writes nothing.
// Open does so too. A directory that does not exist passes.
func CheckLevel(o Options) error {
	o.FS = cmp.Or(o.FS, vfs.Default)
	if err := checkLevel(o, nil); err != nil {
		return fmt.Errorf("data directory %s: %w", o.Dir, err)
	}
	return nil
}

// checkLevel looks before Pebble is opened for writing, which rewrites and deletes
// files. It leaves any other trouble to that opening, which reports it in full.
func checkLevel(o Options, lock *pebble.Lock) (refusal error) {
	if found, err := pebble.Peek(o.Dir, o.FS); err != nil || !found.Exists {
		return nil //nolint:nilerr // as above
	}
	defer Recover(&refusal)
	db, err := pebble.Open(o.Dir, &pebble.Options{
		FS:            o.FS,
		Lock:          lock,
		ReadOnly:      true,
		Logger:        pebbleLogger{zerolog.Nop()},
		EventListener: &pebble.EventListener{DataCorruption: func(pebble.DataCorruptionInfo) {}},
	})
	if err != nil {
		return nil //nolint:nilerr // as above
	}
	defer db.Close()
	if stored, closer, err := db.Get([]byte(formatKey)); err == nil {
		defer closer.Close()
		_, refusal = parseLevel(stored)
	}
	return refusal
}
