package queue

import (
	"github.com/tandemq/tandemq/core/body"
	"github.com/tandemq/tandemq/core/store"
)

// A lane has a stand-in for each shared message. Which body that is for is in a record
// beside it, so that a sweep can release the bodies of a range that is deleted unread.

func (q *Queue) refKey(p Position) []byte { return store.BodyRef.Key(q.id, uint64(p)) }

func (q *Queue) addRef(ref *body.Ref, durable bool, p Position) {
	store.Space(q.env.Store, durable).Insert(q.refKey(p), store.EncodeNumber(ref.ID))
	q.env.Charge(stepsPerRecord / 2)
	q.hasShared = true
}

// bodyOf returns the zero Body unless the message is shared.
func (q *Queue) bodyOf(h Held) body.Body {
	if !h.shared {
		return body.Body{}
	}
	records := store.Space(q.env.Store, h.durable)
	return q.env.Bodies.Open(records, store.GetNumber(records, q.refKey(h.Position)))
}

func (q *Queue) releaseBody(h Held) {
	q.env.Charge(stepsPerRecord)
	dropRef(store.Space(q.env.Store, h.durable), q.refKey(h.Position))
}

func dropRef(r store.Records, key []byte) {
	id := store.GetNumber(r, key)
	r.Delete(key)
	body.Release(r, id)
}
