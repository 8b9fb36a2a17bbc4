package spool

import (
	"fmt"
	"os"
	"slices"
	"sync"
	"time"
)

const (
	// blockSize is the unit in which the scratch file is given out and checked.
	blockSize = 16 << 10
	// Free blocks go back to the disk once they are minReturned, after returnDelay.
	// That is slow, and by then the whole file may have gone.
	minReturned = (16 << 20) / blockSize
	returnDelay = time.Second
)

// scratch is a file without a name. It is open only while a block is in use.
type scratch struct {
	dir      string
	diskRoom func() int64

	mu   sync.Mutex
	file *os.File
	// named is set where the system cannot remove a file that is open.
	named  bool
	length uint32 // in blocks
	// The disk has not got free blocks back yet, unlike holes. Of each, the last is given out first.
	free, holes []uint32
	returning   bool
	// allowed is how many more blocks may be given out before the disk is asked again.
	allowed int
}

func (s *scratch) used() int64 { return s.onDisk() - int64(len(s.free))*blockSize }

func (s *scratch) onDisk() int64 { return (int64(s.length) - int64(len(s.holes))) * blockSize }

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
		switch {
		case len(s.free) > 0:
			blocks[i], s.free = pop(s.free)
		case len(s.holes) > 0:
			blocks[i], s.holes = pop(s.holes)
		default:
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
	limit := min((s.diskRoom()+s.onDisk())/2, maxSize)
	spare := (limit - used) / blockSize
	if spare < int64(n) {
		return fmt.Errorf("the scratch file has %d bytes, and may not grow past half of the disk's room above disk-free-limit", used)
	}
	s.allowed = int(min(spare, int64(n+ahead)))
	return nil
}

// give frees blocks, and reorders the slice.
func (s *scratch) give(blocks []uint32) {
	slices.Reverse(blocks)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.free = append(s.free, blocks...)
	s.tidy()
}

// tidy gives the disk what is not in use, in the background. It needs mu.
func (s *scratch) tidy() {
	if s.file != nil && s.used() == 0 {
		go discard(s.file, s.named)
		s.file, s.length, s.free, s.holes, s.allowed = nil, 0, nil, nil, 0
	}
	if len(s.free) >= minReturned && !s.returning {
		s.returning = true
		time.AfterFunc(returnDelay, s.makeHoles)
	}
}

func discard(file *os.File, named bool) {
	_ = file.Close() // nothing in it is needed
	if named {
		_ = os.Remove(file.Name())
	}
}

// makeHoles counts the blocks as used while it works, which keeps the file open.
func (s *scratch) makeHoles() {
	s.mu.Lock()
	file, blocks := s.file, s.free
	s.free = nil
	s.mu.Unlock()
	slices.Sort(blocks)
	for rest := blocks; len(rest) > 0; {
		n := adjacent(rest)
		punchHole(file, int64(rest[0])*blockSize, int64(n)*blockSize)
		rest = rest[n:]
	}
	slices.Reverse(blocks)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.holes, s.returning = append(s.holes, blocks...), false
	s.tidy()
}

func pop(blocks []uint32) (last uint32, rest []uint32) {
	return blocks[len(blocks)-1], blocks[:len(blocks)-1]
}

// adjacent counts the first blocks that follow each other in the file.
func adjacent(blocks []uint32) int {
	n := 1
	for n < len(blocks) && blocks[n] == blocks[n-1]+1 {
		n++
	}
	return n
}
