package access

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/tandemq/tandemq/core/frozen"
)

const maxPattern = 4096

// A Pattern is an unanchored regular expression. The zero value matches nothing.
type Pattern struct{ yes, unless *regexp.Regexp }

// Compile reads RE2 syntax, whose matching time is linear. It also takes the one
// look-ahead that RabbitMQ's users often write: ^(?!...) at the start.
// An empty text matches nothing.
func Compile(text string) (p Pattern, err error) {
	if len(text) > maxPattern {
		return p, fmt.Errorf("a pattern is %d bytes, and the limit is %d", len(text), maxPattern)
	}
	if text == "" {
		return p, nil
	}
	yes := text
	if rest, ok := strings.CutPrefix(text, "^(?!"); ok {
		p.unless, yes, err = cutLookAhead(rest)
	}
	if err == nil {
		p.yes, err = frozen.CompileRegexp(yes)
	}
	if err != nil {
		return Pattern{}, fmt.Errorf("pattern '%s' is not supported: %w", text, err)
	}
	return p, nil
}

// cutLookAhead splits at the first bracket before which the text is a whole expression.
func cutLookAhead(text string) (unless *regexp.Regexp, rest string, err error) {
	for i := range len(text) {
		if text[i] != ')' {
			continue
		}
		if _, err = frozen.CompileRegexp(text[:i]); err != nil {
			continue
		}
		rest = text[i+1:]
		if hasAlternatives(rest) {
			return nil, "", errors.New("alternatives after a look-ahead must be in brackets")
		}
		unless, err = frozen.CompileRegexp("^(?:" + text[:i] + ")")
		return unless, "^" + rest, err
	}
	return nil, "", errors.New("the look-ahead is not closed")
}

// hasAlternatives reports whether a bar stands outside all brackets.
func hasAlternatives(text string) bool {
	for i := range len(text) {
		if text[i] == '|' {
			if _, err := frozen.CompileRegexp(text[:i]); err == nil {
				return true
			}
		}
	}
	return false
}

// Match reports whether the pattern is found in name.
func (p Pattern) Match(name string) bool {
	return p.yes != nil && p.yes.MatchString(name) && (p.unless == nil || !p.unless.MatchString(name))
}
