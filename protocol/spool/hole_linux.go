package spool

import (
	"os"

	"golang.org/x/sys/unix"
)

// punchHole gives a part of a file back to the disk. Where that fails, the part
// is used again, and goes back with the whole file.
func punchHole(file *os.File, offset, size int64) {
	_ = unix.Fallocate(int(file.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, offset, size)
}
