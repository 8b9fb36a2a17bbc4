// Package body stores a message once for all the queues and delays that have it.
//
// Each of those keeps a stand-in: an envelope with no format, whose Split is the
// message's size. A count beside the body says how many there are, and the body goes
// with the last. Durable and transient holders have a copy each, under the same id.
//
// This package is not an API.
package body

import (
	"fmt"
	"weak"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

// A Body is a shared message, as it was first stored. The zero value is none.
type Body struct {
	ID      uint64
	Message *message.Message
}

// A Ref is a body and the stand-in that its holders keep.
type Ref struct {
	ID      uint64
	StandIn *message.Message
}

// IsStandIn reports whether m stands in for a shared message.
func IsStandIn(m *message.Message) bool { return m.Format == 0 }

// SizeOf is the size of a message, or of the one that it stands in for.
func SizeOf(m *message.Message) int {
	if IsStandIn(m) {
		return int(m.Split)
	}
	return m.Size()
}

// Weight is about what storing m takes. Keys and annotations can outweigh its data.
func Weight(m *message.Message) int {
	if m.Extra == nil {
		return m.Size() + len(m.Exchange) + len(m.RoutingKey)
	}
	return m.Size() + len(codec.Encode(func(w *codec.Walker) { w.Envelope(m) }))
}

// Ref returns a reference for m, which has the body's data. If m has been routed anew
// or annotated since, as a dead letter has, the stand-in keeps that too.
func (b Body) Ref(m *message.Message) *Ref {
	s := &message.Message{Split: uint32(m.Size()), Arrived: m.Arrived, TTL: m.TTL, HasTTL: m.HasTTL, Durable: m.Durable}
	if first := b.Message; m.Extra != first.Extra || m.Exchange != first.Exchange || m.RoutingKey != first.RoutingKey {
		s.Exchange, s.RoutingKey, s.Extra = m.Exchange, m.RoutingKey, m.WithExtra().Extra
	}
	return &Ref{b.ID, s}
}

// As returns the message that a stand-in is for. It must not be changed.
func (b Body) As(s *message.Message) *message.Message {
	if m := b.Message; s.Extra == nil && s.Arrived == m.Arrived && s.TTL == m.TTL && s.HasTTL == m.HasTTL && s.Durable == m.Durable {
		return m
	}
	m := *b.Message
	m.Arrived, m.TTL, m.HasTTL, m.Durable = s.Arrived, s.TTL, s.HasTTL, s.Durable
	if s.Extra != nil {
		m.Exchange, m.RoutingKey, m.Extra = s.Exchange, s.RoutingKey, s.Extra
	}
	return &m
}

// Insert stores a new body for that many holders.
func (b Body) Insert(r store.Records, holders uint64) {
	w := codec.Writer(nil)
	w.Envelope(b.Message)
	r.Insert(store.Body.Key(b.ID), append(w.Buffer(), b.Message.Data...))
	r.Insert(store.BodyCount.Key(b.ID), store.EncodeNumber(holders))
}

// Retain adds holders. It stores the body if those records lack it.
func (b Body) Retain(r store.Records, holders uint64) {
	var count uint64
	key := store.BodyCount.Key(b.ID)
	if !store.Read(r, key, func(w *codec.Walker) { codec.Uint(w, &count) }) {
		b.Insert(r, holders)
		return
	}
	r.Put(key, store.EncodeNumber(count+holders))
}

// Release takes away one holder, and deletes the body with its last.
func Release(r store.Records, id uint64) {
	key := store.BodyCount.Key(id)
	if left := store.GetNumber(r, key) - 1; left > 0 {
		r.Put(key, store.EncodeNumber(left))
		return
	}
	r.Delete(key)
	r.Delete(store.Body.Key(id))
}

// A Cache finds the bodies that are still in memory, as those on their way to consumers
// are. So a thousand deliveries of one body hold one copy. It keeps none alive itself.
type Cache struct {
	slots [1024]struct {
		id      uint64
		message weak.Pointer[message.Message]
	}
}

// Note adds a body that has just been stored.
func (c *Cache) Note(b Body) {
	slot := &c.slots[b.ID%uint64(len(c.slots))]
	slot.id, slot.message = b.ID, weak.Make(b.Message)
}

// Open returns a body that the records have.
func (c *Cache) Open(r store.Records, id uint64) Body {
	if slot := &c.slots[id%uint64(len(c.slots))]; slot.id == id {
		if m := slot.message.Value(); m != nil {
			return Body{id, m}
		}
	}
	key := store.Body.Key(id)
	m, w := new(message.Message), codec.Reader(store.MustGet(r, key))
	w.Envelope(m)
	if w.Err() != nil {
		panic(store.Failure{Err: fmt.Errorf("record %q: %w", key, w.Err())})
	}
	m.Data = w.Buffer()
	c.Note(Body{id, m})
	return Body{id, m}
}
