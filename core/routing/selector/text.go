package selector

import (
	"math"
	"math/bits"
	"slices"

	"github.com/tandemq/tandemq/core/routing"
)

const (
	wordBits = 64
	// A character is indexed by its hexadecimal digits.
	digitBits, digitValues = 4, 16
	// blockWords is how many words of places a search takes together.
	blockWords = 32
	// characterWork is the work of decoding and comparing a character, and wordWork of testing a digit at 64 places.
	characterWork, wordWork = 8, 4
)

// longTexts are those that one evaluation has indexed, for all its patterns to share.
type longTexts struct {
	indexes       []*textIndex
	plainSearches int
}

// A textIndex tests a character at 64 places of a text at once. It has a set of places
// for each value of each digit. A set for each character could take a thousand times the room.
type textIndex struct {
	text           string
	bytewise       bool
	length, digits int
	places         [][]uint64
}

func (t *longTexts) index(text string, bytewise bool, meter *routing.Meter) *textIndex {
	meter.Work += characterWork * routing.Work(len(t.indexes))
	for _, x := range t.indexes {
		if x.bytewise == bytewise && x.text == text {
			return x
		}
	}
	list := characters(text, bytewise)
	x := &textIndex{text: text, bytewise: bytewise, length: len(list)}
	x.digits = bits.Len32(uint32(slices.Max(list)))/digitBits + 1
	words := len(list)/wordBits + 2 // a test reads two
	x.places = slices.Collect(slices.Chunk(make([]uint64, x.digits*digitValues*words), words))
	for word := 0; word*wordBits < len(list); word++ {
		x.fill(word, list[word*wordBits:min((word+1)*wordBits, len(list))])
	}
	meter.Work += characterWork * routing.Work(x.digits*len(list))
	t.indexes = append(t.indexes, x)
	return x
}

func digitOf(r rune, digit int) int { return int(r>>(digit*digitBits)) & (digitValues - 1) }

// fill sets one word of every set of places.
func (x *textIndex) fill(word int, characters []rune) {
	for digit := range x.digits {
		var byValue [digitValues]uint64
		bit := uint64(1)
		for _, r := range characters {
			byValue[digitOf(r, digit)] |= bit
			bit <<= 1
		}
		for value, places := range byValue {
			x.places[digit*digitValues+value][word] = places
		}
	}
}

// narrow keeps the bits of starts whose places, counted from an offset, have the
// character r. It reports whether any is left.
func (x *textIndex) narrow(starts []uint64, r rune, offset int) bool {
	if r>>(x.digits*digitBits) != 0 {
		return false
	}
	var left uint64
	word, shift := offset/wordBits, uint(offset)%wordBits
	for digit := range x.digits {
		places := x.places[digit*digitValues+digitOf(r, digit)][word:]
		low := places[0]
		left = 0
		for i, high := range places[1:][:len(starts)] {
			starts[i] &= low>>shift | high<<1<<(wordBits-1-shift)
			left |= starts[i]
			low = high
		}
		if left == 0 {
			break
		}
	}
	return left != 0
}

// after finds the first place where a part fits between from and to, and returns its end.
func (x *textIndex) after(part []rune, from, to int, meter *routing.Meter) (end int, ok bool) {
	var block [blockWords]uint64
	// Each block's tests go round the part backwards, from the character that ruled out
	// the last block. Whatever spoiled those places most likely spoils these too.
	next := 0
	for ; from+len(part) <= to; from += blockWords * wordBits {
		starts := firstBits(block[:], to-len(part)-from+1)
		possible := true
		for range part {
			meter.Work += characterWork
			if r := part[next]; r != anyCharacter {
				meter.Work += wordWork * routing.Work(x.digits*len(starts))
				possible = x.narrow(starts, r, from+next)
			}
			if !possible {
				break
			}
			if next == 0 {
				next = len(part)
			}
			next--
		}
		if possible {
			word := slices.IndexFunc(starts, func(word uint64) bool { return word != 0 })
			return from + word*wordBits + bits.TrailingZeros64(starts[word]) + len(part), true
		}
	}
	return 0, false
}

// firstBits sets the first n bits of a block, or all that it has, and returns their words.
func firstBits(block []uint64, n int) []uint64 {
	block = block[:min((n+wordBits-1)/wordBits, len(block))]
	for i := range block {
		block[i] = math.MaxUint64
	}
	block[len(block)-1] >>= max(len(block)*wordBits-n, 0)
	return block
}
