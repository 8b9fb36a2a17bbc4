//go:build !linux

package spool

import "os"

// punchHole does nothing here: the room goes back to the disk with the whole file.
func punchHole(*os.File, int64, int64) {}
