package storage

import (
	"math"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// sizes are the bytes in which a store uses its disk. They are smaller on a small disk,
// so that little of it must be kept free for the store's own work.
type sizes struct {
	// segment is one file of the journal, and replay bounds the whole journal, and so
	// the work of a start after a crash.
	segment, replay int
	// table is one of Pebble's newest files, and baseLevel is all that those are merged into.
	table, baseLevel int
	// batch is the most that is written as one batch. More is ingested.
	batch int
	// compaction is the room that is kept for rewriting older tables.
	compaction int
}

func sizesFor(disk vfs.FS, dir string) sizes {
	const least = 128 << 20
	total := max(DiskSize(disk, dir), least)
	share := func(parts, most int64) int { return int(min(total/parts, most)) }
	segment := share(64, 16<<20)
	return sizes{
		segment:    segment,
		replay:     6 * segment,
		table:      share(256, 8<<20),
		baseLevel:  share(32, 64<<20),
		batch:      share(8, 64<<20),
		compaction: share(8, 1<<30),
	}
}

// DiskSize returns the bytes of the disk that holds dir, or will hold it. A disk
// that does not tell counts as endless.
func DiskSize(disk vfs.FS, dir string) int64 {
	for {
		usage, err := disk.GetDiskUsage(dir)
		if err == nil && usage.TotalBytes > 0 {
			return int64(min(usage.TotalBytes, math.MaxInt64))
		}
		if disk.PathDir(dir) == dir {
			return math.MaxInt64
		}
		dir = disk.PathDir(dir)
	}
}

// A typicalSize follows the largest of the latest values, or is 0 if there has been none.
type typicalSize int

func (t *typicalSize) add(size int) { *t = max(typicalSize(size), *t-*t/16, 1) }

// estimate guesses the size of a value that was not read. With nothing to go by it
// returns unknown, once.
func (t *typicalSize) estimate(unknown int) int {
	if *t == 0 {
		t.add(0)
		return unknown
	}
	return int(*t)
}
