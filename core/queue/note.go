package queue

import (
	"cmp"

	"github.com/google/btree"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

// maxAnnotations bounds what consumers can add to one message over its life.
const maxAnnotations = 256

type state uint8

const (
	held state = iota
	returned
	waiting
)

// A note is the delivery state of a message that was requeued, or taken out of turn.
type note struct {
	Held
	state       state
	failures    uint32
	due         message.Millis // the end of its wait
	annotations message.Table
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

type retry struct {
	due message.Millis
	at  Position
}

func (q *Queue) noteFor(h Held) *note {
	n := q.notes[h.Position]
	if n == nil {
		if q.notes == nil {
			q.notes = map[Position]*note{}
		}
		n = new(note)
		q.notes[h.Position] = n
	}
	n.Held = h
	return n
}

func (q *Queue) noteKey(n *note) []byte { return store.Note.Key(q.id, uint64(n.Position)) }

// setState stores a note, and lists it where messages in that state are found.
func (q *Queue) setState(n *note, s state) {
	q.unlist(n)
	n.state = s
	q.list(n)
	store.Keep(q.env.Store, n.durable, q.noteKey(n), n.walk)
}

func (q *Queue) dropNote(n *note) {
	q.unlist(n)
	store.Forget(q.env.Store, n.durable, q.noteKey(n))
	if delete(q.notes, n.Position); len(q.notes) == 0 {
		q.notes = nil
	}
}

func (q *Queue) list(n *note) {
	switch l := q.laneOf(n.Position); {
	case n.state == returned && n.Seq() < l.head:
		l.addReturned(n.Seq())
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
	case returned:
		q.laneOf(n.Position).dropReturned(n.Seq())
	case waiting:
		if q.waiting.Delete(retry{n.due, n.Position}); q.waiting.Len() == 0 {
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
