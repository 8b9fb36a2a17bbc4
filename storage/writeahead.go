package storage

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"

	"github.com/cockroachdb/pebble/v2"

	"github.com/tandemq/tandemq/storage/journal"
)

const (
	journalKey  = "j"
	journalDir  = "journal"
	segmentSize = 16 << 20
	// maxReused is the largest entry that is encoded in the buffer of the one before.
	maxReused = 8 << 20

	// Changes move to Pebble once they take minUnmoved in memory. While consumers
	// keep up, they may take some of the slack too, and most are then never written.
	minUnmoved = 4 << 20
	// Only large messages fill that with fewPages. Those in flight alone may exceed it.
	fewPages = 64
	// maxReplay bounds the journal, in bytes, and so the work of a start after a
	// crash. Each change counts as changeWeight more.
	maxReplay    = 96 << 20
	changeWeight = 64
)

// writeAhead is a standalone node's journal. Each entry is one epoch's durable
// changes, encoded as a batch for Pebble.
type writeAhead struct {
	log *journal.Log

	// These belong to the goroutine that owns the store.
	open, spare *changeSet
	last        uint64 // the newest entry that is sealed
	weight      int    // of the entries since the last trim
	// tidying is closed by the next batch, once Pebble's files have it all.
	tidying     chan struct{}
	uncommitted bool // a batch is sealed, and not yet written

	// These belong to the one that commits.
	encoded *pebble.Batch
	moving  *move // the newest, or nil
}

// logged is a batch's part in the journal.
type logged struct {
	entry *changeSet
	index uint64 // of the entry, or of the one before if this one is empty
	trims bool   // the journal is to be cut at index
	// tidied, unless it is nil, asks for all of the journal's room too.
	tidied chan struct{}
}

// log notes that the open epoch changes a page's durable messages.
func (s *Store) log(p *page) *page {
	if p.logged != s.open {
		p.logged = s.open
		s.ahead.open.pages = append(s.ahead.open.pages, p)
	}
	return p
}

func (a *writeAhead) seal() logged {
	set := a.open
	a.open, a.spare, a.uncommitted = cmp.Or(a.spare, new(changeSet)), nil, true
	for _, p := range set.pages {
		set.take(p, p.added|p.removed)
		a.weight += changeWeight * bits.OnesCount64(p.added|p.removed)
		p.added, p.removed = 0, 0
	}
	for _, w := range set.writes {
		if w.message != nil {
			a.weight += cost(w.message)
		}
	}
	for _, c := range set.changes {
		a.weight += c.cost()
	}
	if !set.isEmpty() {
		a.last++
		a.weight += changeWeight
	}
	l := logged{set, a.last, a.weight > maxReplay || a.tidying != nil, a.tidying}
	if a.tidying = nil; l.trims {
		a.weight = 0
	}
	return l
}

func (a *writeAhead) written(l logged) {
	set := l.entry
	clear(set.changes)
	clear(set.pages)
	clear(set.writes)
	if a.uncommitted = false; cap(set.changes) < minUnmoved/changeOverhead {
		a.spare = &changeSet{changes: set.changes[:0], pages: set.pages[:0], writes: set.writes[:0]}
	}
}

// commitAhead returns once the journal has the batch. A move goes on from there
// by itself, and holds up only the next one.
func (b *Batch) commitAhead() error {
	s, a := b.store, b.store.ahead
	if !b.entry.isEmpty() {
		encoded := a.encoded
		if size := b.entry.encodedSize(); size > maxReused {
			encoded = s.db.NewBatchWithSize(size)
		}
		defer encoded.Reset()
		if err := b.entry.fill(encoded); err != nil {
			return err
		}
		if err := a.log.Write(&journal.Entry{Index: b.index, Data: encoded.Repr()}); err != nil {
			return err
		}
	}
	if m := b.move; m != nil {
		if err := a.awaitMove(); err != nil {
			return err
		}
		a.moving = m
		go func() {
			defer close(m.done)
			if m.err = s.apply(m, markJournal(b.index)); m.err == nil && b.trims {
				m.err = s.trimJournal(b.index, b.tidied != nil)
			}
			if s.fuse.blow(m.err); m.err == nil && b.tidied != nil {
				close(b.tidied)
			}
		}()
	}
	return s.fuse.err()
}

func (a *writeAhead) awaitMove() error {
	if a.moving == nil {
		return nil
	}
	<-a.moving.done
	return a.moving.err
}

func markJournal(index uint64) func(*pebble.Batch) error {
	return func(out *pebble.Batch) error {
		return out.Set([]byte(journalKey), binary.BigEndian.AppendUint64(nil, index), nil)
	}
}

// trimJournal lets go of the entries up to index, which Pebble has.
func (s *Store) trimJournal(index uint64, wholly bool) error {
	if err := s.Flush(); err != nil {
		return err
	}
	log := s.ahead.log
	if err := log.Trim(index, 0); err != nil || !wholly {
		return err
	}
	return cmp.Or(log.DropThrough(index), log.DropSpares())
}

// openJournal gives Pebble the entries that it lacks.
func (s *Store) openJournal() error {
	dir := s.disk.PathJoin(s.dir, journalDir)
	if err := MakeDir(s.disk, dir); err != nil {
		return err
	}
	log, err := journal.Open(journal.Options{FS: s.disk, Dir: dir, SegmentSize: segmentSize, Fail: s.fuse.blow})
	if err != nil {
		return err
	}
	a := &writeAhead{log: log, open: new(changeSet), encoded: s.db.NewBatch(pebble.WithMaxRetainedSizeBytes(2 * maxReused)), uncommitted: true}
	s.ahead = a
	if mark, ok := s.get([]byte(journalKey)); ok {
		a.last = binary.BigEndian.Uint64(mark)
	}
	first, last := log.Bounds()
	if first > a.last+1 {
		return fmt.Errorf("entries %d to %d are missing from %s", a.last+1, first-1, dir)
	}
	for size := int64(0); a.last < last; a.last++ {
		// Room is freed on the way, since a full disk may be why the node stopped.
		if size <= 0 {
			if err := s.trimJournal(a.last, true); err != nil {
				return err
			}
			size = segmentSize / 2
		}
		n, err := s.replay(a.last + 1)
		if size -= int64(n); err != nil {
			return err
		}
	}
	if last > 0 {
		err = s.trimJournal(a.last, true)
	} else {
		err = log.DropThrough(a.last) // only numbers the next entry
	}
	a.uncommitted = err != nil
	return err
}

func (s *Store) replay(index uint64) (size int, _ error) {
	var e journal.Entry
	if err := s.ahead.log.Get(index, &e); err != nil {
		return 0, err
	}
	batch := s.db.NewBatch()
	if err := batch.SetRepr(e.Data); err != nil {
		return 0, err
	}
	if err := markJournal(index)(batch); err != nil {
		return 0, err
	}
	return len(e.Data), cmp.Or(batch.Commit(pebble.NoSync), batch.Close())
}

// Tidy has a standalone node's next batch leave everything in Pebble's files, and
// free the journal's room. The channel is closed once that is done, unless the store fails.
func (s *Store) Tidy() <-chan struct{} {
	if s.ahead.tidying == nil {
		s.ahead.tidying = make(chan struct{})
	}
	s.wrote(changeOverhead, false)
	return s.ahead.tidying
}

// closeJournal leaves the next start nothing to replay, if it can.
func (s *Store) closeJournal() (err error) {
	a := s.ahead
	if a.awaitMove() == nil && s.fuse.err() == nil && !a.uncommitted && a.open.isEmpty() {
		s.Tidy()
		err = s.Sync()
	}
	return errors.Join(err, a.log.Close())
}
