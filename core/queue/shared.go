package queue

import (
	"fmt"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

// SharedSize is the size from which a message in several queues is stored once.
const SharedSize = 32 << 10

// A Shared message is stored once. Each queue's lane holds a stand-in for it: its
// envelope with no format and no data, and its size in Split.
type Shared struct {
	id      uint64
	standIn *message.Message
}

func isStandIn(m *message.Message) bool { return m.Format == 0 }

func sizeOf(m *message.Message) int {
	if isStandIn(m) {
		return int(m.Split)
	}
	return m.Size()
}

// Share stores m for exactly that many queues, which all keep it with that durability.
func (e *Env) Share(m *message.Message, queues uint64, durable bool) *Shared {
	s := &Shared{id: e.NewID(), standIn: &message.Message{
		Split: uint32(m.Size()), Arrived: m.Arrived, TTL: m.TTL, HasTTL: m.HasTTL, Durable: m.Durable,
	}}
	records := store.Space(e.Store, durable)
	w := codec.Writer(nil)
	w.Envelope(m)
	records.Insert(store.Body.Key(s.id), append(w.Buffer(), m.Data...))
	records.Insert(store.BodyCount.Key(s.id), encodeNumber(queues))
	return s
}

func encodeNumber(n uint64) []byte {
	return codec.Encode(func(w *codec.Walker) { codec.Uint(w, &n) })
}

func mustGet(r store.Records, key []byte) []byte {
	value, ok := r.Get(key)
	if !ok {
		panic(store.Failure{Err: fmt.Errorf("record %q is missing", key)})
	}
	return value
}

func getNumber(r store.Records, key []byte) (n uint64) {
	store.Decode(key, mustGet(r, key), func(w *codec.Walker) { codec.Uint(w, &n) })
	return n
}

func (q *Queue) refKey(p Position) []byte { return store.BodyRef.Key(q.id, uint64(p)) }

func (q *Queue) addRef(body *Shared, m *message.Message, p Position) (standIn *message.Message) {
	store.Space(q.env.Store, q.Stores(m)).Insert(q.refKey(p), encodeNumber(body.id))
	q.hasShared = true
	return body.standIn
}

func (q *Queue) sharedBody(h Held) *message.Message {
	records := store.Space(q.env.Store, h.durable)
	key := store.Body.Key(getNumber(records, q.refKey(h.Position)))
	m, w := new(message.Message), codec.Reader(mustGet(records, key))
	w.Envelope(m)
	if w.Err() != nil {
		panic(store.Failure{Err: fmt.Errorf("record %q: %w", key, w.Err())})
	}
	m.Data = w.Buffer()
	return m
}

func (q *Queue) releaseBody(h Held) {
	dropRef(store.Space(q.env.Store, h.durable), q.refKey(h.Position))
}

// dropRef deletes a reference to a shared body, and the body with its last one.
func dropRef(r store.Records, ref []byte) {
	id := getNumber(r, ref)
	r.Delete(ref)
	if left := getNumber(r, store.BodyCount.Key(id)) - 1; left > 0 {
		r.Put(store.BodyCount.Key(id), encodeNumber(left))
		return
	}
	r.Delete(store.BodyCount.Key(id))
	r.Delete(store.Body.Key(id))
}
