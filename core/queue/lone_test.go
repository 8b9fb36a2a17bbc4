package queue

import (
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/tandemq/tandemq/core/argument"
	"github.com/tandemq/tandemq/core/level"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
	"github.com/tandemq/tandemq/storage"
)

// A keyView gives a message's data as each of its headers.
type keyView struct {
	message.View
	m *message.Message
}

func (v keyView) Header(name string) (message.Value, bool) {
	if value, ok := v.m.Annotations().Get(name); ok {
		return value, true
	}
	return string(v.m.Data), !strings.HasPrefix(name, "x-cache")
}

// A countingStore counts the messages that are looked for.
type countingStore struct {
	store.Store
	lanes map[uint8]store.Lane
	finds int
}

type countingLane struct {
	store.Lane
	finds *int
}

func (s *countingStore) Lane(queue uint64, priority uint8) store.Lane {
	if s.lanes[priority] == nil {
		s.lanes[priority] = s.Store.Lane(queue, priority)
	}
	return countingLane{s.lanes[priority], &s.finds}
}

func (l countingLane) Next(from, to uint64) (store.Entry, bool) {
	*l.finds++
	return l.Lane.Next(from, to)
}

// A loneQueue is a queue on a replica's store, without a machine.
type loneQueue struct {
	*Queue
	counts *countingStore
}

func newLoneQueue(t *testing.T, at level.Level, args ...message.Field) loneQueue {
	t.Helper()
	s, err := storage.Open(storage.Options{Dir: "/s", FS: vfs.NewMem(), Replicated: true})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := s.Close(); err != nil {
			t.Error(err)
		}
	})
	counts := &countingStore{Store: s, lanes: map[uint8]store.Lane{}}
	env := &Env{Store: counts, Rules: at.Rules(), Inspect: func(m *message.Message) message.View { return keyView{m: m} }}
	r := argument.Reader{Args: args}
	q := New(env, env.NewID(), false, ReadSettings(&r))
	if r.Err != nil {
		t.Fatal(r.Err)
	}
	q.Changed = func(bool) {}
	return loneQueue{q, counts}
}

func (q loneQueue) publish(key string, priority uint8) {
	q.Enqueue(&message.Message{Format: message.AMQP091, Data: []byte(key), Priority: priority}, nil)
}

// take searches for as many commands as it needs.
func (q loneQueue) take(t Taker, c *Cursor) (Held, bool) {
	for {
		q.env.Steps = q.env.Rules.Steps
		var it Item
		switch q.Next(t, c, &it) {
		case Found:
			if c != nil {
				c.Pass(it.Position)
			}
			q.Take(&it, t)
			return it.Held, true
		case None:
			return Held{}, false
		}
	}
}

func (q loneQueue) takeAll(t Taker, c *Cursor) (all []Held) {
	for h, ok := q.take(t, c); ok; h, ok = q.take(t, c) {
		all = append(all, h)
	}
	return all
}

func (q loneQueue) countRecords(k store.Kind) (n int) {
	store.Each(q.env.Store, k, func(_, _ []byte) { n++ })
	return n
}
