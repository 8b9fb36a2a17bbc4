package main

import (
	"errors"
	"math"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// A byteSize is a flag's value, such as 4096, 128KiB or 16MiB.
type byteSize int

func (s *byteSize) Set(text string) error {
	digits := strings.TrimRightFunc(text, unicode.IsLetter)
	unit := map[string]int{"": 1, "B": 1, "KiB": 1 << 10, "MiB": 1 << 20, "GiB": 1 << 30}[text[len(digits):]]
	n, err := strconv.Atoi(strings.TrimSpace(digits))
	if err != nil || unit == 0 || n <= 0 || n > math.MaxInt/unit {
		return errors.New("a size is a positive number of bytes, KiB, MiB or GiB, such as 16MiB")
	}
	*s = byteSize(n * unit)
	return nil
}

func (s *byteSize) String() string {
	switch n := int(*s); {
	case n%(1<<20) == 0:
		return strconv.Itoa(n>>20) + "MiB"
	case n%(1<<10) == 0:
		return strconv.Itoa(n>>10) + "KiB"
	default:
		return strconv.Itoa(n)
	}
}

// escapeControls spells out what a terminal would obey or garble, except the characters in keep.
func escapeControls(text, keep string) string {
	var out strings.Builder
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		char := text[:size]
		if r == utf8.RuneError && size == 1 || unicode.IsControl(r) && !strings.ContainsRune(keep, r) {
			char = strings.Trim(strconv.Quote(char), `"`)
		}
		out.WriteString(char)
		text = text[size:]
	}
	return out.String()
}
