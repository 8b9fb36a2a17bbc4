package queue

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/level"
	"github.com/tandemq/tandemq/core/message"
)

func wantingOnly(key string) *Cursor {
	return &Cursor{Moved: func() {}, Filter: func(m *message.Message, _ uint32) bool { return string(m.Data) == key }}
}

func TestRequeuedMessagesComeAgainInOrder(t *testing.T) {
	for _, at := range []level.Level{level.First, level.Second} {
		for _, size := range []int{1500, 15_000} {
			q, c := newLoneQueue(t, at, message.Field{Name: "x-max-priority", Value: int8(2)}), wantingOnly("yes")
			q.Attach(c)
			for i := range size {
				q.publish("yes", uint8(i%3))
				q.publish("no", uint8(i%3))
			}
			held := q.takeAll(1, c)
			for _, i := range rand.New(rand.NewPCG(1, 0)).Perm(size) {
				q.Requeue(held[i], Attempt{})
			}
			revisits := c.listRevisits()
			if at == level.First && len(revisits) != size || at > level.First && len(revisits) > maxRevisits {
				t.Errorf("level %d: %d requeues left %d revisits", at, size, len(revisits))
			}
			loaded := wantingOnly("yes")
			if err := codec.Decode(codec.Encode(c.Clone().Walk), loaded.Walk); err != nil {
				t.Fatal(err)
			}
			if again := q.takeAll(1, loaded); len(held) != size || !slices.Equal(again, held) {
				t.Errorf("level %d: %d of %d messages came again, or not in order", at, len(again), size)
			}
		}
	}
}

func TestRequeueIsChargedForEachCursor(t *testing.T) {
	for _, size := range []int{100, 1000} {
		q := newLoneQueue(t, level.Second)
		q.publish("yes", 0)
		h, _ := q.take(1, nil)
		q.publish("other", 0)
		cursors := make([]*Cursor, 2*size)
		for i := range cursors {
			cursors[i] = wantingOnly("no")
			q.Attach(cursors[i])
			q.take(2, cursors[i])
		}
		for _, c := range cursors[:size] {
			q.Detach(c)
		}
		q.env.Steps = 0
		q.Requeue(h, Attempt{})
		if spent := -q.env.Steps; spent < size || spent > 2*size {
			t.Errorf("telling %d cursors cost %d steps", size, spent)
		}
		for i, c := range cursors {
			if _, told := c.firstRevisit(); told != (i >= size) {
				t.Fatalf("cursor %d of %d: told = %v", i, 2*size, told)
			}
			q.Detach(c)
		}
		if cap(q.cursors) > 0 {
			t.Errorf("room for %d cursors is left", cap(q.cursors))
		}
	}
}
