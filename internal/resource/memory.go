package resource

import (
	"math"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

// unknownMemory is the budget where the system does not tell its size.
const unknownMemory = 1 << 30

// DefaultMemoryLimit is the least of 60% of the machine's memory, 80% of the
// container's, and GOMEMLIMIT.
func DefaultMemoryLimit() int64 {
	machine, _ := memlimit.FromSystem()
	container, _ := memlimit.FromCgroup() // 0 outside of one
	return memoryLimit(machine, container, debug.SetMemoryLimit(-1))
}

func memoryLimit(machine, container uint64, runtimeLimit int64) int64 {
	limit := uint64(runtimeLimit)
	for _, share := range []uint64{machine / 10 * 6, container / 10 * 8} {
		if share > 0 {
			limit = min(limit, share)
		}
	}
	if limit == math.MaxInt64 {
		return unknownMemory
	}
	return int64(limit)
}

// memoryUsed is what the process held at the last collection, without garbage.
func memoryUsed() int64 {
	samples := []metrics.Sample{
		{Name: "/gc/heap/live:bytes"},
		{Name: "/memory/classes/total:bytes"},
		{Name: "/memory/classes/heap/objects:bytes"},
		{Name: "/memory/classes/heap/unused:bytes"},
		{Name: "/memory/classes/heap/free:bytes"},
		{Name: "/memory/classes/heap/released:bytes"},
	}
	metrics.Read(samples)
	used := samples[0].Value.Uint64() + samples[1].Value.Uint64()
	for _, heap := range samples[2:] {
		used -= heap.Value.Uint64()
	}
	return int64(used)
}

// A collector runs collections, which a broker that takes no messages would not
// get to by itself. They take at most a twentieth of the time.
type collector struct{ next time.Time }

func (c *collector) run() {
	if start := time.Now(); start.After(c.next) {
		runtime.GC()
		c.next = start.Add(max(time.Second, 20*time.Since(start)))
	}
}
