package queue

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/level"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
)

var grouped = message.Field{Name: "x-message-groups", Value: true}

func (q loneQueue) listBacklog() []storedGroup {
	if q.groups.backlog == nil {
		return nil
	}
	return q.groups.backlog.list()
}

// plainNextSetAside is the first release's search. It also returns the backlog that it leaves.
func (q loneQueue) plainNextSetAside(t Taker) (best Item, left []storedGroup) {
	for _, g := range q.listBacklog() {
		for q.groups.byName.Get(g.name).allows(t) && len(g.positions) > 0 && (best.stored == nil || g.positions[0].Place() < best.Place()) {
			if it, ok := q.findReady(g.positions[0]); ok {
				best = it
				best.Group = g.name
				break
			}
			g.positions = g.positions[1:]
		}
		if len(g.positions) > 0 {
			left = append(left, g)
		}
	}
	return best, left
}

// reloadBacklog does to the backlog what a replica's restart does.
func (q loneQueue) reloadBacklog(t *testing.T) {
	encoded := codec.Encode(q.walkBacklog)
	for _, stored := range q.listBacklog() {
		q.groups.byName.Get(stored.name).aside = nil
	}
	q.groups.backlog = nil
	if err := codec.Decode(encoded, q.walkBacklog); err != nil {
		t.Fatal(err)
	}
}

// checkNoneIsStale checks that the backlog has just the ready messages that searches have passed.
func (q loneQueue) checkNoneIsStale(t *testing.T) {
	passed := 0
	for it, ok := q.ReadyFrom(0); ok; it, ok = q.ReadyFrom(it.Place() + 1) {
		if l := q.laneOf(it.Position); it.Seq() < max(l.frontier, l.head) {
			passed++
		}
	}
	if aside, records := q.groups.backlog.len(), q.countRecords(store.Aside); aside != passed || records != passed {
		t.Fatalf("searches have passed %d messages, but %d are set aside, in %d records", passed, aside, records)
	}
}

func TestGroupsAgreeWithAPlainSearch(t *testing.T) {
	for seed := range uint64(40) {
		rng, at := rand.New(rand.NewPCG(seed, 0)), level.Level(1+seed%4/3)
		q := newLoneQueue(t, at, grouped, message.Field{Name: "x-max-priority", Value: int8(1)},
			message.Field{Name: "x-delayed-retry-type", Value: "failed"}, message.Field{Name: "x-delayed-retry-min", Value: int8(20)})
		anyGroup := func() string { return strings.TrimPrefix(strconv.Itoa(rng.IntN(3+int(seed))), "0") }
		var held []Held
		for step := range 1500 {
			q.env.Now, q.env.Steps = message.Millis(step), 1000
			q.EndWaits()
			switch n, taker := rng.IntN(100), Taker(1+rng.IntN(3)); {
			case n < 30:
				q.publish(anyGroup(), uint8(rng.IntN(2)))
			case n < 65:
				want, wantLeft := q.plainNextSetAside(taker)
				got, _ := q.nextSetAside(taker)
				if left := q.listBacklog(); got.Held != want.Held || !reflect.DeepEqual(left, wantLeft) {
					t.Fatalf("seed %d, step %d: found %v and left %v, want %v and %v", seed, step, got.Held, left, want.Held, wantLeft)
				}
				if h, ok := q.take(taker, nil); ok {
					held = append(held, h)
				}
			case n < 70: // as by an expiry, or by a consumer with a filter
				it, ok := q.ReadyFrom(position(uint8(rng.IntN(2)), uint64(rng.IntN(1+step/6))).Place())
				if ok && n < 67 {
					q.Drop(&it)
				} else if ok {
					it.Group = q.groupOf(&it)
					q.Take(&it, taker)
					held = append(held, it.Held)
				}
			case n < 71:
				q.reloadBacklog(t)
			case len(held) > 0:
				i := rng.IntN(len(held))
				switch {
				case n < 80:
					q.Remove(&held[i])
				case n < 85:
					q.Requeue(held[i], Attempt{Annotations: message.Table{{Name: groupHeader, Value: anyGroup()}}})
				default:
					q.Requeue(held[i], Attempt{Failed: n < 88})
				}
				held = slices.Delete(held, i, i+1)
			}
			if at > level.First && step%20 == 0 {
				q.checkNoneIsStale(t)
			}
		}
	}
}

func (n *groupNode) depth() int {
	if n == nil {
		return 0
	}
	return 1 + max(n.left.depth(), n.right.depth())
}

func TestGroupsCostTheSameForEachMessage(t *testing.T) {
	for _, at := range []level.Level{level.First, level.Second} {
		for _, shape := range []struct {
			name           string
			perGroup       int
			takers         int
			requeueReverse bool
		}{
			{"many groups", 1, 1, false}, {"many groups in reverse", 1, 1, true},
			{"one group in reverse", 1 << 30, 1, true}, {"many takers", 4, 50, true},
		} {
			for _, size := range []int{1000, 10_000} {
				name := fmt.Sprintf("level %d, %s, %d messages", at, shape.name, size)
				q := newLoneQueue(t, at, grouped)
				for i := range size {
					q.publish(strconv.Itoa(i%max(size/shape.perGroup, 1)), 0)
				}
				held := q.takeAll(1, nil)
				if shape.requeueReverse {
					slices.Reverse(held)
				}
				for _, h := range held {
					q.Requeue(h, Attempt{})
				}
				if depth := q.groups.backlog.trees.Get(nobody).depth(); depth > 50 {
					t.Errorf("%s: the tree is %d deep", name, depth)
				}
				q.reloadBacklog(t)
				q.counts.finds, held = 0, nil
				for i := 0; len(held) < size; i++ {
					if h, ok := q.take(Taker(2+i%shape.takers), nil); ok {
						held = append(held, h)
					}
				}
				if q.counts.finds > 6*size {
					t.Errorf("%s: messages were looked for %d times", name, q.counts.finds)
				}
				for _, h := range held {
					q.Remove(&h)
				}
				q.takeAll(1, nil)
				if q.groups.byName.Len() > 0 || q.groups.backlog != nil || q.countRecords(store.Aside) > 0 {
					t.Errorf("%s: groups are left behind", name)
				}
			}
		}
	}
}

func TestBacklogIsNotPartOfTheState(t *testing.T) {
	for _, end := range []func(*Queue){func(q *Queue) { q.Purge() }, func(q *Queue) { q.Delete() }} {
		q := newLoneQueue(t, level.Second, grouped)
		for range 5000 {
			q.publish("busy", 0)
		}
		q.take(1, nil)
		q.take(2, nil)
		if aside, size := q.groups.backlog.len(), len(codec.Encode(q.Walk)); aside != 4999 || size > 100 {
			t.Errorf("with %d messages set aside the state takes %d bytes", aside, size)
		}
		end(q.Queue)
		for q.env.Sweeping() {
			q.env.Steps = 1000
			q.env.Sweep()
		}
		if left := q.countRecords(store.Aside); left > 0 {
			t.Errorf("%d records are left", left)
		}
	}
}

func TestLongNamesOfGroups(t *testing.T) {
	q := newLoneQueue(t, level.First, grouped)
	old, other := strings.Repeat("g", 100_000)+"1", strings.Repeat("g", 100_000)+"2"
	for _, name := range []string{old, old, other, other} {
		q.publish(name, 0)
	}
	if h, _ := q.take(1, nil); h.Group != old {
		t.Error("the first level does not keep the name")
	}
	q.env.Rules = level.Second.Rules()
	second := q.takeAll(2, nil)
	if len(second) != 2 || second[0].Seq() != 2 || len(second[0].Group) > maxGroupName {
		t.Fatalf("the second taker got %d messages, want the other group's two under a short name", len(second))
	}
	q.publish(other, 0)
	if first := q.takeAll(1, nil); len(first) != 1 || first[0].Seq() != 1 {
		t.Errorf("the first taker got %d messages, want the rest of its own group", len(first))
	}
	if spent := q.env.Rules.Steps - q.env.Steps; spent < len(other)>>10 {
		t.Errorf("reading %d bytes cost %d steps", len(other), spent)
	}
}
