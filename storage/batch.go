package storage

import (
	"cmp"
	"math/bits"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

// maxRetainedBatch lets Pebble reuse the buffer of a busy log's batch.
const maxRetainedBatch = 8 << 20

// A Batch is one epoch's changes.
type Batch struct {
	store     *Store
	epoch     store.Epoch
	bytes     int
	durable   bool
	changes   []*change
	pages     []*page
	clearings []*clearing
	writes    []write // taken from the pages by Seal
}

// A write stores a message, or deletes one if message is nil.
type write struct {
	lane    laneID
	seq     uint64
	message *message.Message
	durable bool
}

// writesPromptly reports whether a message of the page goes out with the open epoch.
func (s *Store) writesPromptly(p *page, durable bool) bool {
	return durable || s.replicated || p.leaving()
}

func (s *Store) wrote(bytes int, durable bool) {
	s.next.bytes += bytes
	if durable {
		s.next.durable, s.latest = true, s.open
	}
}

func (s *Store) touch(p *page, bytes int, durable bool) {
	if p.changed != s.open {
		p.changed = s.open
		s.next.pages = append(s.next.pages, p)
		bytes += pageCost
	}
	s.wrote(bytes, durable)
}

// Unsealed estimates the bytes that the open epoch holds. It is 0 only if the
// epoch has no changes.
func (s *Store) Unsealed() int {
	if b := s.next; len(b.changes)+len(b.pages)+len(b.clearings) > 0 {
		return max(b.bytes, 1)
	}
	return 0
}

// Seal closes the open epoch. Commit the batch and pass it to Written before
// sealing the next.
func (s *Store) Seal() *Batch {
	b := s.next
	b.store, b.epoch, b.writes = s, s.open, s.spare
	s.next, s.spare = new(Batch), nil
	s.open++
	b.changes = slices.DeleteFunc(b.changes, func(c *change) bool { return !c.in.isNewest(c) })
	for _, p := range b.pages {
		slots := p.unwritten
		if !s.writesPromptly(p, false) {
			slots &= p.durable
		}
		p.lane.spilled = p.lane.spilled || slots&^p.durable != 0
		p.unwritten &^= slots
		for slots |= p.deleted; slots != 0; slots &= slots - 1 {
			slot := uint64(bits.TrailingZeros64(slots))
			b.writes = append(b.writes, write{p.lane.id, p.number*pageSlots + slot, p.messages[slot], p.durable>>slot&1 == 1})
		}
		p.deleted = 0
	}
	return b
}

// Commit writes the batch atomically, and syncs it if a standalone node's batch
// has durable changes. It may run beside the goroutine that owns the store.
func (b *Batch) Commit() (err error) {
	defer Recover(&err)
	out := b.store.db.NewBatch(pebble.WithMaxRetainedSizeBytes(maxRetainedBatch))
	if err := b.fill(out); err != nil {
		return err
	}
	if err := out.Commit(b.store.writeOptions(b.durable)); err != nil {
		return err
	}
	return cmp.Or(out.Close(), b.store.fuse.err())
}

func (b *Batch) fill(out *pebble.Batch) (err error) {
	var key, value []byte
	for _, c := range b.changes {
		if key = c.in.diskKey(key[:0], c.key); c.deleted {
			err = cmp.Or(err, out.Delete(key, nil))
		} else {
			err = cmp.Or(err, out.Set(key, c.value, nil))
		}
	}
	for _, w := range b.writes {
		if key = w.lane.key(key[:0], w.durable, w.seq); w.message == nil {
			// A message's key is set only once, so its deletion need leave no tombstone.
			err = cmp.Or(err, out.SingleDelete(key, nil))
			continue
		}
		encoder := codec.Writer(value[:0])
		encoder.Envelope(w.message)
		encoder.Len(len(w.message.Data))
		value = encoder.Buffer()
		op := out.SetDeferred(len(key), len(value)+len(w.message.Data))
		copy(op.Key, key)
		copy(op.Value[copy(op.Value, value):], w.message.Data)
		err = cmp.Or(err, op.Finish())
	}
	for _, c := range b.clearings {
		for _, durable := range [...]bool{true, false} {
			if durable || c.transient {
				err = cmp.Or(err, out.DeleteRange(c.lane.id.key(nil, durable, c.from), c.lane.id.key(nil, durable, c.to), nil))
			}
		}
	}
	return err
}

// Written lets go of what a committed batch kept in memory, and returns its epoch.
func (s *Store) Written(b *Batch) store.Epoch {
	s.written = b.epoch
	for _, c := range b.changes {
		if c.in.isNewest(c) {
			c.in.pending.Delete(c)
		}
	}
	for _, p := range b.pages {
		s.dropIfSpent(p)
	}
	for _, c := range b.clearings {
		c.lane.cleared = slices.DeleteFunc(c.lane.cleared, func(other *clearing) bool { return other == c })
	}
	clear(b.writes)
	s.spare = b.writes[:0]
	return b.epoch
}

// Sync seals, commits and finishes the open epoch in one call.
func (s *Store) Sync() error {
	b := s.Seal()
	if err := b.Commit(); err != nil {
		return err
	}
	s.Written(b)
	return nil
}

// Flush makes every committed batch durable. It may run beside the goroutine
// that owns the store.
func (s *Store) Flush() (err error) {
	defer Recover(&err)
	return cmp.Or(s.db.Flush(), s.fuse.err())
}
