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
	// No message is before first. Reading starts there, past the deleted.
	first Ticket
}

// Walk encodes or decodes the line's counters.
func (l *Line) Walk(w *codec.Walker) {
	codec.Uint(w, &l.count)
	codec.Uint(w, &l.serial)
	codec.Int(w, &l.first.Due)
	codec.Uint(w, &l.first.Serial)
}

// Len is the number of waiting messages.
func (l *Line) Len() uint64 { return l.count }

// Due is when the first message's wait ends.
func (l *Line) Due() message.Millis {
	if l.count == 0 {
		return message.Never
	}
	return l.first.Due
}

// Add keeps m until due.
func (l *Line) Add(m *message.Message, due message.Millis) {
	t := Ticket{due, l.serial}
	l.Records.Insert(l.key(t), codec.Encode(func(w *codec.Walker) { w.Message(m) }))
	if l.count == 0 || t.before(l.first) {
		l.first = t
	}
	l.serial++
	l.count++
}

// A Ticket names a waiting message.
type Ticket struct {
	Due    message.Millis
	Serial uint64
}

func (t Ticket) before(other Ticket) bool {
	return t.Due < other.Due || t.Due == other.Due && t.Serial < other.Serial
}

// Waiting is a message and its ticket.
type Waiting struct {
	Ticket
	Message *message.Message
}

func (l *Line) key(t Ticket) []byte { return store.Delayed.Key(l.Owner, uint64(t.Due), t.Serial) }

// scan returns up to count messages from a ticket on that are due by then, and
// the last ticket that it saw.
func (l *Line) scan(from Ticket, count int, by message.Millis) (list []Waiting, last Ticket) {
	if from.before(l.first) {
		from = l.first
	}
	bytes := 0
	l.Records.Scan(l.key(from), store.Delayed.Key(l.Owner+1), func(key, value []byte) bool {
		last = Ticket{message.Millis(store.Number(key, 1)), store.Number(key, 2)}
		if last.Due > by || len(list) >= count || bytes >= maxTakenBytes {
			return false
		}
		m := new(message.Message)
		store.Decode(key, value, func(w *codec.Walker) { w.Message(m) })
		list, bytes = append(list, Waiting{last, m}), bytes+len(value)
		return true
	})
	return list, last
}

// List returns up to count messages from a ticket on. It changes nothing.
func (l *Line) List(from Ticket, count int) []Waiting {
	list, _ := l.scan(from, count, message.Never)
	return list
}

// Take removes and returns some of the messages that are due.
func (l *Line) Take(now message.Millis) (taken []Waiting) {
	if l.Due() > now {
		return nil
	}
	taken, l.first = l.scan(l.first, maxTaken, now)
	for _, w := range taken {
		l.Records.Delete(l.key(w.Ticket))
	}
	l.count -= uint64(len(taken))
	return taken
}

// Cancel removes a message, and reports whether it was there.
func (l *Line) Cancel(t Ticket) bool {
	_, ok := l.Records.Get(l.key(t))
	if ok {
		l.Records.Delete(l.key(t))
		l.count--
	}
	return ok
}
