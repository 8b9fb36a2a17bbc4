package selector

import (
	"errors"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/tandemq/tandemq/core/frozen"
)

// compileLike returns the test for a LIKE pattern. The escape may be empty.
func compileLike(pattern, escape string) (func(string) bool, error) {
	var wildcards []rune
	literals := []string{""} // those around the wildcards
	for pattern != "" {
		escaped := escape != "" && strings.HasPrefix(pattern, escape)
		if escaped {
			pattern = pattern[len(escape):]
			if pattern == "" {
				return nil, errors.New("the LIKE pattern ends with its escape character")
			}
		}
		r, size := utf8.DecodeRuneInString(pattern)
		if !escaped && (r == '%' || r == '_') {
			wildcards, literals = append(wildcards, r), append(literals, "")
		} else {
			literals[len(literals)-1] += pattern[:size]
		}
		pattern = pattern[size:]
	}
	if !strings.ContainsRune(string(wildcards), '_') {
		return func(s string) bool { return containsInOrder(s, literals) }, nil
	}
	// The regexp package never takes more than the pattern's length times the text's.
	var source strings.Builder
	source.WriteString(`(?s)^` + regexp.QuoteMeta(literals[0]))
	for i, wildcard := range wildcards {
		source.WriteByte('.')
		if wildcard == '%' {
			source.WriteByte('*')
		}
		source.WriteString(regexp.QuoteMeta(literals[i+1]))
	}
	compiled, err := frozen.CompileRegexp(source.String() + "$")
	if err != nil {
		return nil, err
	}
	return compiled.MatchString, nil
}

// containsInOrder reports whether s is those parts, with anything between them.
func containsInOrder(s string, parts []string) bool {
	s, ok := strings.CutPrefix(s, parts[0])
	if len(parts) == 1 {
		return ok && s == ""
	}
	for i := 1; ok && i < len(parts)-1; i++ {
		_, s, ok = strings.Cut(s, parts[i])
	}
	return ok && strings.HasSuffix(s, parts[len(parts)-1])
}
