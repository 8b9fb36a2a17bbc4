package main

import (
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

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
