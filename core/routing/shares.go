package routing

import "math/bits"

// Shares divides hashes among items in proportion to their weights, by rendezvous
// hashing: a new item takes hashes only for itself, and one that leaves gives up
// only its own. Picking costs a few nanoseconds for each item.
type Shares[T comparable] struct {
	weights Set[uint32]
	holders Keyed[uint32, shareholder[T]]
	count   int
}

type shareholder[T comparable] struct {
	seed uint64
	item T
}

// Add gives item a share. Its id must be unique, and its weight above zero.
func (s *Shares[T]) Add(id uint64, weight uint32, item T) {
	s.count++
	s.weights.Add(weight)
	s.holders.Add(weight, shareholder[T]{mix(id), item})
}

// Remove undoes the Add with the same arguments.
func (s *Shares[T]) Remove(id uint64, weight uint32, item T) {
	s.count--
	s.holders.Remove(weight, shareholder[T]{mix(id), item})
	if len(s.holders.Get(weight)) == 0 {
		s.weights.Remove(weight)
	}
}

// PickWork is what each Pick costs.
func (s *Shares[T]) PickWork() Work {
	const draw = Visit / 8
	return draw*Work(s.count) + 4*Visit*Work(s.weights.Len())
}

// Pick returns the item that owns hash, or false if there are no items.
func (s *Shares[T]) Pick(hash uint64) (winner T, ok bool) {
	if s.weights.Len() == 1 {
		winner, _ = s.highestDraw(s.weights.Items()[0], hash)
		return winner, true
	}
	// The least of -log(draw)/weight wins. Cross-multiplying keeps it in integers.
	var bestLog, bestWeight uint64
	for _, w := range s.weights.Items() {
		item, draw := s.highestDraw(w, hash)
		log, weight := negativeLog2(draw), uint64(w)
		mine, theirs := log*bestWeight, bestLog*weight
		if !ok || mine < theirs || mine == theirs && weight > bestWeight {
			winner, bestLog, bestWeight, ok = item, log, weight, true
		}
	}
	return winner, ok
}

// highestDraw finds the winner among items of one weight. Their draws never tie.
func (s *Shares[T]) highestDraw(weight uint32, hash uint64) (winner T, highest uint64) {
	for _, holder := range s.holders.Get(weight) {
		if draw := mix(hash ^ holder.seed); draw >= highest {
			winner, highest = holder.item, draw
		}
	}
	return winner, highest
}

// logFraction leaves a logarithm within 32 bits, so that times a weight it fits 64.
const logFraction = 25

// negativeLog2 returns -log2(x / 2^64) in fixed point. Floating point would not
// give the same last bit on every processor.
func negativeLog2(x uint64) uint64 {
	x |= 1
	zeros := bits.LeadingZeros64(x)
	x <<= zeros
	var fraction uint64
	for range logFraction {
		x, _ = bits.Mul64(x, x)
		bit := x >> 63
		fraction = fraction<<1 | bit
		x <<= 1 - bit
	}
	return uint64(zeros+1)<<logFraction - fraction
}
