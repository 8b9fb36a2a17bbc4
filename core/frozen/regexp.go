package frozen

import (
	"errors"
	"fmt"
	"regexp"
	"regexp/syntax"
	"strconv"
	"strings"
	"unicode/utf8"
)

// CompileRegexp is Go 1.26's regexp.Compile, for matching only.
//
// It first rewrites the pattern, so that package regexp needs no Unicode table: each
// class becomes a list of code points, and so does each letter whose case is ignored.
// On the way it refuses all syntax that Go 1.26 refuses and a later Go might accept.
func CompileRegexp(pattern string) (*regexp.Regexp, error) {
	compiled, _, err := CompileRegexpWithin(pattern, AnySize)
	return compiled, err
}

// CompileRegexpWithin gives ErrTooLarge for a pattern that is over a limit. It also
// returns the size of as much as it has read, even with an error.
func CompileRegexpWithin(pattern string, limit Size) (*regexp.Regexp, Size, error) {
	w := rewriter{rest: pattern}
	err := w.rewrite()
	size := Size{States: w.states.total, Bytes: int64(len(w.out))}
	if size.States > limit.States || size.Bytes > limit.Bytes {
		return nil, size, ErrTooLarge
	}
	if err != nil {
		return nil, size, err
	}
	compiled, err := regexp.Compile(string(w.out))
	if problem, ok := errors.AsType[*syntax.Error](err); ok {
		return nil, size, syntaxError(problem.Code, pattern) // the writer never saw the rewritten pattern
	}
	return compiled, size, err
}

func syntaxError(code syntax.ErrorCode, where string) error {
	return fmt.Errorf("error parsing regexp: %s: `%s`", code, where)
}

// The tokens that are longer than one character.
var (
	repetition   = regexp.MustCompile(`^(?:[*+?]|\{(?:0|[1-9]\d*)(?:,(?:0|[1-9]\d*)?)?\})\??`)
	namedGroup   = regexp.MustCompile(`^\(\?P?<\w+>`)
	flagGroup    = regexp.MustCompile(`^\(\?([imsU]*)(?:-([imsU]+))?([:)])`)
	assertion    = regexp.MustCompile(`^\\[AbBz]`)
	perlClass    = regexp.MustCompile(`^\\[dswDSW]`)
	unicodeClass = regexp.MustCompile(`^\\([pP])(?:\{(\^?)([^}]*)\}|([^{]))`)
	posixClass   = regexp.MustCompile(`^\[:(\^?)(alnum|alpha|ascii|blank|cntrl|digit|graph|lower|print|punct|space|upper|word|xdigit):\]`)
	escapedRune  = regexp.MustCompile(`^\\(?:[^0-9A-Za-z\x{80}-\x{10FFFF}]|[afnrtv]|0[0-7]{0,2}|[1-7][0-7]{1,2}|x[[:xdigit:]]{2}|x\{[[:xdigit:]]+\})`)
)

// A rewriter reads a pattern token by token. It leaves the structure, such as
// whether brackets balance, for package regexp to check.
type rewriter struct {
	rest       string
	out        []byte
	ignoreCase bool
	// outer has, for each open group, what ignoreCase was before it.
	outer  []bool
	states stateCounter
}

func (w *rewriter) rewrite() error {
	if !utf8.ValidString(w.rest) {
		return syntaxError(syntax.ErrInvalidUTF8, w.rest)
	}
	lastRepetition := ""
	for w.rest != "" {
		token := w.take(repetition)
		switch {
		case token == nil:
			lastRepetition = ""
			if err := w.term(); err != nil {
				return err
			}
		case lastRepetition != "":
			return syntaxError(syntax.ErrInvalidRepeatOp, lastRepetition+token[0])
		default:
			lastRepetition = token[0]
			w.write(token[0])
			w.states.repeat(token[0])
		}
	}
	return nil
}

// take consumes a token and returns its groups, or nil if something else comes next.
func (w *rewriter) take(token *regexp.Regexp) []string {
	groups := token.FindStringSubmatch(w.rest)
	if groups != nil {
		w.rest = w.rest[len(groups[0]):]
	}
	return groups
}

// skip consumes a text, if it comes next.
func (w *rewriter) skip(text string) (found bool) {
	w.rest, found = strings.CutPrefix(w.rest, text)
	return found
}

func (w *rewriter) write(text string) { w.out = append(w.out, text...) }

// term rewrites one token that is not a repetition.
func (w *rewriter) term() error {
	switch c := w.rest[0]; c {
	case '(':
		return w.openGroup()
	case ')', '|', '^', '$', '.':
		if last := len(w.outer) - 1; c == ')' && last >= 0 {
			w.ignoreCase = w.outer[last]
			w.outer = w.outer[:last]
		}
		if c == ')' {
			w.states.close()
		} else {
			w.states.single()
		}
		w.out = append(w.out, c)
		w.rest = w.rest[1:]
		return nil
	case '[':
		return w.bracketClass()
	case '\\':
		return w.escape()
	}
	return w.literal()
}

func (w *rewriter) openGroup() error {
	if token := w.take(flagGroup); token != nil {
		on, off, end := token[1], token[2], token[3]
		if end == ":" {
			w.outer = append(w.outer, w.ignoreCase)
			w.states.open()
		}
		w.ignoreCase = (w.ignoreCase || strings.Contains(on, "i")) && !strings.Contains(off, "i")
		// The other flags are passed on, and i is always off.
		w.write("(?" + strings.ReplaceAll(on, "i", "") + "-i" + off + end)
		return nil
	}
	w.outer = append(w.outer, w.ignoreCase)
	w.states.open()
	if token := w.take(namedGroup); token != nil {
		w.write(token[0])
		return nil
	}
	if strings.HasPrefix(w.rest, "(?") {
		return syntaxError(syntax.ErrInvalidPerlOp, w.rest)
	}
	w.skip("(")
	w.write("(")
	return nil
}

func (w *rewriter) escape() error {
	if token := w.take(assertion); token != nil {
		w.states.single()
		w.write(token[0])
		return nil
	}
	if w.skip(`\Q`) {
		var quoted string
		quoted, w.rest, _ = strings.Cut(w.rest, `\E`)
		w.write(`\Q\E`) // even an empty quotation parts the tokens around it
		for _, r := range quoted {
			w.writeLiteral(r)
		}
		return nil
	}
	ranges, found, err := w.namedClass()
	if err != nil {
		return err
	}
	if !found {
		return w.literal()
	}
	w.writeClass(ranges)
	return nil
}

func (w *rewriter) literal() error {
	r, err := w.character()
	if err == nil {
		w.writeLiteral(r)
	}
	return err
}

// character reads one character, which may be escaped.
func (w *rewriter) character() (rune, error) {
	if !strings.HasPrefix(w.rest, `\`) {
		r, size := utf8.DecodeRuneInString(w.rest)
		w.rest = w.rest[size:]
		return r, nil
	}
	token := w.take(escapedRune)
	if token == nil {
		return 0, syntaxError(syntax.ErrInvalidEscape, w.rest)
	}
	parsed, err := syntax.Parse(token[0], syntax.Perl)
	if err != nil {
		return 0, err
	}
	return parsed.Rune[0], nil
}

// namedClass reads a class such as \w or \p{Greek}, if one comes next.
func (w *rewriter) namedClass() (ranges []runeRange, found bool, err error) {
	if !strings.HasPrefix(w.rest, `\`) {
		return nil, false, nil
	}
	if token := w.take(perlClass); token != nil {
		letter := token[0][1]
		lower := letter | 0x20
		ranges, err = w.asciiClass(`\`+string(rune(lower)), letter != lower)
		return ranges, true, err
	}
	token := w.take(unicodeClass)
	if token == nil {
		return nil, false, nil
	}
	ranges, known := namedClass(token[3]+token[4], w.ignoreCase)
	if !known {
		return nil, true, syntaxError(syntax.ErrInvalidCharRange, token[0])
	}
	if negated := (token[1] == "P") != (token[2] == "^"); negated {
		ranges = complement(ranges)
	}
	return ranges, true, nil
}

// asciiClass returns the characters of a Perl or POSIX class, which owe nothing to Unicode.
func (w *rewriter) asciiClass(source string, negated bool) ([]runeRange, error) {
	parsed, err := syntax.Parse(source, syntax.Perl)
	if err != nil {
		return nil, err
	}
	var ranges []runeRange
	for i := 0; i < len(parsed.Rune); i += 2 {
		ranges = append(ranges, runeRange{parsed.Rune[i], parsed.Rune[i+1]})
	}
	ranges = w.inEveryCase(ranges)
	if negated {
		ranges = complement(ranges)
	}
	return ranges, nil
}

// bracketClass rewrites a class such as [^a-z\d]. A ] that comes first is a member.
func (w *rewriter) bracketClass() error {
	whole := w.rest
	w.skip("[")
	negated := w.skip("^")
	var ranges []runeRange
	for first := true; first || !w.skip("]"); first = false {
		if w.rest == "" {
			return syntaxError(syntax.ErrMissingBracket, whole)
		}
		member, err := w.classMember()
		if err != nil {
			return err
		}
		ranges = append(ranges, member...)
	}
	if negated {
		ranges = complement(ranges)
	}
	w.writeClass(ranges)
	return nil
}

// classMember reads a character, a range or a named class, between brackets.
func (w *rewriter) classMember() ([]runeRange, error) {
	start := w.rest
	if after, ok := strings.CutPrefix(start, "[:"); ok && strings.Contains(after, ":]") {
		token := w.take(posixClass)
		if token == nil {
			return nil, syntaxError(syntax.ErrInvalidCharRange, start)
		}
		return w.asciiClass("[[:"+token[2]+":]]", token[1] == "^")
	}
	if ranges, found, err := w.namedClass(); found {
		return ranges, err
	}
	first, err := w.character()
	if err != nil {
		return nil, err
	}
	last := first
	if len(w.rest) >= 2 && w.rest[0] == '-' && w.rest[1] != ']' {
		w.skip("-")
		last, err = w.character()
		if err != nil {
			return nil, err
		}
		if last < first {
			return nil, syntaxError(syntax.ErrInvalidCharRange, start[:len(start)-len(w.rest)])
		}
	}
	return w.inEveryCase([]runeRange{{first, last}}), nil
}

func (w *rewriter) inEveryCase(ranges []runeRange) []runeRange {
	if w.ignoreCase {
		return withOtherCases(ranges)
	}
	return ranges
}

func (w *rewriter) writeLiteral(r rune) {
	if w.ignoreCase {
		w.writeClass(withOtherCases([]runeRange{{r, r}}))
	} else {
		w.states.single()
		w.writeRune(r)
	}
}

func (w *rewriter) writeClass(ranges []runeRange) {
	w.states.single()
	if len(ranges) == 0 {
		w.write(`[^\x00-\x{10FFFF}]`) // [] is no class
		return
	}
	w.write("[")
	for _, r := range setOf(ranges).ranges() {
		w.writeRune(r.first)
		if r.last > r.first {
			w.write("-")
			w.writeRune(r.last)
		}
	}
	w.write("]")
}

// writeRune writes a code point so that it stands for itself, between brackets or not.
func (w *rewriter) writeRune(r rune) {
	if r >= utf8.RuneSelf && utf8.ValidRune(r) {
		w.out = utf8.AppendRune(w.out, r)
		return
	}
	w.write(`\x{` + strconv.FormatInt(int64(r), 16) + "}")
}
