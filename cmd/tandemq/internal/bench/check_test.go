package bench

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func TestEveryFlippedBitAndEveryCutIsDamage(t *testing.T) {
	n, want := newNoise(), stamp{publisher: math.MaxUint16, number: maxNumber - 1, sent: time.Hour}
	for _, size := range []int{stampSize, 100} {
		body := make([]byte, size)
		n.write(body, want)
		if got, intact := n.read(body); got != want || !intact {
			t.Fatalf("got %+v, %v", got, intact)
		}
		for bit := range size * 8 {
			damaged := slices.Clone(body)
			damaged[bit/8] ^= 1 << (bit % 8)
			_, flipped := n.read(damaged)
			if _, cut := n.read(body[:bit/8]); flipped || cut {
				t.Errorf("%d bytes pass with bit %d flipped (%v), or cut there (%v)", size, bit, flipped, cut)
			}
		}
	}
}

func TestConsumersOfOneQueueShareItsRecord(t *testing.T) {
	q := &queue{flows: map[uint16]*flow{0: {}}}
	a, b := newChecker(q, nil), newChecker(q, nil)
	give := func(c *checker, publisher uint16, number uint64) {
		c.batch = append(c.batch, stamp{publisher: publisher, number: number})
		check(t, c.record(0))
	}
	for number := uint64(0); number < 100_000; number += 2 {
		give(b, 0, number+1) // two consumers have no order between them
		give(a, 0, number)
	}
	if f := q.flows[0]; a.faults != (Faults{}) || b.faults != (Faults{}) || f.gaps() != 0 || len(f.seen) > 16 {
		t.Fatalf("got %+v and %+v, with %d gaps in %d words", a.faults, b.faults, f.gaps(), len(f.seen))
	}
	give(a, 0, 1)
	give(a, 0, 99_999)
	give(a, 0, 100_003)
	give(a, 1, 0)
	if want := (Faults{Repeated: 2, Misrouted: 1}); a.faults != want || q.flows[0].gaps() != 3 {
		t.Errorf("got %+v and %d gaps", a.faults, q.flows[0].gaps())
	}
}

func TestConfirmsMayOvertakeEachOther(t *testing.T) {
	p := &publisher{plan: &Plan{Confirms: 4}, quota: 100, unconfirmed: make([]time.Duration, 4), room: newSignal()}
	p.sent.Store(4)
	for _, step := range []struct{ first, last, confirmed, limit uint64 }{{2, 2, 1, 4}, {0, 0, 2, 5}, {0, 3, 4, 8}} {
		check(t, p.confirm(step.first, step.last, 1))
		if p.confirmed.Load() != step.confirmed || p.limit() != step.limit {
			t.Errorf("%+v: %d are confirmed, and the limit is %d", step, p.confirmed.Load(), p.limit())
		}
	}
	wantError(t, p.confirm(4, 4, 1), "awaits no confirm")
}

func TestQuantilesAreWithinOnePercent(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var halves [2]histogram
	times := make([]time.Duration, 10_000)
	for i := range times {
		times[i] = time.Duration(math.Exp2(random.Float64() * 48))
		halves[i%2].add(times[i])
	}
	halves[0].merge(&halves[1])
	slices.Sort(times)
	for _, share := range []float64{0.01, 0.125, 0.5, 0.9, 0.999, 1} {
		got, want := halves[0].quantile(share), times[int(math.Ceil(share*float64(len(times))))-1]
		if (got - want).Abs() > want/100 {
			t.Errorf("quantile %v is %v, want %v", share, got, want)
		}
	}
}
