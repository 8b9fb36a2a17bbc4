package spool

import (
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"sync"
)

var (
	castagnoli   = crc32.MakeTable(crc32.Castagnoli)
	blockBuffers = sync.Pool{New: func() any { return new([blockSize]byte) }}

	errDamaged = errors.New("the scratch file is damaged: a checksum fails")
)

// A Tape is bytes in the scratch file. Many may read it at once, while nobody changes it.
type Tape struct {
	scratch *scratch
	file    *os.File
	blocks  []uint32
	sums    []uint32 // one for each block
	size    int
}

// NewTape returns an empty tape. Call Free when done with it.
func (s *Spool) NewTape() *Tape { return &Tape{scratch: &s.scratch} }

// Len is the number of bytes on the tape.
func (t *Tape) Len() int { return t.size }

// Append adds data. After an error, the tape can only be freed.
func (t *Tape) Append(data []byte) error {
	missing := (t.size+len(data)+blockSize-1)/blockSize - len(t.blocks)
	if missing > 0 {
		blocks, file, err := t.scratch.take(missing)
		if err != nil {
			return err
		}
		t.file, t.blocks = file, append(t.blocks, blocks...)
		t.sums = append(t.sums, make([]uint32, missing)...)
	}
	for len(data) > 0 {
		i, within := t.size/blockSize, t.size%blockSize
		n := min(len(data), adjacent(t.blocks[i:])*blockSize-within)
		if _, err := t.file.WriteAt(data[:n], int64(t.blocks[i])*blockSize+int64(within)); err != nil {
			return fmt.Errorf("the scratch file cannot be written: %w", err)
		}
		t.account(data[:n])
		data = data[n:]
	}
	return nil
}

// account adds what has been written to the size and the checksums.
func (t *Tape) account(data []byte) {
	for len(data) > 0 {
		i := t.size / blockSize
		n := min(len(data), blockSize-t.size%blockSize)
		t.sums[i] = crc32.Update(t.sums[i], castagnoli, data[:n])
		t.size, data = t.size+n, data[n:]
	}
}

// Read fills dst with the bytes from offset on, which the tape must have.
func (t *Tape) Read(dst []byte, offset int) error {
	buffer := blockBuffers.Get().(*[blockSize]byte)
	defer blockBuffers.Put(buffer)
	for len(dst) > 0 {
		i := offset / blockSize
		block := buffer[:min(blockSize, t.size-i*blockSize)]
		if _, err := t.file.ReadAt(block, int64(t.blocks[i])*blockSize); err != nil {
			return fmt.Errorf("the scratch file cannot be read: %w", err)
		}
		if crc32.Checksum(block, castagnoli) != t.sums[i] {
			return errDamaged
		}
		n := copy(dst, block[offset%blockSize:])
		dst, offset = dst[n:], offset+n
	}
	return nil
}

// Free empties the tape.
func (t *Tape) Free() {
	if len(t.blocks) > 0 {
		t.scratch.give(t.blocks)
	}
	*t = Tape{scratch: t.scratch}
}
