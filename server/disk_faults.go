//go:build faults

package server

import (
	"os"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
)

// disk lets a test stall a real process: every write and sync waits while the
// file that TANDEMQ_FAULT_STALL_FILE names exists.
func disk() vfs.FS {
	marker := os.Getenv("TANDEMQ_FAULT_STALL_FILE")
	if marker == "" {
		return vfs.Default
	}
	return errorfs.Wrap(vfs.Default, errorfs.InjectorFunc(func(op errorfs.Op) error {
		for op.Kind.ReadOrWrite() == errorfs.OpIsWrite && exists(marker) {
			time.Sleep(5 * time.Millisecond)
		}
		return nil
	}))
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}
