// Package store has the interfaces through which the state machine keeps its state.
// Package storage implements them, over Pebble.
//
// Reads see every earlier write, synchronously, whether or not it has reached
// the disk. Nothing returns an error: a store that cannot read stops the node.
// One goroutine owns a Store. This package is not an API.
package store

import (
	"github.com/tandemq/tandemq/core/level"
	"github.com/tandemq/tandemq/core/message"
)

// An Epoch numbers a group of writes that become durable together, in order.
// It differs between nodes, so it may label an effect but never decide one.
// Epoch 0 is always durable.
type Epoch uint64

// A Store holds lanes of messages and two spaces of records.
type Store interface {
	// Durable records survive a restart.
	Durable() Records
	// Transient records are dropped when a standalone node restarts.
	Transient() Records
	// Lane opens the lane with that id. Open each only once.
	Lane(queue uint64, priority uint8) Lane
	// Open is the epoch that takes writes now.
	Open() Epoch
	// Latest is the epoch of the newest durable write.
	Latest() Epoch
	// Replicated reports whether transient data survives a restart too.
	Replicated() bool
	// Level is what the store runs at.
	Level() level.Level
}

// Records are an ordered map. It keeps the slices that it is given, and those
// that it returns must not be changed. No key is empty. Deleted records slow
// no Get, and a Scan passes a long run of them only once.
type Records interface {
	Get(key []byte) (value []byte, ok bool)
	Put(key, value []byte)
	// Insert is Put for a key that has no record. If the record is deleted soon,
	// the disk then need hear of neither.
	Insert(key, value []byte)
	Delete(key []byte)
	// Scan visits the keys in [from, to) in order, until visit returns false.
	// The slices are the visitor's to keep. It must not write to the store.
	Scan(from, to []byte, visit func(key, value []byte) bool)
}

// A Lane is a run of messages under rising sequence numbers.
type Lane interface {
	// Append stores m under a number above all that the lane has had.
	Append(seq uint64, m *message.Message, durable bool)
	// Next returns the first message in [from, to), if there is one.
	Next(from, to uint64) (Entry, bool)
	// Delete removes a message that was appended with that durability.
	Delete(seq uint64, durable bool)
	// DeleteRange removes the messages in [from, to) in one short step.
	// The ranges given to one lane do not overlap.
	DeleteRange(from, to uint64)
	// Release frees the memory of an emptied lane that will not be used again.
	Release()
}

// An Entry is a message in its lane.
type Entry struct {
	Seq     uint64
	Message *message.Message
	// Written is an epoch by which the message is on disk, if it is durable.
	Written Epoch
}

// Space picks the records of one durability.
func Space(s Store, durable bool) Records {
	if durable {
		return s.Durable()
	}
	return s.Transient()
}

// PrefixEnd returns the first key after all those that begin with prefix.
func PrefixEnd(prefix []byte) []byte {
	for i := len(prefix) - 1; i >= 0; i-- {
		if prefix[i] != 0xff {
			return append(prefix[:i:i], prefix[i]+1)
		}
	}
	panic("store: a prefix of only 0xff bytes has no end")
}
