package selector

import (
	"errors"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/tandemq/tandemq/core/routing"
)

const (
	// anyCharacter stands for _ among a pattern's characters.
	anyCharacter = -1
	// shortText is the length up to which trying each place beats indexing a text.
	shortText = 128
	// fewPlainSearches is how many patterns without _ cost about as much as indexing a text.
	fewPlainSearches = 8
)

// A like is a LIKE pattern. One without _ compares bytes. One with _ compares
// characters, and takes each byte of a text that is not UTF-8 for U+FFFD.
type like struct {
	// parts are what stands before, between and after the %s.
	parts [][]rune
	// plain has the same as strings, if the pattern has no _.
	plain []string
}

// compileLike reads a pattern. The escape may be empty.
func compileLike(pattern, escape string) (*like, error) {
	var (
		wildcards []rune
		literals  []string // those around the wildcards
		literal   []byte
	)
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
			wildcards, literals, literal = append(wildcards, r), append(literals, string(literal)), literal[:0]
		} else {
			literal = append(literal, pattern[:size]...)
		}
		pattern = pattern[size:]
	}
	literals = append(literals, string(literal))
	if !slices.Contains(wildcards, '_') {
		l := &like{plain: literals}
		for _, literal := range literals {
			l.parts = append(l.parts, characters(literal, true))
		}
		return l, nil
	}
	l, part := new(like), []rune(nil)
	for i, literal := range literals {
		if !utf8.ValidString(literal) {
			return nil, errors.New("a LIKE pattern with _ must be UTF-8")
		}
		part = append(part, []rune(literal)...)
		if i < len(wildcards) && wildcards[i] == '_' {
			part = append(part, anyCharacter)
		} else {
			l.parts, part = append(l.parts, part), nil
		}
	}
	return l, nil
}

func characters(s string, bytewise bool) []rune {
	if !bytewise {
		return []rune(s)
	}
	list := make([]rune, len(s))
	for i := range list {
		list[i] = rune(s[i])
	}
	return list
}

// fits matches the first and last parts at the text's ends. Each of the others can then
// take the first place where it fits, so nothing is ever tried again.
func (l *like) fits(text string, texts *longTexts, meter *routing.Meter) bool {
	last := len(l.parts) - 1
	meter.Work += characterWork * routing.Work(len(l.parts[0])+len(l.parts[last]))
	rest, ok := l.cutFirst(text)
	if !ok || last == 0 {
		return ok && rest == ""
	}
	rest, ok = l.cutLast(rest)
	switch {
	case !ok || last == 1:
		return ok
	case l.plain != nil && (len(rest) <= shortText || texts.plainSearches < fewPlainSearches):
		texts.plainSearches++
		return containsInOrder(rest, l.plain[1:last], meter)
	case len(rest) <= shortText:
		return fitsInOrder(rest, l.parts[1:last], meter)
	}
	index := texts.index(text, l.plain != nil, meter)
	from, to := len(l.parts[0]), index.length-len(l.parts[last])
	for i := 1; ok && i < last; i++ {
		from, ok = index.after(l.parts[i], from, to, meter)
	}
	return ok
}

func (l *like) cutFirst(s string) (rest string, ok bool) {
	if l.plain != nil {
		return strings.CutPrefix(s, l.plain[0])
	}
	return cutPart(s, l.parts[0])
}

func (l *like) cutLast(s string) (rest string, ok bool) {
	last := len(l.parts) - 1
	if l.plain != nil {
		return strings.CutSuffix(s, l.plain[last])
	}
	for _, want := range slices.Backward(l.parts[last]) {
		r, size := utf8.DecodeLastRuneInString(s)
		if size == 0 || want != anyCharacter && want != r {
			return s, false
		}
		s = s[:len(s)-size]
	}
	return s, true
}

// cutPart returns what follows as much of the part as fits at the start of s.
func cutPart(s string, part []rune) (rest string, ok bool) {
	for _, want := range part {
		r, size := utf8.DecodeRuneInString(s)
		if size == 0 || want != anyCharacter && want != r {
			return s, false
		}
		s = s[size:]
	}
	return s, true
}

func containsInOrder(s string, parts []string, meter *routing.Meter) bool {
	const perByte = 2
	ok := true
	for i := 0; ok && i < len(parts); i++ {
		before := len(s)
		_, s, ok = strings.Cut(s, parts[i])
		meter.Work += routing.Visit + perByte*routing.Work(before-len(s))
	}
	return ok
}

func fitsInOrder(s string, parts [][]rune, meter *routing.Meter) bool {
	for len(parts) > 0 {
		rest, ok := cutPart(s, parts[0])
		meter.Work += characterWork * routing.Work(1+len(s)-len(rest))
		switch {
		case ok:
			s, parts = rest, parts[1:]
		case rest == "":
			return false
		default:
			_, size := utf8.DecodeRuneInString(s)
			s = s[size:]
		}
	}
	return true
}
