package server

import (
	"math"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/tandemq/tandemq/protocol/spool"
)

// minSpoolShare lets a few busy consumers keep their windows in memory on any node.
const minSpoolShare = 8 << 20

// newSpool gives what waits for clients an eighth of the memory in each direction.
// A broker in memory has nowhere else to put it.
func (s *Server) newSpool(fs vfs.FS, dataDir string) *spool.Spool {
	if s.config.InMemory {
		return spool.New(spool.Config{})
	}
	l := s.config.Limits
	return spool.New(spool.Config{
		Dir:         dataDir,
		DiskRoom:    func() int64 { return s.diskRoom(fs, dataDir) },
		Share:       max(l.Memory/8, int64(l.MessageSize), minSpoolShare),
		InputShare:  max(l.Memory/8, int64(l.PartialSize), int64(l.TransactionSize)),
		MessageSize: l.MessageSize,
	})
}

// diskRoom is the free space above the floor. A disk that cannot tell has no floor.
func (s *Server) diskRoom(fs vfs.FS, dataDir string) int64 {
	disk, err := fs.GetDiskUsage(dataDir)
	if err != nil || disk.TotalBytes == 0 {
		return math.MaxInt64 / 2
	}
	return int64(disk.AvailBytes) - s.monitor.Usage().DiskFloor
}
