//go:build !faults

package server

import "github.com/cockroachdb/pebble/v2/vfs"

func disk() vfs.FS { return vfs.Default }
