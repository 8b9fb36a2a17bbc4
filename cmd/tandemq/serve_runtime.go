package main

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	// minSoftLimit is what the store needs. Under less, the collector would never rest.
	minSoftLimit = 64 << 20
	// A small heap under load is collected all the time, unless it gets headroom.
	// A cluster's node makes more garbage of each message.
	standaloneHeadroom, clusterHeadroom = 40 << 20, 80 << 20
	// A goroutine that waits for a sync keeps its processor for a while. With few
	// cores that stalls the rest, so there are spare ones.
	fewCores, spareProcessors = 4, 2

	busyCollections = 4
	tuneInterval    = 500 * time.Millisecond
)

// tuneRuntime sets what belongs to the whole process, until ctx ends. GOMAXPROCS,
// GOMEMLIMIT and GOGC overrule it.
func tuneRuntime(ctx context.Context, memoryLimit int64, clustered bool) {
	if cores := runtime.GOMAXPROCS(0); cores <= fewCores && os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(cores + spareProcessors)
	}
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(max(memoryLimit, minSoftLimit))
	}
	if os.Getenv("GOGC") != "" {
		return
	}
	var headroom uint64 = standaloneHeadroom
	if clustered {
		headroom = clusterHeadroom
	}
	ticker := time.NewTicker(tuneInterval)
	defer ticker.Stop()
	samples := []metrics.Sample{{Name: "/gc/cycles/automatic:gc-cycles"}, {Name: "/gc/heap/live:bytes"}}
	for before, percent := uint64(0), 100; ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		metrics.Read(samples)
		cycles, live := samples[0].Value.Uint64(), max(samples[1].Value.Uint64(), 4<<20)
		next := 100
		if cycles-before >= busyCollections || percent > 100 && cycles > before {
			next = max(next, int(100*headroom/live))
		}
		if before = cycles; next != percent {
			percent = next
			debug.SetGCPercent(percent)
		}
	}
}
