package storage

import (
	"cmp"
	"iter"
	"math/bits"

	"github.com/cockroachdb/pebble/v2"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/message"
)

// perKey is generous for what a batch takes to name a key, and for an envelope's numbers.
const perKey = 28

// A changeSet is what one entry of the journal, or one checkpoint, holds.
type changeSet struct {
	bytes        int
	changes      []*change
	pages        []*page
	rangeDeletes []*rangeDelete

	// These are taken from the pages when the set is closed.
	copies   []pageCopy
	messages []*message.Message
}

// A pageCopy has the changed slots of a page, as they were when its set was closed.
type pageCopy struct {
	lane                     laneID
	number                   uint64
	stores, deletes, durable uint64
	// first is the index in changeSet.messages of the first one that it stores.
	first int
}

// A write stores a message or, if that is nil, deletes a run of count.
type write struct {
	lane    laneID
	seq     uint64
	message *message.Message
	count   uint64
}

func (set *changeSet) isEmpty() bool {
	return len(set.changes)+len(set.pages)+len(set.rangeDeletes) == 0
}

// take copies some slots of a page: each one's message, or a deletion if it is empty.
func (set *changeSet) take(p *page, slots uint64) {
	if slots == 0 {
		return
	}
	set.copies = append(set.copies, pageCopy{p.lane.id, p.number, slots & p.live, slots &^ p.live, p.durable, len(set.messages)})
	for rest := slots & p.live; rest != 0; rest &= rest - 1 {
		set.messages = append(set.messages, p.messages[bits.TrailingZeros64(rest)])
	}
}

// writes lists the slots of one durability, with neighbouring deletions joined into runs.
func (set *changeSet) writes(durable bool) iter.Seq[write] {
	return func(yield func(write) bool) {
		var last write
		for _, p := range set.copies {
			slots := (p.stores | p.deletes) & p.durable
			if !durable {
				slots = (p.stores | p.deletes) &^ p.durable
			}
			for ; slots != 0; slots &= slots - 1 {
				w := write{lane: p.lane, seq: p.number*pageSlots + uint64(bits.TrailingZeros64(slots)), count: 1}
				if bit := slotBit(w.seq); p.stores&bit != 0 {
					w.message = set.messages[p.first+bits.OnesCount64(p.stores&(bit-1))]
				}
				if last.count > 0 && last.precedes(&w) {
					last.count++
					continue
				}
				if last.count > 0 && !yield(last) {
					return
				}
				last = w
			}
		}
		if last.count > 0 {
			yield(last)
		}
	}
}

// precedes reports whether both delete, and next goes on where w ends.
func (w *write) precedes(next *write) bool {
	return w.message == nil && next.message == nil && w.lane == next.lane && w.seq+w.count == next.seq
}

// erase deletes a run of messages. A long run is one range delete, which lets
// Pebble drop its files unread.
func (w *write) erase(out *pebble.Batch, key []byte, durable bool) (err error) {
	end := w.seq + w.count
	if w.count > shortRange {
		return out.DeleteRange(w.lane.key(key, durable, w.seq), w.lane.key(nil, durable, end), nil)
	}
	for seq := w.seq; seq < end && err == nil; seq++ {
		// A message's key is set only once, so its deletion need leave no tombstone.
		err = out.SingleDelete(w.lane.key(key, durable, seq), nil)
	}
	return err
}

// encodedSize estimates, generously, the bytes that fill writes.
func (set *changeSet) encodedSize() int {
	size := perKey * (2 + 4*len(set.rangeDeletes))
	for _, c := range set.changes {
		size += perKey + len(c.key) + len(c.value)
	}
	for _, p := range set.copies {
		size += perKey * bits.OnesCount64(p.deletes)
	}
	for _, m := range set.messages {
		size += 2*perKey + len(m.Exchange) + len(m.RoutingKey) + len(m.Data) + extraSize(m.Extra)
	}
	return size
}

func extraSize(x *message.Extra) int {
	if x == nil {
		return 0
	}
	const perItem = 128
	return perItem * (len(x.CC) + len(x.BCC) + len(x.Deaths) + len(x.Annotations))
}

// A headEncoder encodes all of a stored message that comes before its data.
type headEncoder struct{ walker codec.Walker }

// encode returns bytes that last until the next call.
func (e *headEncoder) encode(m *message.Message) []byte {
	e.walker = codec.Writer(e.walker.Buffer()[:0])
	e.walker.Envelope(m)
	e.walker.Len(len(m.Data))
	return e.walker.Buffer()
}

func (set *changeSet) fill(out *pebble.Batch) (err error) {
	var (
		key   []byte
		heads headEncoder
	)
	for _, c := range set.changes {
		key = recordKey(key[:0], c.space, c.key)
		if c.deleted {
			err = cmp.Or(err, out.Delete(key, nil))
		} else {
			err = cmp.Or(err, out.Set(key, c.value, nil))
		}
	}
	for _, durable := range [...]bool{true, false} {
		for w := range set.writes(durable) {
			key = w.lane.key(key[:0], durable, w.seq)
			if w.message == nil {
				err = cmp.Or(err, w.erase(out, key[:0], durable))
				continue
			}
			head := heads.encode(w.message)
			op := out.SetDeferred(len(key), len(head)+len(w.message.Data))
			copy(op.Key, key)
			copy(op.Value[copy(op.Value, head):], w.message.Data)
			err = cmp.Or(err, op.Finish())
		}
	}
	for _, span := range set.deletedSpans() {
		err = cmp.Or(err, out.DeleteRange(span.Start, span.End, nil))
	}
	return err
}

// deletedSpans has the keys of the range deletes.
func (set *changeSet) deletedSpans() (spans []pebble.KeyRange) {
	for _, c := range set.rangeDeletes {
		for _, durable := range [...]bool{true, false} {
			if durable || c.transient {
				spans = append(spans, pebble.KeyRange{Start: c.lane.id.key(nil, durable, c.from), End: c.lane.id.key(nil, durable, c.to)})
			}
		}
	}
	return spans
}
