// Package frozen classifies characters and reads regular expressions as Go 1.26 does,
// with Unicode 15.0.0, whichever toolchain builds it.
//
// Replicas that were built with different toolchains must agree, and a log must replay
// alike for ever. Go's own tables grow with each version of Unicode, so the state
// machine uses these instead. Nothing here may change its answers.
// This package is not an API.
package frozen

import (
	_ "embed"
	"slices"
	"strconv"
	"strings"
	"sync"
	"unicode/utf8"
)

// unicodeData is written by internal/generate, and its head describes its lines.
//
//go:embed unicode.txt
var unicodeData string

type tables struct {
	classes map[string]runeSet
	// folded has what a class gains when case is ignored.
	folded map[string]runeSet
	// aliases gives the name in classes for each other name.
	aliases map[string]string
	// orbits are the groups of characters that differ only in case. Each is
	// sorted, and so is the list.
	orbits  [][]rune
	orbitOf map[rune][]rune
}

var loadTables = sync.OnceValue(func() *tables {
	t := &tables{
		classes: map[string]runeSet{},
		folded:  map[string]runeSet{},
		aliases: map[string]string{},
		orbitOf: map[rune][]rune{},
	}
	for line := range strings.Lines(unicodeData) {
		words := strings.Split(strings.TrimRight(line, "\r\n"), " ")
		switch words[0] {
		case "class":
			t.classes[words[1]] = decodeRunes(words[2:])
		case "folded":
			t.folded[words[1]] = decodeRunes(words[2:])
		case "alias":
			for _, alias := range words[2:] {
				t.aliases[alias] = words[1]
			}
		case "orbits":
			for _, word := range words[1:] {
				t.addOrbit(decodeRunes(strings.Split(word, ",")))
			}
		}
	}
	return t
})

func (t *tables) addOrbit(orbit []rune) {
	t.orbits = append(t.orbits, orbit)
	for _, r := range orbit {
		t.orbitOf[r] = orbit
	}
}

// decodeRunes reads rising code points, each given as its distance from the one before.
func decodeRunes(gaps []string) []rune {
	runes := make([]rune, len(gaps))
	last := rune(0)
	for i, text := range gaps {
		gap, err := strconv.ParseInt(text, 36, 32)
		if err != nil {
			panic("frozen: unicode.txt is damaged: " + err.Error())
		}
		last += rune(gap)
		runes[i] = last
	}
	return runes
}

// A Class is a set of characters.
type Class struct {
	ascii [utf8.RuneSelf]bool
	all   runeSet
}

// Categories returns the characters of some general categories, such as "L" and "Nd".
func Categories(names ...string) *Class {
	var ranges []runeRange
	for _, name := range names {
		set, ok := loadTables().classes[UpperASCII(name)]
		if !ok {
			panic("frozen: there is no category " + name)
		}
		ranges = append(ranges, set.ranges()...)
	}
	c := &Class{all: setOf(ranges)}
	for r := range c.ascii {
		c.ascii[r] = c.all.has(rune(r))
	}
	return c
}

// Has reports whether r is in the class.
func (c *Class) Has(r rune) bool {
	if 0 <= r && r < utf8.RuneSelf {
		return c.ascii[r]
	}
	return c.all.has(r)
}

// IsSpace reports whether r has Unicode's White_Space property.
func IsSpace(r rune) bool {
	switch r {
	case '\t', '\n', '\v', '\f', '\r', ' ', 0x85, 0xa0, 0x1680, 0x2028, 0x2029, 0x202f, 0x205f, 0x3000:
		return true
	}
	return 0x2000 <= r && r <= 0x200a
}

// UpperASCII returns s with the letters a to z in upper case, and all other bytes as they are.
func UpperASCII(s string) string {
	upper := []byte(s)
	for i, c := range upper {
		if 'a' <= c && c <= 'z' {
			upper[i] = c - 'a' + 'A'
		}
	}
	return string(upper)
}

// namedClass returns what \p{name} stands for in a regular expression.
func namedClass(name string, ignoreCase bool) ([]runeRange, bool) {
	t := loadTables()
	name = UpperASCII(strings.NewReplacer("_", "", "-", "", " ", "").Replace(name))
	if actual, ok := t.aliases[name]; ok {
		name = actual
	}
	set, ok := t.classes[name]
	if ignoreCase {
		return slices.Concat(set.ranges(), t.folded[name].ranges()), ok
	}
	return set.ranges(), ok
}

// withOtherCases adds to ranges each character that differs only in case from one of theirs.
func withOtherCases(ranges []runeRange) []runeRange {
	t := loadTables()
	add := func(orbit []rune) {
		for _, r := range orbit {
			ranges = append(ranges, runeRange{r, r})
		}
	}
	if len(ranges) == 1 && ranges[0].first == ranges[0].last {
		add(t.orbitOf[ranges[0].first])
		return ranges
	}
	set := setOf(ranges)
	for _, orbit := range t.orbits {
		if orbit[0] >= set[len(set)-1] {
			break
		}
		if slices.ContainsFunc(orbit, set.has) {
			add(orbit)
		}
	}
	return ranges
}
