// Package delay keeps messages until their time comes. They live in the store,
// so any number of them take no memory. This package is not an API.
package delay

import (
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

// What one call of Take returns is bounded by these.
const (
	maxTaken      = 512
	maxTakenBytes = 4 << 20
)

// A Line is the messages that wait at one exchange or queue, in the order of
// their times and then of their arrival.
type Line struct {
	Records store.Records
	Owner   uint64

	count, serial uint64
	// The first message, if count is not 0. Reading starts there, past the deleted.
	firstDue    message.Millis
	firstSerial uint64
}

// Walk encodes or decodes the line's counters.
func (l *Line) Walk(w *codec.Walker) {
	codec.Uint(w, &l.count)
	codec.Uint(w, &l.serial)
	codec.Int(w, &l.firstDue)
	codec.Uint(w, &l.firstSerial)
}

// Len is the number of waiting messages.
func (l *Line) Len() uint64 { return l.count }

// Due is when the first message's wait ends.
func (l *Line) Due() message.Millis {
	if l.count == 0 {
		return message.Never
	}
	return l.firstDue
}

// Add keeps m until due.
func (l *Line) Add(m *message.Message, due message.Millis) {
	l.Records.Put(store.Delayed.Key(l.Owner, uint64(due), l.serial), codec.Encode(func(w *codec.Walker) { w.Message(m) }))
	if l.count == 0 || due < l.firstDue {
		l.firstDue, l.firstSerial = due, l.serial
	}
	l.serial++
	l.count++
}

// Take removes and returns some of the messages that are due.
func (l *Line) Take(now message.Millis) (taken []*message.Message) {
	if l.Due() > now {
		return nil
	}
	var (
		keys  [][]byte
		bytes int
	)
	from := store.Delayed.Key(l.Owner, uint64(l.firstDue), l.firstSerial)
	l.Records.Scan(from, store.Delayed.Key(l.Owner+1), func(key, value []byte) bool {
		l.firstDue, l.firstSerial = message.Millis(store.Number(key, 1)), store.Number(key, 2)
		if l.firstDue > now || len(taken) == maxTaken || bytes >= maxTakenBytes {
			return false
		}
		m := new(message.Message)
		store.Decode(key, value, func(w *codec.Walker) { w.Message(m) })
		taken, keys, bytes = append(taken, m), append(keys, key), bytes+len(value)
		return true
	})
	for _, key := range keys {
		l.Records.Delete(key)
	}
	l.count -= uint64(len(taken))
	return taken
}
