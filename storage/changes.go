package storage

import (
	"cmp"
	"math/bits"

	"github.com/cockroachdb/pebble/v2"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/message"
)

// A changeSet is what one entry of the journal, or one batch for Pebble, holds.
type changeSet struct {
	bytes        int
	changes      []*change
	pages        []*page
	rangeDeletes []*rangeDelete
	writes       []write // taken from the pages when the set is closed
}

// A write stores a message or, if that is nil, deletes a run of count.
type write struct {
	lane    laneID
	seq     uint64
	message *message.Message
	count   uint32
	durable bool
}

func (set *changeSet) isEmpty() bool {
	return len(set.changes)+len(set.pages)+len(set.rangeDeletes) == 0
}

// take adds a write for each of the slots: its message, or a deletion if it is empty.
func (set *changeSet) take(p *page, slots uint64) {
	for ; slots != 0; slots &= slots - 1 {
		slot := uint64(bits.TrailingZeros64(slots))
		w := write{p.lane.id, p.number*pageSlots + slot, p.messages[slot], 1, p.durable>>slot&1 == 1}
		if n := len(set.writes) - 1; n >= 0 && set.writes[n].precedes(&w) {
			set.writes[n].count++
		} else {
			set.writes = append(set.writes, w)
		}
	}
}

// precedes reports whether both delete, and next goes on where w ends.
func (w *write) precedes(next *write) bool {
	return w.message == nil && next.message == nil && w.lane == next.lane && w.durable == next.durable && w.seq+uint64(w.count) == next.seq
}

// erase deletes a run of messages. A long run is one range delete, which lets
// Pebble drop its files unread.
func (w *write) erase(out *pebble.Batch, key []byte) (err error) {
	end := w.seq + uint64(w.count)
	if w.count > shortRange {
		return out.DeleteRange(w.lane.key(key, w.durable, w.seq), w.lane.key(nil, w.durable, end), nil)
	}
	for seq := w.seq; seq < end && err == nil; seq++ {
		// A message's key is set only once, so its deletion need leave no tombstone.
		err = out.SingleDelete(w.lane.key(key, w.durable, seq), nil)
	}
	return err
}

// encodedSize estimates, generously, the bytes that fill writes.
func (set *changeSet) encodedSize() int {
	const perKey = 32
	size := perKey * (2 + 4*len(set.rangeDeletes))
	for _, c := range set.changes {
		size += perKey + len(c.key) + len(c.value)
	}
	for _, w := range set.writes {
		size += perKey * min(int(w.count), shortRange)
		if w.message != nil {
			size += perKey + len(w.message.Exchange) + len(w.message.RoutingKey) + len(w.message.Data)
		}
	}
	return size
}

func (set *changeSet) fill(out *pebble.Batch) (err error) {
	var (
		key, value []byte
		encoder    codec.Walker
	)
	for _, c := range set.changes {
		key = c.in.diskKey(key[:0], c.key)
		if c.deleted {
			err = cmp.Or(err, out.Delete(key, nil))
		} else {
			err = cmp.Or(err, out.Set(key, c.value, nil))
		}
	}
	for _, w := range set.writes {
		key = w.lane.key(key[:0], w.durable, w.seq)
		if w.message == nil {
			err = cmp.Or(err, w.erase(out, key[:0]))
			continue
		}
		encoder = codec.Writer(value[:0])
		encoder.Envelope(w.message)
		encoder.Len(len(w.message.Data))
		value = encoder.Buffer()
		op := out.SetDeferred(len(key), len(value)+len(w.message.Data))
		copy(op.Key, key)
		copy(op.Value[copy(op.Value, value):], w.message.Data)
		err = cmp.Or(err, op.Finish())
	}
	for _, c := range set.rangeDeletes {
		for _, durable := range [...]bool{true, false} {
			if durable || c.transient {
				err = cmp.Or(err, out.DeleteRange(c.lane.id.key(nil, durable, c.from), c.lane.id.key(nil, durable, c.to), nil))
			}
		}
	}
	return err
}
