// Package storage keeps the state machine's records and messages in Pebble.
// It implements the interfaces of package core/store.
//
// Writes collect in memory, where reads see them at once. Seal closes an epoch
// of writes, which another goroutine commits atomically.
//
//	memory ──checkpoint──► Pebble's memtable ──flush──► Pebble's files
//	   └─────commit──────► the journal, on a standalone node
//
// A checkpoint gives Pebble all changes up to an epoch, in one batch. In a replica
// every commit is a checkpoint. A standalone node commits to its journal, and
// checkpoints many epochs together. A message that is deleted before its
// checkpoint never reaches Pebble. Pebble's own write-ahead log is off, so a
// checkpoint survives a crash only after a flush. Until then the journal, or
// Raft's log, can replay it. A huge checkpoint is not a batch: it is written as
// tables, which Pebble ingests atomically, and it bypasses the journal.
//
// The keys in Pebble:
//
//	0x00 "format"                          the level, in decimal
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
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/rs/zerolog"

	"github.com/tandemq/tandemq/core/store"
)

const (
	durableSpace   = 'd'
	transientSpace = 't'
	recordKind     = 'r'
	messageKind    = 'm'

	defaultCacheBytes = 16 << 20
	// blockCacheBytes is Pebble's cache. Its memtables count against it, and without
	// cgo both live on the Go heap.
	blockCacheBytes = 16 << 20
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
	// ExtraCacheBytes is how far the cache may exceed CacheBytes while consumers keep
	// up, so that a short burst is delivered from memory and never written to Pebble.
	ExtraCacheBytes int
}

// A Store implements the interface store.Store over Pebble.
type Store struct {
	db         *pebble.DB
	lock       *pebble.Lock
	failStop   *failStopFS
	room       *roomFS
	blocks     *pebble.Cache
	disk       vfs.FS
	dir        string
	replicated bool
	level      atomic.Uint32

	durable, transient *records
	cache              cache
	sizes              sizes
	compactionSize     compactionSize
	tableOptions       sstable.WriterOptions

	ahead *writeAhead // nil in a replica

	// open is the epoch that takes writes, and latest that of the newest durable write.
	open, latest store.Epoch
	// unsealed estimates the bytes of the open epoch.
	unsealed int

	// Pebble has the epochs up to checkpointed. Those from there to checkpointBegun
	// are in checkpoints, which are under way, oldest first. All later changes are in dirty.
	checkpointed, checkpointBegun store.Epoch
	checkpoints                   []*checkpoint
	dirty                         *changeSet

	// consumed estimates the bytes of the messages and records that have been deleted,
	// and consumedAtCheckpoint is what it was when the newest checkpoint began.
	consumed, consumedAtCheckpoint int64
	// deletedBytes is like consumed, but also guesses the size of a message that was
	// not in memory. discarded is a copy, for other goroutines.
	deletedBytes int64
	discarded    atomic.Int64
	messageSize  typicalSize
	// inherited stands for the unknown sizes in what an earlier run wrote. It is 0 if that is little.
	inherited int
	// tombstonesPassed counts the work that reads have spent on what is deleted.
	tombstonesPassed int
}

// Open opens the store in a directory, or creates it.
func Open(o Options) (_ *Store, err error) {
	if o.FS == nil {
		o.FS = vfs.Default
	}
	if o.CacheBytes == 0 {
		o.CacheBytes = defaultCacheBytes
	}
	s := &Store{failStop: newFailStopFS(o), disk: o.FS, dir: o.Dir, replicated: o.Replicated, open: 1, dirty: new(changeSet)}
	s.room = &roomFS{FS: s.failStop, dir: o.Dir, closing: make(chan struct{})}
	s.durable, s.transient = newRecords(s, durableSpace), newRecords(s, transientSpace)
	s.cache.init(o.CacheBytes, o.ExtraCacheBytes)
	if s.lock, err = lockDir(o.FS, o.Dir); err != nil {
		return nil, err
	}
	if err = cmp.Or(s.start(o), s.failStop.err()); err != nil {
		_ = s.Close()
		return nil, fmt.Errorf("data directory %s: %w", o.Dir, err)
	}
	if s.db.Metrics().Total().TablesSize >= bulkCost {
		// That run may have ended before it freed the room of what it deleted.
		s.inherited, s.deletedBytes = bulkCost, bulkCost
		s.discarded.Store(bulkCost)
	}
	return s, nil
}

func (s *Store) start(o Options) (err error) {
	defer Recover(&err)
	if err = checkLevel(o, s.lock); err != nil {
		return err
	}
	if err = cmp.Or(o.FS.RemoveAll(o.Dir+pinSuffix), o.FS.RemoveAll(o.Dir+ingestSuffix)); err != nil {
		return err
	}
	s.sizes = sizesFor(o.FS, o.Dir)
	s.blocks = pebble.NewCache(blockCacheBytes)
	defer s.blocks.Unref() // Pebble keeps it while it is open
	options := s.pebbleOptions(o.Logger)
	if s.db, err = pebble.Open(o.Dir, options); err != nil {
		return err
	}
	s.tableOptions = options.MakeWriterOptions(0, s.db.TableFormat())
	if err = s.loadLevel(); err != nil || o.Replicated {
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

// Close releases the directory. It keeps only what has been committed.
func (s *Store) Close() (err error) {
	defer func() { err = errors.Join(err, s.lock.Close()) }()
	defer Recover(&err)
	if s.db == nil {
		return nil
	}
	close(s.room.closing)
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
	return &lane{store: s, id: laneID{queue, priority}, hasTransientOnDisk: s.replicated}
}

func spaceOf(durable bool) byte {
	if durable {
		return durableSpace
	}
	return transientSpace
}
