package queue

import (
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

// Most messages expire in their order, so only each lane's head is watched. One
// that would expire before a message ahead of it, or that has been requeued,
// also goes into an index by time. An index entry is only a hint to look.

const indexRun = 256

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

func (q *Queue) watchExpiry(l *lane, it *Item) {
	own := ownExpiry(it.stored)
	if l.head == l.tail || own >= l.lastExpiry || q.Type == Stream {
		l.lastExpiry, q.expiry = own, min(q.expiry, it.expires)
		return
	}
	q.index(it)
}

func (q *Queue) indexKey(it *Item) []byte {
	return store.Expiry.Key(q.id, uint64(it.expires), uint64(it.Position))
}

func (q *Queue) index(it *Item) {
	if it.expiring {
		q.records().Put(q.indexKey(it), nil)
		q.indexFrom, q.expiry = min(q.indexFrom, it.expires), min(q.expiry, it.expires)
		q.Changed(q.durable)
	}
}

func (q *Queue) unindex(it *Item) {
	if it.expiring && it.expires >= q.indexFrom {
		q.records().Delete(q.indexKey(it))
	}
}

// Expire hands drop the ready messages whose time has come, while steps last.
// drop must Drop each, and may enqueue.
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

func (q *Queue) expireIndexed(drop func(*Item)) {
	run := store.First(q.records(), store.Expiry.Key(q.id, uint64(q.indexFrom)), store.Expiry.Key(q.id+1), indexRun)
	q.indexFrom = message.Never
	for i, r := range run {
		if at := message.Millis(store.Number(r.Key, 1)); at > q.env.Now || i == indexRun-1 {
			q.indexFrom = min(q.indexFrom, at)
			return
		}
		q.env.Steps--
		q.records().Delete(r.Key)
		if it, ok := q.findReady(Position(store.Number(r.Key, 2))); ok && it.expires <= q.env.Now {
			drop(&it)
		}
	}
}
