// Package queue keeps one queue's messages in order, and knows the state of each.
//
// A message is ready for a taker, held by exactly one, or waiting out a retry's back-off:
//
//	              Enqueue              Take               Remove
//	(delayed) ─────────────► ready ───────────► held ───────────────► gone
//	                         │ ▲ ▲               │ │
//	                         │ │ └─── Requeue ───┘ │ Requeue, with a back-off
//	                         │ │                   ▼
//	                         │ └─── EndWaits ── waiting ─── Purge ──► gone
//	                         │
//	                         └── Drop (expired, over a limit, unwanted) or Purge ──► gone
//
// A delayed message is not in the queue yet: the broker keeps it in a delay.Line until
// it is due. A message that Requeue finds over its delivery limit stays held, for the
// broker to dead-letter and Remove. Restart makes held messages ready, except those of
// durable links. A browser, such as a stream's consumer, reads messages and leaves them ready.
//
// The messages themselves are in the store, one lane for each priority. Most need
// nothing in memory, since their place in the lane gives their state. Each of the
// others has a note: see note.go.
//
// The package touches no socket, disk or clock. It is not an API.
package queue

import (
	"fmt"

	"github.com/google/btree"

	"github.com/tandemq/tandemq/core/body"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/dedup"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/ordered"
	"github.com/tandemq/tandemq/core/store"
)

// A Position is a message's place in its queue: a priority and a sequence number.
type Position uint64

const seqBits = 56

func position(priority uint8, seq uint64) Position { return Position(uint64(priority)<<seqBits | seq) }

func (p Position) priority() uint8 { return uint8(p >> seqBits) }

// Seq counts a priority's messages from 0. It is a stream's offset.
func (p Position) Seq() uint64 { return uint64(p) & (1<<seqBits - 1) }

// A tally counts messages and their bytes, the durable ones apart.
type tally struct{ transient, durable struct{ count, bytes int64 } }

func (t *tally) add(h *Held, sign int64) {
	part := &t.transient
	if h.durable {
		part = &t.durable
	}
	part.count += sign
	part.bytes += sign * int64(h.size)
}

func (t *tally) count() int64 { return t.transient.count + t.durable.count }
func (t *tally) bytes() int64 { return t.transient.bytes + t.durable.bytes }

// A Queue is owned by one goroutine.
type Queue struct {
	Settings
	// Changed is called when the state that Walk covers has changed.
	Changed func(durable bool)

	env     *Env
	id      uint64
	durable bool
	lanes   []*lane // highest priority first

	ready, out tally              // out counts the messages that are held or waiting
	notes      ordered.Map[*note] // in the order of delivery
	waiting    *btree.BTreeG[retry]
	cursors    []*Cursor // those that do not browse, and so must be told of requeued messages
	groups     groups
	window     *dedup.Window

	// No message expires before expiry, and none in the index by time before indexFrom.
	expiry, indexFrom message.Millis
	// The work that has outlasted a command.
	purge   *purge
	reindex *Place

	// hasShared is set for good by the first message with a shared body.
	hasShared bool
}

// New returns an empty queue.
func New(env *Env, id uint64, durable bool, s Settings) *Queue {
	q := &Queue{Settings: s, env: env, id: id, durable: durable, expiry: message.Never, indexFrom: message.Never}
	if s.deduplicates {
		q.window = &dedup.Window{Records: q.records(), Owner: id, Limits: s.window}
		if !s.window.Given {
			q.window.Holds = q.stillHas
		}
	}
	return q
}

func (q *Queue) records() store.Records { return store.Space(q.env.Store, q.durable) }

// Ready is the number of messages that a consumer could take now.
func (q *Queue) Ready() uint64 { return uint64(q.ready.count()) }

// Len is the number of messages, in any state.
func (q *Queue) Len() uint64 { return uint64(q.ready.count() + q.out.count()) }

// Stores reports whether the queue keeps m durably.
func (q *Queue) Stores(m *message.Message) bool { return q.durable && (m.Durable || q.Type != Classic) }

// A Held names a message that has been taken.
type Held struct {
	Position
	// Group is set while the message keeps its group from other takers.
	Group           string
	expires         message.Millis
	size            uint32
	durable, shared bool
}

// Durable reports whether the message outlives a restart.
func (h Held) Durable() bool { return h.durable }

// Walk encodes or decodes h.
func (h *Held) Walk(w *codec.Walker) {
	codec.Uint(w, &h.Position)
	w.String(&h.Group)
	left := message.Never - h.expires // one byte for most messages
	codec.Int(w, &left)
	if w.Reading() {
		h.expires = message.Never - left
	}
	codec.Uint(w, &h.size)
	w.Flags(&h.durable, &h.shared)
}

// An Item is a ready message that has been found. It is valid until the queue changes.
type Item struct {
	Held
	stored  *message.Message // as its lane has it, so perhaps a stand-in
	written store.Epoch
}

func (q *Queue) item(priority uint8, e store.Entry) (it Item) {
	q.fill(&it, priority, e)
	return it
}

// fill is item for the way that every message takes, where copying an Item costs more than making it.
func (q *Queue) fill(it *Item, priority uint8, e store.Entry) {
	m := e.Message
	it.stored, it.written = m, e.Written
	it.Position, it.Group = position(priority, e.Seq), ""
	it.size, it.shared = uint32(body.SizeOf(m)), body.IsStandIn(m)
	it.durable, it.expires = q.Stores(m), q.expiresAt(m)
}

// find returns the message at p, in any state, if it is still there.
func (q *Queue) find(p Position) (Item, bool) {
	l := q.laneOf(p)
	if l == nil || p.Seq() >= l.tail {
		return Item{}, false
	}
	e, ok := l.Next(p.Seq(), p.Seq()+1)
	if !ok {
		return Item{}, false
	}
	return q.item(l.priority, e), true
}

func (q *Queue) mustFind(p Position) Item {
	it, ok := q.find(p)
	if !ok {
		panic(store.Failure{Err: fmt.Errorf("message %d of queue %d is missing", p.Seq(), q.id)})
	}
	return it
}

// read is mustFind, and charges for the message's bytes.
func (q *Queue) read(p Position) Item {
	it := q.mustFind(p)
	q.env.ChargeBytes(it.stored.Size())
	return it
}

// findReady returns the message at p if it is ready.
func (q *Queue) findReady(p Position) (Item, bool) {
	if !q.isReady(p) {
		return Item{}, false
	}
	return q.find(p)
}

func (q *Queue) isReady(p Position) bool {
	if n := q.note(p); n != nil {
		return n.state == requeued
	}
	l := q.laneOf(p)
	return l != nil && p.Seq() >= l.head
}

func (q *Queue) open(it *Item) *message.Message {
	if !it.shared && q.notes.Len() == 0 {
		return it.stored
	}
	return q.Open(it).Message
}

// An Opened message comes with the body that it shares, if any, so that it can move on without a copy.
type Opened struct {
	*message.Message
	Body body.Body
}

// Open returns an item's message, whole and with its changed annotations.
func (q *Queue) Open(it *Item) Opened {
	o := Opened{Message: it.stored}
	if it.shared {
		o.Body = q.bodyOf(it.Held)
		o.Message = o.Body.As(it.stored)
	}
	if n := q.note(it.Position); n != nil && len(n.annotations) > 0 {
		o.Message = o.Annotated(n.annotations)
	}
	return o
}

// ShowAgain returns a message that was taken or browsed, if it is still there.
func (q *Queue) ShowAgain(p Position) (Delivery, bool) {
	it, ok := q.find(p)
	if !ok {
		return Delivery{}, false
	}
	return q.Show(&it), true
}

// Message returns a held message.
func (q *Queue) Message(h Held) Opened {
	it := q.mustFind(h.Position)
	q.env.ChargeBytes(int(h.size))
	return q.Open(&it)
}

// Refuses reports whether that many more messages and bytes would be rejected.
func (q *Queue) Refuses(count, bytes int64) bool {
	return q.Overflow != DropHead && q.exceeds(count, bytes)
}

func (q *Queue) exceeds(count, bytes int64) bool {
	return q.ready.count()+count > q.maxLength || q.ready.bytes()+bytes > q.maxBytes
}

// Excess finds the message to drop if the queue is over a limit.
func (q *Queue) Excess(it *Item) bool {
	return q.Overflow == DropHead && q.exceeds(0, 0) && q.first(it)
}

// IsDuplicate reports whether the queue has seen m within its window.
func (q *Queue) IsDuplicate(m *message.Message) bool {
	if q.window == nil {
		return false
	}
	key, ok := dedup.KeyOf(q.env.Inspect(m))
	return ok && q.window.Has(key, q.env.Now)
}

// stillHas reports whether the message that added a deduplication key is still in the queue.
func (q *Queue) stillHas(key dedup.Key, at uint64) bool {
	it, ok := q.find(Position(at))
	if !ok {
		return false
	}
	found, ok := dedup.KeyOf(q.env.Inspect(q.open(&it))) // a restart can reuse a transient position
	return ok && found == key
}

// Enqueue adds m at the tail. If ref is not nil, the queue keeps that instead, and
// must have been counted among its holders.
func (q *Queue) Enqueue(m *message.Message, ref *body.Ref) {
	l := q.laneFor(q.priorityOf(m))
	e := store.Entry{Seq: l.tail, Message: m}
	if ref != nil {
		e.Message = ref.StandIn
		q.addRef(ref, q.Stores(m), position(l.priority, e.Seq))
	}
	var it Item
	q.fill(&it, l.priority, e)
	q.watchExpiry(l, &it)
	l.Append(e.Seq, e.Message, it.durable)
	l.tail++
	q.ready.add(&it.Held, 1)
	q.Changed(it.durable)
	if q.window != nil {
		view := q.env.Inspect(m)
		if key, ok := dedup.KeyOf(view); ok {
			q.window.Add(key, view, uint64(it.Position), q.env.Now)
			q.env.Charge(2 * KeySteps)
			q.Changed(q.durable)
		}
	}
}
