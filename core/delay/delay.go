// Package delay keeps messages until their time comes. They live in the store,
// so any number of them take no memory. This package is not an API.
package delay

import (
	"encoding/binary"

	"github.com/tandemq/tandemq/core/body"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

// What one call of Take reads is bounded by these.
const (
	MaxTaken      = 512
	maxTakenBytes = 4 << 20
)

// A Line is the messages that wait at one exchange or queue, in the order of
// their times and then of their arrival.
type Line struct {
	Records store.Records
	Bodies  *body.Cache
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

// Add keeps m until due. If ref is not nil, the line keeps that instead, and must
// have been counted among its holders.
func (l *Line) Add(m *message.Message, ref *body.Ref, due message.Millis) {
	if ref != nil {
		standIn := *ref.StandIn
		standIn.Data = binary.BigEndian.AppendUint64(nil, ref.ID)
		m = &standIn
	}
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
	// Body is the zero value unless the message is shared.
	Body body.Body
}

// BodyOf returns the id of the body that a record is a line's stand-in for, or else 0.
func BodyOf(key, value []byte) uint64 {
	if store.Kind(key[0]) != store.Delayed {
		return 0
	}
	var m message.Message
	w := codec.Reader(value)
	w.Envelope(&m)
	if w.Err() != nil || !body.IsStandIn(&m) {
		return 0
	}
	w.Bytes(&m.Data)
	return binary.BigEndian.Uint64(m.Data)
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
		list = append(list, Waiting{Ticket: last, Message: m})
		bytes += max(len(value), body.SizeOf(m))
		return true
	})
	for i := range list {
		if w := &list[i]; body.IsStandIn(w.Message) {
			w.Body = l.Bodies.Open(l.Records, binary.BigEndian.Uint64(w.Message.Data))
			own := *w.Body.As(w.Message)
			w.Message = &own
		}
	}
	return list, last
}

// List returns up to count messages from a ticket on. It changes nothing.
func (l *Line) List(from Ticket, count int) []Waiting {
	list, _ := l.scan(from, count, message.Never)
	return list
}

// Take removes up to count messages that are due, one by one, and hands each to
// visit, which may change it. It stops early if visit returns false.
func (l *Line) Take(now message.Millis, count int, visit func(Waiting) (more bool)) {
	if l.Due() > now {
		return
	}
	var due []Waiting
	due, l.first = l.scan(l.first, count, now)
	for i, w := range due {
		more := visit(w)
		l.remove(w.Ticket, w.Body.ID)
		if !more && i+1 < len(due) {
			l.first = due[i+1].Ticket
			return
		}
	}
}

// Cancel removes a message, and returns the size of its record, or 0 if it was not there.
func (l *Line) Cancel(t Ticket) (size int) {
	value, ok := l.Records.Get(l.key(t))
	if ok {
		l.remove(t, BodyOf(l.key(t), value))
	}
	return len(value)
}

func (l *Line) remove(t Ticket, shared uint64) {
	l.Records.Delete(l.key(t))
	l.count--
	if shared != 0 {
		body.Release(l.Records, shared)
	}
}
