package spool

import (
	"errors"
	"slices"
	"sync"

	"github.com/tandemq/tandemq/core/command"
)

// minCounted is the size below which a queue is not worth counting, or moving.
const minCounted = 4 << 10

// errBusy says that a queue's reader has its entries just now.
var errBusy = errors.New("the queue is being read")

// An Entry is an effect that waits.
type Entry struct {
	command.Effect
	// Body, unless it is nil, has the data that has been taken out of the message.
	Body *Parcel
}

// A Queue holds effects in order, for one reader. Its zero value is empty, and it
// must always be given the same spool.
//
//	head, from next on  →  packets  →  tail
type Queue struct {
	mu         sync.Mutex
	head, tail []Entry
	next       int
	// lent says that the reader has the head, between Take and Done.
	lent, closed bool
	length       int
	// loose is the cost of the entries in head and tail, without their bodies.
	loose int
	// overflow is nil until the queue has held more than a little.
	overflow *overflow
}

// overflow is the part of a queue that the spool knows.
type overflow struct {
	holding
	queue   *Queue
	spool   *Spool
	packets []packet
	// listed says that the holding has bytes. The queue guards it.
	listed bool
}

// Push adds copies of the effects.
func (q *Queue) Push(s *Spool, effects []command.Effect) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.closed {
		return
	}
	for i := range effects {
		e := &effects[i]
		if e.Message != nil && len(e.Message.Data) >= MinBody {
			q.add(e, s.shareBody(e.Message.Data))
			continue
		}
		q.tail = append(q.tail, Entry{})
		q.tail[len(q.tail)-1].Effect = *e // in place, which spares a copy
		q.loose += e.Cost()
	}
	q.length += len(effects)
	q.recount(s, false)
}

// PushBody adds a copy of an effect whose message's data is the parcel.
func (q *Queue) PushBody(e *command.Effect, body *Parcel) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.closed {
		return
	}
	body.Retain()
	q.add(e, body)
	q.length++
	q.recount(body.spool, false)
}

func (q *Queue) add(e *command.Effect, body *Parcel) {
	entry, envelope := Entry{Effect: *e, Body: body}, *e.Message
	entry.Message, envelope.Data = &envelope, nil
	q.tail = append(q.tail, entry)
	q.loose += entry.Cost()
}

// recount tells the spool what the queue holds, and whether it is moving.
func (q *Queue) recount(s *Spool, moving bool) {
	bytes := q.loose
	if bytes < minCounted {
		bytes = 0
	}
	if bytes == 0 && (q.overflow == nil || !q.overflow.listed) {
		return
	}
	if q.overflow == nil {
		q.overflow = &overflow{queue: q, spool: s}
		q.overflow.holder = q.overflow
	}
	q.overflow.listed = bytes > 0
	s.mu.Lock()
	defer s.mu.Unlock()
	s.count(&q.overflow.holding, int64(bytes))
	if moving {
		s.renew(&q.overflow.holding)
	}
}

// Len is the number of effects that wait.
func (q *Queue) Len() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.length
}

// Take lends out the first entries, or none if the queue is empty. Unless it
// fails or returns none, call Done before waiting for anything.
func (q *Queue) Take() ([]Entry, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	switch o := q.overflow; {
	case q.next < len(q.head):
	case o != nil && len(o.packets) > 0:
		entries, err := o.packets[0].unpack()
		if err != nil {
			return nil, err
		}
		o.packets[0], o.packets = packet{}, o.packets[1:]
		q.head, q.next = entries, 0
		q.loose += cost(entries)
	default:
		q.head, q.tail, q.next = q.tail, q.head[:0], 0
	}
	q.lent = q.next < len(q.head)
	return q.head[q.next:], nil
}

// Done removes the first n of the entries that were taken, and releases their
// bodies. It returns the number of effects that still wait.
func (q *Queue) Done(n int) (left int) {
	done := q.head[q.next : q.next+n] // nobody else changes what is lent
	bytes := cost(done)
	release(done)
	clear(done)
	q.mu.Lock()
	defer q.mu.Unlock()
	q.next, q.length, q.loose, q.lent = q.next+n, q.length-n, q.loose-bytes, false
	if q.overflow != nil {
		q.recount(q.overflow.spool, n > 0)
	}
	return q.length
}

// Trim frees the room that an earlier burst has left.
func (q *Queue) Trim() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.lent {
		return
	}
	if q.length == 0 {
		q.head, q.tail, q.next, q.overflow = nil, nil, 0, nil
		return
	}
	if q.length < (cap(q.head)+cap(q.tail))/4 {
		q.head, q.tail, q.next = clone(q.head[q.next:]), clone(q.tail), 0
	}
}

// Close drops what the queue holds, and all that is pushed later. Nothing may be lent.
func (q *Queue) Close() {
	q.mu.Lock()
	defer q.mu.Unlock()
	release(q.head[q.next:])
	release(q.tail)
	q.head, q.tail, q.next, q.length, q.loose, q.closed = nil, nil, 0, 0, 0, true
	if o := q.overflow; o != nil {
		for i := range o.packets {
			o.packets[i].drop()
		}
		o.packets = nil
		q.recount(o.spool, false)
	}
}

// shed packs the loose entries into parcels, which are the next to be moved.
func (o *overflow) shed() error {
	q := o.queue
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.overflow != o {
		return nil
	}
	if q.lent {
		return errBusy
	}
	o.packets = slices.Insert(o.packets, 0, pack(o.spool, q.head[q.next:])...)
	o.packets = append(o.packets, pack(o.spool, q.tail)...)
	q.head, q.tail, q.next, q.loose = nil, nil, 0, 0
	q.recount(o.spool, false)
	return nil
}

// clone is slices.Clone, except that an empty result keeps no array alive.
func clone(entries []Entry) []Entry { return append([]Entry(nil), entries...) }

func cost(entries []Entry) (bytes int) {
	for i := range entries {
		bytes += entries[i].Cost()
	}
	return bytes
}

func release(entries []Entry) {
	for i := range entries {
		if body := entries[i].Body; body != nil {
			body.Release()
		}
	}
}
