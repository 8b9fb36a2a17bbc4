// Package storage keeps the state machine's records and messages in Pebble.
//
// Writes collect in memory, where reads see them at once. Seal closes an epoch
// of writes, which another goroutine commits atomically. A replica commits them
// to Pebble. A standalone node commits them to a journal, and moves many epochs
// to Pebble together. A message that is deleted before then never reaches Pebble.
//
//	0x00 "format"                          the format version, in decimal
//	'd' 'r' key                            a durable record
//	'd' 'm' queue(8) priority(1) seq(8)    a durable message; big-endian numbers
//	'j'                                    the last entry of the journal that Pebble has
//	't' ...                                records and messages, transient
//
// A standalone node drops the 't' range when it starts, and writes messages there
// only when they overflow the cache. A replica writes and keeps everything.
//
// One goroutine owns a Store. This package is not an API.
package storage

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/rs/zerolog"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/store"
)

const (
	durableSpace   = 'd'
	transientSpace = 't'
	recordKind     = 'r'
	messageKind    = 'm'
	formatKey      = "\x00format"

	defaultCacheBytes = 16 << 20
)

// Options say where and how a store is kept.
type Options struct {
	Dir string
	// FS is the real disk if it is nil.
	FS     vfs.FS
	Logger zerolog.Logger
	// Replicated keeps transient data, and leaves syncing to Flush: a replica's
	// log replays whatever the store loses.
	Replicated bool
	// CacheBytes bounds the messages kept in memory. 0 picks the default.
	CacheBytes int
	// SlackBytes more may be kept while consumers keep up, to spare a burst the disk.
	SlackBytes int
}

// A Store implements store.Store.
type Store struct {
	db         *pebble.DB
	lock       *pebble.Lock
	fuse       *fuse
	disk       vfs.FS
	dir        string
	replicated bool

	durable, transient *records
	cache              cache

	ahead *writeAhead // nil in a replica

	// Epochs up to moved are on their way to Pebble, and those up to written are in it.
	open, latest, moved, written store.Epoch
	// unsealed estimates the bytes of the open epoch, and unmoved has all after moved.
	unsealed int
	unmoved  *changeSet
	moves    []*move // under way, oldest first
	// consumed estimates the bytes that have been deleted. discarded is its copy for other goroutines.
	consumed, consumedAtMove int64
	discarded                atomic.Int64
}

// Open opens the store in a directory, or creates it.
func Open(o Options) (_ *Store, err error) {
	if o.FS == nil {
		o.FS = vfs.Default
	}
	if o.CacheBytes == 0 {
		o.CacheBytes = defaultCacheBytes
	}
	s := &Store{fuse: newFuse(o), disk: o.FS, dir: o.Dir, replicated: o.Replicated, open: 1, unmoved: new(changeSet)}
	s.durable, s.transient = newRecords(s, durableSpace), newRecords(s, transientSpace)
	s.cache.init(o.CacheBytes, o.SlackBytes)
	if s.lock, err = lockDir(o.FS, o.Dir); err != nil {
		return nil, err
	}
	if err = cmp.Or(s.start(o), s.fuse.err()); err != nil {
		_ = s.Close()
		return nil, fmt.Errorf("data directory %s: %w", o.Dir, err)
	}
	return s, nil
}

func (s *Store) start(o Options) (err error) {
	defer Recover(&err)
	if err = o.FS.RemoveAll(o.Dir + pinSuffix); err != nil {
		return err
	}
	if s.db, err = pebble.Open(o.Dir, pebbleOptions(o, s.lock, s.fuse)); err != nil {
		return err
	}
	if err = s.checkFormat(); err != nil || o.Replicated {
		return err
	}
	if err = s.openJournal(); err != nil {
		return err
	}
	from, to := []byte{transientSpace}, []byte{transientSpace + 1}
	found := false
	s.iterate(from, to, func(it *pebble.Iterator) { found = it.First() })
	if !found {
		return nil
	}
	return s.db.DeleteRange(from, to, pebble.NoSync)
}

func (s *Store) checkFormat() error {
	stored, ok := s.get([]byte(formatKey))
	if ok {
		if version, err := strconv.Atoi(string(stored)); err != nil || version != codec.FormatVersion {
			return fmt.Errorf("it has format version %q, and this TandemQ reads version %d: use a newer TandemQ",
				stored, codec.FormatVersion)
		}
		return nil
	}
	foreign := false
	if s.iterate(nil, nil, func(it *pebble.Iterator) { foreign = it.First() }); foreign {
		return errors.New("it holds a database that is not TandemQ's")
	}
	if err := s.db.Set([]byte(formatKey), strconv.AppendInt(nil, codec.FormatVersion, 10), pebble.NoSync); err != nil {
		return err
	}
	return s.db.Flush()
}

// Close releases the directory. It keeps only what has been committed.
func (s *Store) Close() (err error) {
	defer func() { err = errors.Join(err, s.lock.Close()) }()
	defer Recover(&err)
	if s.db == nil {
		return nil
	}
	if s.ahead != nil {
		err = s.closeJournal()
	}
	return errors.Join(err, s.db.Close())
}

// Durable implements store.Store.
func (s *Store) Durable() store.Records { return s.durable }

// Transient implements store.Store.
func (s *Store) Transient() store.Records { return s.transient }

// Open implements store.Store.
func (s *Store) Open() store.Epoch { return s.open }

// Latest implements store.Store.
func (s *Store) Latest() store.Epoch { return s.latest }

// Replicated implements store.Store.
func (s *Store) Replicated() bool { return s.replicated }

// Lane implements store.Store.
func (s *Store) Lane(queue uint64, priority uint8) store.Lane {
	return &lane{store: s, id: laneID{queue, priority}, spilled: s.replicated}
}

func spaceOf(durable bool) byte {
	if durable {
		return durableSpace
	}
	return transientSpace
}
