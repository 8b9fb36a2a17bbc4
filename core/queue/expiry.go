package queue

import (
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

// Most messages expire in their order, so only each lane's head is watched. One
// that would expire before a message ahead of it, or that has been requeued,
// also goes into an index by time. An index entry is only a hint to look.

// indexBatch is how many entries of the index are read at once.
const indexBatch = 256

// ownExpiry is when a message expires by its own time to live, whatever the queue's.
func ownExpiry(m *message.Message) message.Millis {
	if !m.HasTTL {
		return message.Never
	}
	return m.Arrived.Add(max(m.TTL, 0))
}

func (q *Queue) expiresAt(m *message.Message) message.Millis {
	if q.Type == Stream {
		return m.Arrived.Add(q.ttl)
	}
	return min(ownExpiry(m), m.Arrived.Add(q.ttl))
}

// watchExpiry puts a new message in the index, unless it expires in its order.
func (q *Queue) watchExpiry(l *lane, it *Item) {
	own := ownExpiry(it.stored)
	if l.isEmpty() || own >= l.lastExpiry || q.Type == Stream {
		l.lastExpiry, q.expiry = own, min(q.expiry, it.expires)
		return
	}
	q.index(it.Held)
}

func (q *Queue) indexKey(h Held) []byte {
	return store.Expiry.Key(q.id, uint64(h.expires), uint64(h.Position))
}

func (q *Queue) index(h Held) {
	if h.expires != message.Never {
		q.records().Put(q.indexKey(h), nil)
		q.env.Charge(stepsPerRecord / 2)
		q.indexFrom, q.expiry = min(q.indexFrom, h.expires), min(q.expiry, h.expires)
		q.Changed(q.durable)
	}
}

func (q *Queue) unindex(h Held) {
	if h.expires >= q.indexFrom {
		q.records().Delete(q.indexKey(h))
		q.env.Charge(stepsPerRecord / 2)
	}
}

// Expire calls drop for each ready message that has expired, while steps last.
// drop must call Drop, and may enqueue.
func (q *Queue) Expire(drop func(*Item)) {
	now := q.env.Now
	if q.expiry > now {
		return
	}
	q.expiry = message.Never
	q.Changed(false)
	for q.indexFrom <= now && q.env.Steps > 0 {
		q.expireIndexed(drop)
	}
	q.expiry = min(q.expiry, q.indexFrom)
	for i := 0; i < len(q.lanes); i++ {
		for it, ok := q.atHead(q.lanes[i]); ok; it, ok = q.atHead(q.lanes[i]) {
			if it.expires > now || q.env.Steps <= 0 {
				// Whatever is behind a head that never expires is in the index.
				q.expiry = min(q.expiry, it.expires)
				break
			}
			drop(&it)
		}
	}
}

// expireAhead drops the heads that expire before an indexed message, so that dead
// letters keep their order. It reports false if it ran out of steps.
func (q *Queue) expireAhead(at message.Millis, p Position, drop func(*Item)) bool {
	for l := q.laneOf(p); l != nil; {
		it, ok := q.atHead(l)
		if !ok || it.expires > at || it.expires == at && it.Position >= p {
			break
		}
		if q.env.Steps <= 0 {
			return false
		}
		drop(&it)
	}
	return true
}

func (q *Queue) expireIndexed(drop func(*Item)) {
	run := store.First(q.records(), store.Expiry.Key(q.id, uint64(q.indexFrom)), store.Expiry.Key(q.id+1), indexBatch)
	q.indexFrom = message.Never
	for i, r := range run {
		at, p := message.Millis(store.Number(r.Key, 1)), Position(store.Number(r.Key, 2))
		if at > q.env.Now || i == indexBatch-1 || q.env.Spent() || !q.expireAhead(at, p, drop) {
			q.indexFrom = min(q.indexFrom, at)
			return
		}
		q.env.Steps--
		q.records().Delete(r.Key)
		it, ok := q.find(p)
		q.env.Charge(stepsPerRecord)
		q.env.ChargeBytes(int(it.size))
		switch {
		case !ok:
		case it.expires > q.env.Now:
			q.index(it.Held) // the queue's time to live has been raised
		case q.isReady(it.Position):
			drop(&it)
		case q.note(it.Position) == nil:
			// The message is held. With a note, a restart that makes it ready indexes it again.
			q.setState(q.noteFor(it.Held), held)
		}
	}
}
