package queue

import "github.com/tandemq/tandemq/core/dedup"

const (
	// spareKeys is how many keys of departed messages any queue's window may keep.
	spareKeys = 1024
	// KeySteps is the charge for looking up, adding or evicting a deduplication key.
	KeySteps = 8
)

// Deduplicates reports whether the queue drops duplicates.
func (q *Queue) Deduplicates() bool { return q.window != nil }

// HasSeen reports whether a key is in the window of a queue that deduplicates.
func (q *Queue) HasSeen(key dedup.Key) bool { return q.window.Has(key, q.env.Now) }

// trimWindow follows the removal of a message. Where a key lasts as long as its
// message, it keeps the window within about twice the queue's length.
func (q *Queue) trimWindow() {
	if q.window == nil || q.window.Holds == nil || !q.env.Rules.TrimsWindows {
		return
	}
	// A message that leaves lowers the bound by two, and has added one key.
	const keysPerMessage = 4
	for range keysPerMessage {
		if q.window.Span() <= 2*q.Len()+spareKeys {
			return
		}
		q.window.Trim(q.env.Now)
		q.env.Charge(KeySteps)
		q.Changed(q.durable)
	}
}
