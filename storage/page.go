package storage

import (
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

const pageSlots = 64

// A page caches 64 consecutive sequence numbers of a lane, one in each slot.
//
// A page is dirty from a change that Pebble must get until that change's checkpoint
// has ended. Only a clean page is dropped, since Pebble can then answer in its place.
//
//	   first use                  Trim, or a backlog's checkpoint
//	──────────────► cached ───────────────────────────────────────► evicted
//	                  │ clean, empty, and                              │
//	                  │ not the lane's tail                            │ clean
//	                  └────────────────────► dropped ◄─────────────────┘
//
// A cached page is in the cache's ring, and counts against its limit. An evicted
// page has left the ring, but its lane still reads and writes it. It sheds the messages
// that Pebble has, whose slots become unknown, and a load brings it back to the ring.
//
// Four bitmaps give the state of each slot:
//
//	           known  live  unwritten  deleted
//	unknown      0     0       0         0      only Pebble can say what is there
//	new          1     1       1         0      a message that Pebble lacks
//	stored       1     1       0         0      a message that Pebble has, or is getting
//	deleting     1     0       0         1      no message, but Pebble still has one
//	empty        1     0       0         0      no message
//
//	         Append         checkpoint            Delete              checkpoint
//	unknown ───────► new ──────────────► stored ─────────► deleting ─────────────► empty
//	  │ │             │                    ▲                                        ▲ ▲
//	  │ └─────────────│─── load finds ─────┘                                        │ │
//	  │               └─── Delete: Pebble never hears of the message ───────────────┘ │
//	  └─────────────────── load finds nothing ────────────────────────────────────────┘
//
// Delete also takes an unknown slot straight to deleting. A long DeleteRange empties
// slots at once, and leaves Pebble's part to a rangeDelete. On a standalone node a
// transient message stays new until its page is evicted.
type page struct {
	lane       *lane // nil once the page is dropped
	number     uint64
	prev, next *page // in the cache's ring; nil once the page is evicted
	messages   [pageSlots]*message.Message
	bytes      int

	known, live, unwritten, deleted uint64
	// durable has the slots whose keys are in Pebble's durable range, not the transient one.
	durable uint64
	// added and removed have the durable messages that the open epoch has appended and
	// deleted, for the journal's next entry. No slot is in both. A replica uses neither.
	added, removed uint64

	// changed is the epoch of the newest change that Pebble must get. The page is in
	// Store.dirty while that is above Store.checkpointBegun.
	changed store.Epoch
	// stored is the epoch of the newest checkpoint that took a message from the page.
	stored store.Epoch
	// appended has the last two epochs with a durable append, the newer first. Two are
	// enough: one epoch is open, one may be committing, and all before are on disk.
	appended [2]struct {
		epoch store.Epoch
		slots uint64
	}
	// journaled is the last epoch that listed the page for the journal.
	journaled store.Epoch
}

func slotBit(seq uint64) uint64 { return 1 << (seq % pageSlots) }

// slotSpan has the bits of [from, to), which lie in one page.
func slotSpan(from, to uint64) uint64 { return (1<<(to-from) - 1) << (from % pageSlots) }

func (p *page) recordAppend(bit uint64, open store.Epoch) {
	if a := &p.appended; a[0].epoch != open {
		a[1], a[0].epoch, a[0].slots = a[0], open, 0
	}
	p.appended[0].slots |= bit
}

// writtenBy is an epoch by which a slot's message is on disk.
func (p *page) writtenBy(bit uint64) store.Epoch {
	for _, a := range &p.appended {
		if a.slots&bit != 0 {
			return a.epoch
		}
	}
	return 0
}

func (p *page) evicted() bool { return p.next == nil }
