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

	// Loading the state makes little garbage, so looking for it is wasted.
	loadingPercent = 400
	// The load begins with two collections within busyPause.
	busyPause, stillBusyPause = 100 * time.Millisecond, time.Second
)

// configureRuntime sets what belongs to the whole process. GOMAXPROCS, GOMEMLIMIT
// and GOGC overrule it.
func configureRuntime(memoryLimit int64) {
	if cores := runtime.GOMAXPROCS(0); cores <= fewCores && os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(cores + spareProcessors)
	}
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(max(memoryLimit, minSoftLimit))
	}
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(loadingPercent)
	}
}

// paceCollector takes over once the state is loaded, until ctx ends.
func paceCollector(ctx context.Context, clustered bool) {
	if os.Getenv("GOGC") != "" {
		return
	}
	var headroom uint64 = standaloneHeadroom
	if clustered {
		headroom = clusterHeadroom
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	collected := make(chan struct{}, 1)
	for busy, last := false, time.Now(); ; last = time.Now() {
		percent, pause := 100, busyPause
		if busy {
			metrics.Read(live)
			percent, pause = max(percent, int(100*headroom/max(live[0].Value.Uint64(), 4<<20))), stillBusyPause
		}
		debug.SetGCPercent(percent)
		runtime.AddCleanup(new([32]byte), func(c chan struct{}) { c <- struct{}{} }, collected)
		select {
		case <-ctx.Done():
			return
		case <-collected:
			busy = time.Since(last) < pause
		}
	}
}
