package resource

import (
	"testing"
	"testing/synctest"
	"time"
)

// A fakeHeap is in hundredths of its limit.
type fakeHeap struct {
	alive, cached, garbage int64
	// marked is what the last collection took to be alive.
	marked int64
	cycles uint64
}

const hundredth = 10 << 20

func (h *fakeHeap) alarm() *memoryAlarm {
	return &memoryAlarm{
		limit: 100 * hundredth,
		measure: func() memory {
			return memory{used: h.marked * hundredth, withGarbage: (h.alive + h.cached + h.garbage) * hundredth, cycles: h.cycles}
		},
		collect: func() {
			h.marked, h.garbage = h.alive+h.cached, 0
			h.cycles++
		},
		dropCaches: func() { h.cached = 0 },
	}
}

func TestOnlyWhatIsAliveKeepsTheMemoryAlarmOn(t *testing.T) {
	for name, c := range map[string]struct {
		heap fakeHeap
		// later is alive from the fifth second on.
		later           int64
		rises, isOnLast bool
	}{
		"garbage":                       {fakeHeap{alive: 30, garbage: 60, marked: 30}, 30, false, false},
		"garbage that was marked":       {fakeHeap{alive: 30, garbage: 60, marked: 90}, 30, false, false},
		"caches":                        {fakeHeap{alive: 60, cached: 25}, 60, true, false},
		"a cause that goes":             {fakeHeap{alive: 90}, 30, true, false},
		"a baseline between thresholds": {fakeHeap{alive: 90}, 75, true, false},
		"a cause that stays":            {fakeHeap{alive: 90}, 85, true, true},
		"a cause below the threshold":   {fakeHeap{alive: 70, marked: 70}, 10, false, false},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				h := &c.heap
				a, rose := h.alarm(), false
				for start := time.Now(); time.Since(start) < 30*time.Second; {
					if time.Since(start) > 5*time.Second && h.alive != c.later {
						h.alive, h.garbage = c.later, h.alive-c.later
						h.cycles++ // this collection came too soon to see it
					}
					time.Sleep(a.look())
					rose = rose || a.raised
				}
				if rose != c.rises || a.raised != c.isOnLast || a.heap.used != c.later*hundredth {
					t.Errorf("it rose: %v, and is on: %v, with %d%% used", rose, a.raised, a.heap.used/hundredth)
				}
				if !c.isOnLast && h.cycles > 12 {
					t.Errorf("there were %d collections", h.cycles)
				}
			})
		})
	}
}

func TestRoomIsFreedAfterABurstAndAtLastAfterATrickle(t *testing.T) {
	var p reclaimPlan
	for period, want := range []bool{false, false, false, true, false} {
		if got := p.isDue(int64(min(period, 2)) * worthBytes); got != want {
			t.Fatalf("period %d of a burst: got %v", period, got)
		}
	}
	for period := 1; period <= 3*maxPeriods; period++ {
		if got := p.isDue(2*worthBytes + 1); got != (period == maxPeriods) {
			t.Fatalf("period %d of a trickle: got %v", period, got)
		}
	}
}
