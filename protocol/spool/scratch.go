package spool

import (
	"fmt"
	"os"
	"slices"
	"sync"
)

// blockSize is the unit in which the scratch file is given out and checked.
const blockSize = 16 << 10

// scratch is a file without a name. It is open only while a block is in use.
type scratch struct {
	dir      string
	diskRoom func() int64

	mu   sync.Mutex
	file *os.File
	// named is set where the system cannot remove a file that is open.
	named  bool
	length uint32   // in blocks
	free   []uint32 // the last is given out first
	// allowed is how many more blocks may be given out before the disk is asked again.
	allowed int
}

func (s *scratch) used() int64 { return (int64(s.length) - int64(len(s.free))) * blockSize }

func (s *scratch) size() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.used()
}

// take returns n blocks, and the file that they are in.
func (s *scratch) take(n int) ([]uint32, *os.File, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if n > s.allowed {
		if err := s.allow(n); err != nil {
			return nil, nil, err
		}
	}
	if s.file == nil {
		file, err := os.CreateTemp(s.dir, "scratch-")
		if err != nil {
			return nil, nil, fmt.Errorf("a scratch file cannot be made: %w", err)
		}
		s.file, s.named = file, os.Remove(file.Name()) != nil
	}
	s.allowed -= n
	blocks := make([]uint32, n)
	for i := range blocks {
		if last := len(s.free) - 1; last >= 0 {
			blocks[i], s.free = s.free[last], s.free[:last]
		} else {
			blocks[i] = s.length
			s.length++
		}
	}
	return blocks, s.file, nil
}

// allow asks the disk for n blocks or more. The file leaves the store as much
// room as it takes itself, so it never raises the disk's alarm.
func (s *scratch) allow(n int) error {
	const ahead, maxSize = 64, 1 << 40
	used := s.used()
	limit := min((s.diskRoom()+used)/2, maxSize)
	spare := (limit - used) / blockSize
	if spare < int64(n) {
		return fmt.Errorf("the scratch file has %d bytes, and may not grow past half of the disk's room above disk-free-limit", used)
	}
	s.allowed = int(min(spare, int64(n+ahead)))
	return nil
}

// give frees blocks of the file, and reorders the slice.
func (s *scratch) give(blocks []uint32, file *os.File) {
	slices.Sort(blocks)
	for rest := blocks; len(rest) > 0; {
		n := adjacent(rest)
		punchHole(file, int64(rest[0])*blockSize, int64(n)*blockSize)
		rest = rest[n:]
	}
	slices.Reverse(blocks)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.free = append(s.free, blocks...)
	if s.used() > 0 {
		return
	}
	_ = s.file.Close() // nothing in it is needed
	if s.named {
		_ = os.Remove(s.file.Name())
	}
	s.file, s.length, s.free, s.allowed = nil, 0, nil, 0
}

// adjacent counts the first blocks that follow each other in the file.
func adjacent(blocks []uint32) int {
	n := 1
	for n < len(blocks) && blocks[n] == blocks[n-1]+1 {
		n++
	}
	return n
}
