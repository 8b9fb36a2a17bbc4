package frozen

import (
	"cmp"
	"slices"
	"unicode/utf8"
)

// A runeRange is the code points from first to last, both included.
type runeRange struct{ first, last rune }

// A runeSet lists, in rising order, the code points at which membership changes.
// So the letters A to Z are {'A', 'Z' + 1}.
type runeSet []rune

// setOf returns the union of ranges, which it sorts in place.
func setOf(ranges []runeRange) runeSet {
	slices.SortStableFunc(ranges, func(a, b runeRange) int { return cmp.Compare(a.first, b.first) })
	var set runeSet
	for _, r := range ranges {
		if end := len(set) - 1; end >= 0 && r.first <= set[end] {
			set[end] = max(set[end], r.last+1)
		} else {
			set = append(set, r.first, r.last+1)
		}
	}
	return set
}

func (s runeSet) has(r rune) bool {
	changes, found := slices.BinarySearch(s, r)
	if found {
		changes++
	}
	return changes%2 == 1
}

func (s runeSet) ranges() []runeRange {
	ranges := make([]runeRange, 0, len(s)/2)
	for i := 0; i < len(s); i += 2 {
		if s[i] < s[i+1] {
			ranges = append(ranges, runeRange{s[i], s[i+1] - 1})
		}
	}
	return ranges
}

// complement returns the code points that are in none of the ranges.
func complement(ranges []runeRange) []runeRange {
	return slices.Concat(runeSet{0}, setOf(ranges), runeSet{utf8.MaxRune + 1}).ranges()
}
