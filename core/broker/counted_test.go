package broker_test

import (
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

// work is what the machine has asked of its store. It is counted there, and so
// does not rest on the machine's own charges.
type work struct{ touched, bytes int }

func (w *work) add(bytes int) {
	w.touched++
	w.bytes += bytes
}

type countedStore struct {
	store.Store
	work *work
}

func (s countedStore) Durable() store.Records   { return countedRecords{s.Store.Durable(), s.work} }
func (s countedStore) Transient() store.Records { return countedRecords{s.Store.Transient(), s.work} }
func (s countedStore) Lane(queue uint64, priority uint8) store.Lane {
	return countedLane{s.Store.Lane(queue, priority), s.work}
}

type countedRecords struct {
	store.Records
	work *work
}

func (r countedRecords) Get(key []byte) ([]byte, bool) {
	value, ok := r.Records.Get(key)
	r.work.add(len(value))
	return value, ok
}

func (r countedRecords) Put(key, value []byte) {
	r.work.add(len(value))
	r.Records.Put(key, value)
}

func (r countedRecords) Insert(key, value []byte) {
	r.work.add(len(value))
	r.Records.Insert(key, value)
}

func (r countedRecords) Delete(key []byte) {
	r.work.add(0)
	r.Records.Delete(key)
}

func (r countedRecords) Scan(from, to []byte, visit func(key, value []byte) bool) {
	r.Records.Scan(from, to, func(key, value []byte) bool {
		r.work.add(len(value))
		return visit(key, value)
	})
}

type countedLane struct {
	store.Lane
	work *work
}

func (l countedLane) Append(seq uint64, m *message.Message, durable bool) {
	l.work.add(m.Size())
	l.Lane.Append(seq, m, durable)
}

func (l countedLane) Next(from, to uint64) (store.Entry, bool) {
	e, ok := l.Lane.Next(from, to)
	if ok {
		l.work.add(e.Message.Size())
	}
	return e, ok
}

func (l countedLane) Delete(seq uint64, durable bool) {
	l.work.add(0)
	l.Lane.Delete(seq, durable)
}
