package spool

import "sync/atomic"

// A Budget is bytes of memory that a node's connections share. Nobody waits for
// it: one that is refused does with less, or uses a Tape.
type Budget struct {
	limit int64
	used  atomic.Int64
}

// Take takes n bytes, if there are so many left.
func (b *Budget) Take(n int) bool {
	for {
		used := b.used.Load()
		if used+int64(n) > b.limit {
			return false
		}
		if b.used.CompareAndSwap(used, used+int64(n)) {
			return true
		}
	}
}

// Give returns bytes that were taken.
func (b *Budget) Give(n int) { b.used.Add(-int64(n)) }
