package access

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strings"

	"github.com/tandemq/tandemq/core/frozen"
)

const maxPattern = 4096

// modest bounds one match to some tens of milliseconds, and the compiling to a few times that.
var modest = frozen.Size{States: 10_000, Bytes: 1 << 20}

// A Pattern is an unanchored regular expression. The zero value matches nothing.
type Pattern struct {
	yes, unless *regexp.Regexp
	size        frozen.Size
}

// Compile reads RE2 syntax, whose matching time is linear. It also takes the one
// look-ahead that RabbitMQ's users often write: ^(?!...) at the start.
// An empty text matches nothing.
func Compile(text string) (Pattern, error) { return compileWithin(text, frozen.AnySize) }

// CompileModest is Compile, but refuses a pattern that would take long to compile or to match.
func CompileModest(text string) (Pattern, error) { return compileWithin(text, modest) }

// A compiler adds up the size of one pattern's parts, and the bytes of its attempts to find them.
type compiler struct{ size, limit frozen.Size }

func (c *compiler) try(text string) (*regexp.Regexp, frozen.Size, error) {
	if c.size.Bytes > c.limit.Bytes {
		return nil, frozen.Size{}, frozen.ErrTooLarge
	}
	compiled, size, err := frozen.CompileRegexpWithin(text, frozen.Size{States: c.limit.States - c.size.States, Bytes: c.limit.Bytes - c.size.Bytes})
	c.size.Bytes += size.Bytes + int64(len(text))
	return compiled, size, err
}

func (c *compiler) compile(text string) (*regexp.Regexp, error) {
	compiled, size, err := c.try(text)
	c.size.States += size.States
	return compiled, err
}

func compileWithin(text string, limit frozen.Size) (p Pattern, err error) {
	if len(text) > maxPattern {
		return p, fmt.Errorf("a pattern is %d bytes, and the limit is %d", len(text), maxPattern)
	}
	if text == "" {
		return p, nil
	}
	c, yes := compiler{limit: limit}, text
	if rest, ok := strings.CutPrefix(text, "^(?!"); ok {
		p.unless, yes, err = c.cutLookAhead(rest)
	}
	if err == nil {
		p.yes, err = c.compile(yes)
	}
	if errors.Is(err, frozen.ErrTooLarge) {
		err = fmt.Errorf("%w: with its repetitions and classes written out, it may have %d states and take %d bytes to compile", err, limit.States, limit.Bytes)
	}
	if err != nil {
		return Pattern{}, fmt.Errorf("pattern '%s' is not supported: %w", text, err)
	}
	p.size = c.size
	return p, nil
}

// cutLookAhead splits at the first bracket before which the text is a whole expression.
func (c *compiler) cutLookAhead(text string) (unless *regexp.Regexp, rest string, err error) {
	before, rest, found, err := c.cutOutsideBrackets(text, ')')
	if err != nil || !found {
		return nil, "", cmp.Or(err, errors.New("the look-ahead is not closed"))
	}
	_, _, found, err = c.cutOutsideBrackets(rest, '|')
	if err != nil || found {
		return nil, "", cmp.Or(err, errors.New("alternatives after a look-ahead must be in brackets"))
	}
	unless, err = c.compile("^(?:" + before + ")")
	return unless, "^" + rest, err
}

// cutOutsideBrackets splits at the first separator before which the text is a whole expression.
func (c *compiler) cutOutsideBrackets(text string, separator byte) (before, after string, found bool, err error) {
	for i := range len(text) {
		if text[i] != separator {
			continue
		}
		switch _, _, err := c.try(text[:i]); {
		case err == nil:
			return text[:i], text[i+1:], true, nil
		case errors.Is(err, frozen.ErrTooLarge):
			return "", "", false, err
		}
	}
	return "", "", false, nil
}

// MatchSteps is about the most that matching a name can cost.
func (p Pattern) MatchSteps(name string) int {
	const statesPerStep = 64
	return int(min(p.size.States*int64(len(name))/statesPerStep, math.MaxInt32/4))
}

// Match reports whether the pattern is found in name.
func (p Pattern) Match(name string) bool {
	return p.yes != nil && p.yes.MatchString(name) && (p.unless == nil || !p.unless.MatchString(name))
}
