package store

import "encoding/binary"

// A Kind is the first byte of a record's key. What follows is in brackets;
// numbers take 8 bytes, big-endian.
type Kind byte

// Read whole when the machine loads.
const (
	Machine    Kind = 'M' // []
	VHost      Kind = 'V' // [id] with its policies
	User       Kind = 'U' // [id] with its permissions
	Parameters Kind = 'P' // [] all of them, as the first level has them
	Parameter  Kind = 'I' // [] and its names, as encoded strings
	Exchange   Kind = 'X' // [id]
	Queue      Kind = 'Q' // [id] the declaration
	QueueState Kind = 'S' // [id] counters and cursors
	Note       Kind = 'N' // [queue, position] one message's delivery state
	Binding    Kind = 'B' // [id]
	Connection Kind = 'C' // [connection]
	Channel    Kind = 'H' // [id] with its consumers and unsettled deliveries
	Aside      Kind = 'A' // [backlog, position] the group of a message that is set aside
	Consumer   Kind = 'O' // [channel, id] one of those, if the channel has its parts apart
	Deliveries Kind = 'D' // [channel, page] some of those, likewise
	Sightings  Kind = 'G' // [id] who has used a queue, an exchange or a virtual host
	Sweep      Kind = 'W' // [id] a range of records that is being deleted
	Task       Kind = 'T' // [id] what is left to do to that object
	Cut        Kind = 'K' // [connection] its batches are handed back until it resumes

	Receipt     Kind = 'J' // [owner] and a key: the verdict on a publish that a link's client has not settled
	LinkRemoval Kind = 'L' // [id] empty: the object of a task that drops a user's kept links
)

// Read on demand.
const (
	Expiry    Kind = 'e' // [queue, time, position]
	Body      Kind = 'b' // [id] a message that queues or delays share
	BodyCount Kind = 'c' // [id] how many do
	BodyRef   Kind = 'r' // [queue, position] which one a queue's message is
	Delayed   Kind = 'd' // [owner, time, serial]
	Seen      Kind = 's' // [owner] and a hash: a deduplication key
	SeenOrder Kind = 'o' // [owner, serial]
)

// Replica is for the cluster's own records, which the machine does not read.
const Replica Kind = 'R'

// Key returns the key, or the prefix of keys, with those numbers.
func (k Kind) Key(numbers ...uint64) []byte {
	key := append(make([]byte, 0, 1+8*len(numbers)), byte(k))
	for _, n := range numbers {
		key = binary.BigEndian.AppendUint64(key, n)
	}
	return key
}

// Number returns the i-th number of a key.
func Number(key []byte, i int) uint64 { return binary.BigEndian.Uint64(key[1+8*i:]) }

// A Record is a key and its value.
type Record struct{ Key, Value []byte }

// First returns up to n of the records in [from, to).
func First(r Records, from, to []byte, n int) (found []Record) {
	r.Scan(from, to, func(key, value []byte) bool {
		found = append(found, Record{key, value})
		return len(found) < n
	})
	return found
}
