package resource

import (
	"math"
	"runtime/debug"
	"runtime/metrics"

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

type memory struct {
	// used counts the heap as the last collection left it, and withGarbage as it is now.
	used, withGarbage int64
	cycles            uint64
}

func measureMemory() memory {
	samples := []metrics.Sample{
		{Name: "/gc/cycles/total:gc-cycles"},
		{Name: "/gc/heap/live:bytes"},
		{Name: "/memory/classes/heap/objects:bytes"},
		{Name: "/memory/classes/total:bytes"},
		{Name: "/memory/classes/heap/unused:bytes"},
		{Name: "/memory/classes/heap/free:bytes"},
		{Name: "/memory/classes/heap/released:bytes"},
	}
	metrics.Read(samples)
	value := func(i int) int64 { return int64(samples[i].Value.Uint64()) }
	inUse := value(3) - value(4) - value(5) - value(6)
	return memory{used: inUse - value(2) + value(1), withGarbage: inUse, cycles: samples[0].Value.Uint64()}
}
