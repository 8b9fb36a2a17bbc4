package storage

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/tandemq/tandemq/storage/journal"
)

const (
	journalKey = "j"
	journalDir = "journal"
	// maxReused is the largest entry that is encoded in the buffer of the one before.
	maxReused = 8 << 20
	// maxSpareItems bounds the lists that the next entry takes over.
	maxSpareItems = 64 << 10

	// A checkpoint begins once the dirty changes take minDirty bytes of memory, or
	// later while consumers keep up: see extraDirtyBytes.
	minDirty = 4 << 20
	// If no more than fewPages hold minDirty bytes, the messages are large. Those that
	// are on their way to consumers may then exceed minDirty without any backlog.
	fewPages = 64
	// Each change counts as changeWeight more bytes of the journal, for the work of its replay.
	changeWeight = 64
)

// writeAhead is a standalone node's journal. Each entry is one epoch's durable
// changes, encoded as a batch for Pebble.
type writeAhead struct {
	log *journal.Log

	// These belong to the goroutine that owns the store.
	open   *changeSet // the open epoch's entry
	spare  *changeSet // an emptied one, for reuse
	last   uint64     // the newest entry that is sealed
	weight int        // of the entries since the last trim
	// fullRequested, unless it is nil, becomes the next batch's fullDone.
	fullRequested chan struct{}
	uncommitted   bool // a batch is sealed, and not yet written

	// These belong to the goroutine that commits.
	encoded    *pebble.Batch
	checkpoint *checkpoint // the newest, or nil
}

// A journalPart is what a batch does to the journal.
type journalPart struct {
	entry *changeSet
	index uint64 // of the entry, or of the one before if this one is empty
	size  int    // an estimate of the entry's bytes
	trims bool   // the journal is to be cut at index
	// bypasses says that the entry is too large. The batch's checkpoint makes it durable instead.
	bypasses bool
	// fullDone, unless it is nil, asks for a full checkpoint, and is closed after it.
	fullDone chan struct{}
}

// log lists a page in the open epoch's entry, once, and returns the page.
func (s *Store) log(p *page) *page {
	if p.journaled != s.open {
		p.journaled = s.open
		s.ahead.open.pages = append(s.ahead.open.pages, p)
	}
	return p
}

func (a *writeAhead) seal(limits sizes) journalPart {
	set := a.open
	a.open, a.spare, a.uncommitted = cmp.Or(a.spare, new(changeSet)), nil, true
	set.changes = slices.DeleteFunc(set.changes, func(c *change) bool { return c.deleted && c.newToJournal })
	changes, added := len(set.changes), 0
	for _, p := range set.pages {
		changes += bits.OnesCount64(p.added | p.removed)
		added += bits.OnesCount64(p.added)
	}
	set.copies, set.messages = slices.Grow(set.copies, len(set.pages)), slices.Grow(set.messages, added)
	for _, p := range set.pages {
		set.take(p, p.added|p.removed)
		p.added, p.removed = 0, 0
	}

	l := journalPart{entry: set, size: set.encodedSize(), fullDone: a.fullRequested}
	l.bypasses = l.size > limits.batch
	if !set.isEmpty() && !l.bypasses {
		a.last++
		a.weight += l.size + changeWeight*(1+changes)
	}
	l.index, l.trims = a.last, l.bypasses || a.weight > limits.replay || l.fullDone != nil
	a.fullRequested = nil
	if l.trims {
		a.weight = 0
	}
	return l
}

func (a *writeAhead) written(l journalPart) {
	set := l.entry
	a.uncommitted = false
	if max(cap(set.changes), cap(set.messages), 8*cap(set.copies)) > maxSpareItems {
		return
	}
	clear(set.changes)
	clear(set.pages)
	clear(set.messages)
	a.spare = &changeSet{changes: set.changes[:0], pages: set.pages[:0], copies: set.copies[:0], messages: set.messages[:0]}
}

// commitAhead returns once the journal has the batch. The batch's checkpoint, if it has
// one, runs in the background, and only the next checkpoint waits for it.
func (b *Batch) commitAhead() error {
	s, a := b.store, b.store.ahead
	if !b.entry.isEmpty() && !b.bypasses {
		encoded := a.encoded
		if b.size > maxReused {
			encoded = s.db.NewBatchWithSize(b.size)
		}
		defer encoded.Reset()
		if err := b.entry.fill(encoded); err != nil {
			return err
		}
		if err := a.log.Write(&journal.Entry{Index: b.index, Data: encoded.Repr()}); err != nil {
			return err
		}
	}
	if b.fullDone != nil {
		a.encoded = s.reusableBatch() // the old one may have grown in a burst
	}
	if cp := b.checkpoint; cp != nil {
		if err := a.awaitCheckpoint(); err != nil {
			return err
		}
		a.checkpoint = cp
		if b.awaited {
			b.runCheckpoint()
		} else {
			go b.runCheckpoint()
		}
	}
	if b.bypasses {
		return a.awaitCheckpoint()
	}
	return s.failStop.err()
}

func (b *Batch) runCheckpoint() {
	s, cp := b.store, b.checkpoint
	defer close(cp.done)
	cp.err = s.apply(cp, journalMark(b.index))
	if cp.err == nil && b.trims {
		cp.err = s.trimJournal(b.index, b.fullDone != nil)
	}
	s.failStop.stop(cp.err)
	if cp.err == nil && b.fullDone != nil {
		close(b.fullDone)
	}
}

func (s *Store) reusableBatch() *pebble.Batch {
	return s.db.NewBatch(pebble.WithMaxRetainedSizeBytes(2 * maxReused))
}

func (a *writeAhead) awaitCheckpoint() error {
	if a.checkpoint == nil {
		return nil
	}
	<-a.checkpoint.done
	return a.checkpoint.err
}

// journalMark is the value that says that Pebble has the entries up to index.
func journalMark(index uint64) []byte { return binary.BigEndian.AppendUint64(nil, index) }

// trimJournal flushes Pebble, which has the entries up to index, and removes the
// segments that hold no others. With wholly, the newest and the spare ones go too.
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
	log, err := journal.Open(journal.Options{FS: s.disk, Dir: dir, SegmentSize: int64(s.sizes.segment), Fail: s.failStop.stop})
	if err != nil {
		return err
	}
	a := &writeAhead{log: log, open: new(changeSet), encoded: s.reusableBatch(), uncommitted: true}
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
			size = int64(s.sizes.segment / 2)
		}
		n, err := s.replay(a.last + 1)
		if err != nil {
			return err
		}
		size -= int64(n)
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
	if err := batch.Set([]byte(journalKey), journalMark(index), nil); err != nil {
		return 0, err
	}
	return len(e.Data), cmp.Or(batch.Commit(pebble.NoSync), batch.Close())
}

// RequestFullCheckpoint has a standalone node's next batch checkpoint, flush, and
// empty the journal. The channel is closed once that is done, unless the store fails.
func (s *Store) RequestFullCheckpoint() <-chan struct{} {
	if s.ahead.fullRequested == nil {
		s.ahead.fullRequested = make(chan struct{})
	}
	s.wrote(changeOverhead, false)
	return s.ahead.fullRequested
}

// closeJournal leaves the next start nothing to replay, if it can.
func (s *Store) closeJournal() (err error) {
	a := s.ahead
	if a.awaitCheckpoint() == nil && s.failStop.err() == nil && !a.uncommitted && a.open.isEmpty() {
		s.RequestFullCheckpoint()
		err = s.Sync()
	}
	return errors.Join(err, a.log.Close())
}
