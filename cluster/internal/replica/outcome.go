package replica

import (
	"encoding/binary"
	"sync"

	"github.com/cespare/xxhash/v2"
	"github.com/hashicorp/raft"
)

// Entries are hashed in blocks, each for itself, so that replicas which started
// at different indexes can compare. Block n has the indexes from n*BlockSize on.
const (
	BlockSize = 16
	// KeptBlocks bounds the memory, and lasts for seconds at the highest rate of entries.
	KeptBlocks = 8192
)

// Outcomes are the hashes of what a run of blocks did to the machine.
type Outcomes struct {
	First uint64
	Sums  []uint64
}

// End is the block after the last.
func (o Outcomes) End() uint64 { return o.First + uint64(len(o.Sums)) }

// outcomes keeps the latest blocks that were applied from their start to their end.
type outcomes struct {
	// sum is of the open block, and belongs to whoever applies.
	sum uint64

	mu sync.Mutex
	// The blocks from first up to open are whole, if first is the lower.
	first, open uint64
	ring        [KeptBlocks]uint64
}

// restart follows the loading of a state that has the entries up to applied.
func (o *outcomes) restart(applied uint64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.first = applied/BlockSize + 1
	o.open, o.sum = applied/BlockSize, 0
}

// add takes the outcome of a command's entry. Raft's own entries are left out,
// since only a replay shows them to the replica.
func (o *outcomes) add(e *raft.Log, outcome uint64) {
	if block := e.Index / BlockSize; block != o.open {
		o.advance(block)
	}
	var fields [40]byte
	for i, n := range [...]uint64{o.sum, e.Index, e.Term, uint64(len(e.Data)), outcome} {
		binary.LittleEndian.PutUint64(fields[8*i:], n)
	}
	o.sum = xxhash.Sum64(fields[:])
}

func (o *outcomes) advance(block uint64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.ring[o.open%KeptBlocks] = o.sum
	if block > o.open+1 { // whole blocks had no command, as after a recovery
		o.first = max(o.first, block)
	}
	o.open, o.sum = block, 0
	o.first = max(o.first, block-min(block, KeptBlocks))
}

// Outcomes returns the blocks that are kept, from one on. It does not wait for the replica.
func (r *Replica) Outcomes(from uint64) Outcomes {
	o := &r.outcomes
	o.mu.Lock()
	defer o.mu.Unlock()
	found := Outcomes{First: max(from, o.first)}
	for block := found.First; block < o.open; block++ {
		found.Sums = append(found.Sums, o.ring[block%KeptBlocks])
	}
	return found
}
