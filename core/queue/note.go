package queue

import (
	"cmp"

	"github.com/google/btree"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/ordered"
	"github.com/tandemq/tandemq/core/store"
)

// maxAnnotations bounds what consumers can add to one message over its life.
const maxAnnotations = 256

// A state is a message's place in the drawing at the head of the package. The values are stored.
type state uint8

const (
	held state = iota
	// requeued is ready, after having been held.
	requeued
	// waiting is neither held nor ready until its back-off ends.
	waiting
)

// A note records the state of a message whose place in its lane does not give it:
//
//	                 before the lane's head       from the head on
//	no note          held                         ready
//	held             held                         held
//	requeued         ready, in lane.requeued      ready
//	waiting          in Queue.waiting             in Queue.waiting
//
// A message gets a note when it is requeued, or taken from behind the head, as by a
// consumer with a filter. It keeps the note until it is removed. Notes are stored, one record each.
type note struct {
	Held
	state       state
	failures    uint32         // the deliveries that count towards the limit
	due         message.Millis // the end of its back-off
	annotations message.Table  // those that consumers have added
}

func (n *note) walk(w *codec.Walker) {
	n.Walk(w)
	codec.Uint(w, &n.state)
	codec.Uint(w, &n.failures)
	codec.Int(w, &n.due)
	w.Table(&n.annotations)
}

func (n *note) annotate(annotations message.Table) {
	for _, f := range annotations {
		if merged := n.annotations.With(f.Name, f.Value); len(merged) <= maxAnnotations {
			n.annotations = merged
		}
	}
}

// A retry is a waiting message's entry in Queue.waiting.
type retry struct {
	due message.Millis
	at  Position
}

func (p Position) key() ordered.Key { return p.Place().key() }

func (p Place) key() ordered.Key { return ordered.ID(uint64(p)) }

// note returns nil if the message has none.
func (q *Queue) note(p Position) *note {
	if q.notes.Len() == 0 { // as it mostly is, and then this is inlined
		return nil
	}
	return q.findNote(p)
}

func (q *Queue) findNote(p Position) *note { return q.notes.Get(p.key()) }

// noteFor returns a message's note. If there is none it makes one, which setState then stores.
func (q *Queue) noteFor(h Held) *note {
	n := q.note(h.Position)
	if n == nil {
		n = new(note)
		q.notes.Put(h.key(), n)
	}
	n.Held = h
	return n
}

func (q *Queue) noteKey(n *note) []byte { return store.Note.Key(q.id, uint64(n.Position)) }

// setState changes a note's state, moves it to that state's list, and stores it.
func (q *Queue) setState(n *note, s state) {
	q.unlist(n)
	n.state = s
	q.list(n)
	store.Keep(q.env.Store, n.durable, q.noteKey(n), n.walk)
	q.env.Charge(stepsPerRecord)
	if len(n.annotations) > 0 {
		q.env.ChargeBytes(len(codec.Encode(n.walk)))
	}
}

func (q *Queue) dropNote(n *note) {
	q.unlist(n)
	store.Forget(q.env.Store, n.durable, q.noteKey(n))
	q.notes.Delete(n.key())
	q.env.Charge(stepsPerRecord / 2)
}

func (q *Queue) list(n *note) {
	switch l := q.laneOf(n.Position); {
	case n.state == requeued && n.Seq() < l.head:
		l.addRequeued(n.Seq())
	case n.state == waiting:
		if q.waiting == nil {
			q.waiting = btree.NewG(16, func(a, b retry) bool {
				return cmp.Or(cmp.Compare(a.due, b.due), cmp.Compare(a.at, b.at)) < 0
			})
		}
		q.waiting.ReplaceOrInsert(retry{n.due, n.Position})
	}
}

func (q *Queue) unlist(n *note) {
	switch n.state {
	case requeued:
		q.laneOf(n.Position).dropRequeued(n.Seq())
	case waiting:
		q.waiting.Delete(retry{n.due, n.Position})
		if q.waiting.Len() == 0 {
			q.waiting = nil
		}
	}
}

// LoadNote restores one stored note, after the queue's state.
func (q *Queue) LoadNote(w *codec.Walker) {
	var stored note
	stored.walk(w)
	n := q.noteFor(stored.Held)
	*n = stored
	q.list(n)
	if n.state == waiting {
		q.Own(n.Held, nobody)
	}
}
