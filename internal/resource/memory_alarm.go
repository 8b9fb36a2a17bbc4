package resource

import "time"

const (
	// Tenths of the memory limit. The rest is for garbage, and for what is on its way.
	memoryHigh, memoryLow = 8, 7
	// After settleCollections between the two, what is left is taken to be there for good.
	settleCollections = 3
	// A heap above a quarter of the limit is collected once nothing else has done so for idleTime.
	idleTime = 10 * time.Second
	// idleGarbage shows that something has happened since the last such collection.
	idleGarbage = 1 << 20
)

// A memoryAlarm decides when memory is low. It goes by what a fresh collection has
// left, so that garbage neither raises it nor keeps it on.
type memoryAlarm struct {
	limit      int64
	measure    func() memory
	collect    func()
	dropCaches func()

	raised bool
	heap   memory
	// collected is the heap after the alarm's own last collection, and lastCycle when any was last seen.
	collected   memory
	lastCycle   time.Time
	collections chore
	settled     int // collections in a row that have ended below memoryHigh
}

// look measures, and returns the time until the next look.
func (a *memoryAlarm) look() time.Duration {
	high := a.limit / 10 * memoryHigh
	before := a.heap
	a.heap = a.measure()
	if a.heap.cycles != before.cycles {
		a.lastCycle = time.Now()
	}
	switch {
	case a.raised:
		a.collections.do(a.relieve)
		a.raised = a.heap.used >= a.limit/10*memoryLow && a.settled < settleCollections
	case a.heap.used > high:
		// A collection under load counts as alive all that was made while it ran.
		// Above the limit itself, there is no time to check.
		if a.heap.used <= a.limit {
			a.collectNow()
		}
		a.raised, a.settled = a.heap.used > high, 0
	case a.heap.cycles == before.cycles && a.heap.withGarbage > high, a.isIdleAndLarge():
		// Unless collections run by themselves, what has come or gone since the last one is unknown.
		a.collections.do(a.collectNow)
	}
	if a.raised {
		return alarmPause
	}
	return pauseFor(high - a.heap.used)
}

func (a *memoryAlarm) isIdleAndLarge() bool {
	changed := a.heap.cycles != a.collected.cycles || a.heap.withGarbage > a.collected.withGarbage+idleGarbage
	return changed && a.heap.withGarbage > a.limit/4 && time.Since(a.lastCycle) > idleTime
}

func (a *memoryAlarm) collectNow() {
	a.collect()
	a.heap = a.measure()
	a.collected, a.lastCycle = a.heap, time.Now()
}

// relieve frees what a node that takes no messages would not get to by itself.
func (a *memoryAlarm) relieve() {
	a.dropCaches()
	a.collectNow()
	a.settled++
	if a.heap.used > a.limit/10*memoryHigh {
		a.settled = 0
	}
}
