package selector

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/tandemq/tandemq/core/frozen"
)

// A dialect is one of the two expression languages, which share most of their grammar.
type dialect uint8

const (
	jms dialect = iota
	sql
)

// orders reports whether < and > apply to that kind.
func (d dialect) orders(k kind) bool { return k == number || k == text && d == sql }

type tokenKind uint8

const (
	end tokenKind = iota
	operator
	identifier
	literal
)

type token struct {
	kind   tokenKind
	name   string // of an operator, in upper case, or of an identifier
	value  value  // of a literal
	source string
}

// scan reads the token with which s, which has no leading space, begins.
func scan(s string, d dialect) (token, error) {
	if s == "" {
		return token{kind: end}, nil
	}
	first, _ := utf8.DecodeRuneInString(s)
	switch {
	case first == '\'' || first == '"' && d == sql:
		content, rest, err := unquote(s, s[0])
		return token{kind: literal, value: textOf(content), source: s[:len(s)-len(rest)]}, err
	case first == '"' || first == '[' && d == sql || identifierStart.Has(first):
		return scanName(s, d)
	case isDigit(s[0]) || first == '.' && len(s) > 1 && isDigit(s[1]):
		return scanNumber(s, d)
	case strings.HasPrefix(s, "!="):
		return token{kind: operator, name: "<>", source: s[:2]}, nil
	}
	for _, symbol := range [...]string{"<>", "<=", ">=", "<", ">", "=", "+", "-", "*", "/", "%", "(", ")", ","} {
		if strings.HasPrefix(s, symbol) {
			return token{kind: operator, name: symbol, source: symbol}, nil
		}
	}
	return token{}, fmt.Errorf("unexpected character %q", first)
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

var (
	// Java's rules: letters, currency signs and connectors, and then digits and marks too.
	identifierStart = frozen.Categories("L", "Nl", "Sc", "Pc")
	identifierPart  = frozen.Categories("L", "Nl", "Sc", "Pc", "Nd", "Mn", "Mc")

	// keywordLetters has the two letters outside ASCII whose capitals are in it.
	keywordLetters = strings.NewReplacer("ı", "I", "ſ", "S")
)

func endsWord(r rune) bool { return r != '.' && !identifierPart.Has(r) }

// word returns the letters, digits and dots with which s begins.
func word(s string) string {
	if n := strings.IndexFunc(s, endsWord); n >= 0 {
		return s[:n]
	}
	return s
}

// unquote reads from the opening s[0] to the closing character, which stands for itself if doubled.
func unquote(s string, closing byte) (content, rest string, err error) {
	var b strings.Builder
	for i := 1; i < len(s); i++ {
		doubled := i+1 < len(s) && s[i+1] == s[i]
		switch {
		case s[i] == closing && !doubled:
			return b.String(), s[i+1:], nil
		case doubled && (s[i] == closing || s[i] == s[0]):
			i++
		}
		b.WriteByte(s[i])
	}
	return "", "", fmt.Errorf("the closing %c is missing", closing)
}

func scanName(s string, d dialect) (token, error) {
	name := word(s)
	rest := s[len(name):]
	if name == "" || d == sql && strings.HasSuffix(name, ".") && strings.HasPrefix(rest, "[") {
		closing := byte(']')
		if d == jms {
			closing = '"'
		}
		quoted, rest, err := unquote(rest, closing)
		return token{kind: identifier, name: name + quoted, source: s[:len(s)-len(rest)]}, err
	}
	keyword := name
	if d == jms {
		keyword = frozen.UpperASCII(keywordLetters.Replace(name))
	}
	switch keyword {
	case "TRUE", "FALSE":
		return token{kind: literal, value: truth(keyword == "TRUE"), source: name}, nil
	case "AND", "OR", "NOT", "BETWEEN", "LIKE", "ESCAPE", "IN", "IS", "NULL":
		return token{kind: operator, name: keyword, source: name}, nil
	}
	return token{kind: identifier, name: name, source: name}, nil
}

func scanNumber(s string, d dialect) (token, error) {
	source := word(s)
	hexadecimal := strings.HasPrefix(source, "0x") || strings.HasPrefix(source, "0X")
	if n := len(source); !hexadecimal && n < len(s) && s[n-1]|0x20 == 'e' && (s[n] == '+' || s[n] == '-') {
		source = s[:n+1+len(word(s[n+1:]))]
	}
	t := token{kind: literal, source: source}
	var err error
	switch {
	case hexadecimal && d == sql:
		var binary []byte
		binary, err = hex.DecodeString(source[2:])
		t.value = textOf(string(binary))
	case !hexadecimal && strings.ContainsAny(source, ".eEfFdD"):
		t.value, err = parseApproximate(source)
	default:
		t.value, err = parseExact(source, d)
	}
	if errors.Is(err, strconv.ErrRange) {
		return t, fmt.Errorf("%s is out of range", source)
	} else if err != nil {
		return t, fmt.Errorf("%s is not a valid constant", source)
	}
	return t, nil
}

const decimalDigits = "0123456789_"

// consistsOf reports whether s has no other characters. strconv reads Go's own
// literals, so numbers are checked first, in case a later Go has new forms of them.
func consistsOf(s, characters string) bool { return strings.TrimLeft(s, characters) == "" }

func parseApproximate(s string) (value, error) {
	size := 64
	switch s[len(s)-1] {
	case 'f', 'F':
		s, size = s[:len(s)-1], 32
	case 'd', 'D':
		s = s[:len(s)-1]
	}
	if !consistsOf(s, decimalDigits+".eE+-") {
		return value{}, strconv.ErrSyntax
	}
	f, err := strconv.ParseFloat(s, size)
	return approximate(f), err
}

func parseExact(s string, d dialect) (value, error) {
	base := 10
	if d == jms { // Java's literals: 0x1F, 017, 5L
		base = 0
		if s[len(s)-1]|0x20 == 'l' {
			s = s[:len(s)-1]
		}
	}
	digits, allowed := s, decimalDigits
	if len(s) > 2 && s[0] == '0' && consistsOf(s[1:2], "bBoOxX") {
		digits, allowed = s[2:], decimalDigits+"abcdefABCDEF"
	}
	if !consistsOf(digits, allowed) {
		return value{}, strconv.ErrSyntax
	}
	n, err := strconv.ParseUint(s, base, 64)
	return exact(n, false), err
}
