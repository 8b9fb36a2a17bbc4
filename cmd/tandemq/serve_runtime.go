package main

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	// minSoftLimit is what the store needs. Under less, the collector would never rest.
	minSoftLimit = 64 << 20
	// A small heap under load is collected all the time, unless it gets busyHeadroom.
	busyHeadroom    = 32 << 20
	busyCollections = 4
	tuneInterval    = 500 * time.Millisecond
)

// tuneRuntime sets what belongs to the whole process, until ctx ends. GOMEMLIMIT
// and GOGC overrule it.
func tuneRuntime(ctx context.Context, memoryLimit int64) {
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(max(memoryLimit, minSoftLimit))
	}
	if os.Getenv("GOGC") != "" {
		return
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
			next = max(next, int(100*busyHeadroom/live))
		}
		if before = cycles; next != percent {
			percent = next
			debug.SetGCPercent(percent)
		}
	}
}
