package server

import (
	"github.com/tandemq/tandemq/cluster"
)

// The caches and the Raft log are smaller where the memory or the disk is small, so
// that they raise no alarm by themselves. What a cache holds may all have to be written.

const (
	minCacheBytes      = 1 << 20
	maxCacheBytes      = 16 << 20
	maxExtraCacheBytes = 64 << 20
	maxReplicaBytes    = 32 << 20
	minDefaultLogSize  = 16 << 20
)

// standaloneCache returns the store's CacheBytes and ExtraCacheBytes.
func standaloneCache(memory, disk int64) (bytes, extra int) {
	return int(max(minCacheBytes, min(maxCacheBytes, memory/8))), int(min(maxExtraCacheBytes, memory/16, disk/16))
}

func replicaCache(memory, disk int64) int {
	return int(max(minCacheBytes, min(maxReplicaBytes, memory/16, disk/32)))
}

// logSize lowers only the default.
func logSize(setting int, disk int64) int {
	if setting != 0 {
		return setting
	}
	return int(max(minDefaultLogSize, min(cluster.DefaultLogSize, disk/8)))
}
