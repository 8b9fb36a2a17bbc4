package frozen

import (
	"crypto/sha256"
	"fmt"
	"go/version"
	"maps"
	"math/rand/v2"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"
	"unicode"
)

// Each test holds its results to a checksum, on any toolchain. With Go 1.26 it also
// compares them with the standard library's, which shows that the checksum is right.
var isGo126 = version.Lang(runtime.Version()) == "go1.26"

func checkSum(t *testing.T, results []byte, want string) {
	t.Helper()
	if got := fmt.Sprintf("%.8x", sha256.Sum256(results)); got != want {
		t.Errorf("the results have checksum %s, want %s: replicas of different releases would disagree", got, want)
	}
}

func TestTablesNeverChange(t *testing.T) {
	checkSum(t, []byte(unicodeData), "59c15cf7c8407910")
}

func TestEveryCharacter(t *testing.T) {
	word := Categories("L", "Nl", "Sc", "Pc", "Nd", "Mn", "Mc")
	letter, digit, upper := Categories("L"), Categories("Nd"), Categories("Lu")
	var results []byte
	for r := range rune(unicode.MaxRune + 1) {
		got := [...]bool{word.Has(r), letter.Has(r), digit.Has(r), upper.Has(r), IsSpace(r)}
		want := [...]bool{
			unicode.In(r, unicode.L, unicode.Nl, unicode.Sc, unicode.Pc, unicode.Nd, unicode.Mn, unicode.Mc),
			unicode.IsLetter(r), unicode.IsDigit(r), unicode.IsUpper(r), unicode.IsSpace(r),
		}
		if isGo126 && got != want {
			t.Fatalf("%U: got %v, want %v", r, got, want)
		}
		for _, is := range got {
			results = append(results, mark(is))
		}
	}
	checkSum(t, results, "22d997277eebae96")
}

func mark(b bool) byte {
	if b {
		return '1'
	}
	return '0'
}

// outcome says whether a pattern compiles, and which subjects it matches.
func outcome(compile func(string) (*regexp.Regexp, error), pattern string, subjects []string) string {
	compiled, err := compile(pattern)
	if err != nil {
		return "refused"
	}
	var marks []byte
	for _, s := range subjects {
		marks = append(marks, mark(compiled.MatchString(s)))
	}
	return string(marks)
}

func checkedOutcome(t *testing.T, pattern string, subjects []string) string {
	t.Helper()
	got := outcome(CompileRegexp, pattern, subjects)
	if !isGo126 {
		return got
	}
	if want := outcome(regexp.Compile, pattern, subjects); got != want {
		t.Fatalf("pattern %q on %.200q:\ngot  %s\nwant %s", pattern, subjects, got, want)
	}
	return got
}

func TestEveryNamedClass(t *testing.T) {
	tables := loadTables()
	var results []byte
	for _, name := range slices.Concat(slices.Sorted(maps.Keys(tables.classes)), slices.Sorted(maps.Keys(tables.aliases))) {
		// The subjects lie on both sides of each edge of the class.
		ranges, _ := namedClass(name, true)
		var subjects []string
		for _, r := range ranges {
			subjects = append(subjects, string(r.first-1), string(r.first), string(r.last), string(r.last+1))
		}
		for _, form := range []string{`\p{%s}`, `\P{%s}`, `(?i)\p{%s}`, `(?i)[\p{^%s}]`} {
			results = append(results, checkedOutcome(t, fmt.Sprintf(form, name), subjects)...)
		}
	}
	checkSum(t, results, "8e3d2c737d2f1c6e")

	// No name that Go knows is missing, and none that it refuses is taken.
	for _, known := range []map[string]*unicode.RangeTable{unicode.Categories, unicode.Scripts, unicode.Properties} {
		for name := range known {
			checkedOutcome(t, `\p{`+name+`}`, nil)
		}
	}
	for name := range unicode.CategoryAliases {
		checkedOutcome(t, `\p{`+name+`}`, nil)
	}
}

func TestEveryCaseFolding(t *testing.T) {
	tables := loadTables()
	for r := rune(0); isGo126 && r <= unicode.MaxRune; r++ {
		if other := unicode.SimpleFold(r); other != r && !slices.Contains(tables.orbitOf[r], other) {
			t.Fatalf("%U does not fold to %U", r, other)
		}
	}
	for _, orbit := range tables.orbits {
		subjects := strings.Split(string(orbit), "")
		for _, s := range subjects {
			if got := checkedOutcome(t, "(?i)"+s, subjects); got != strings.Repeat("1", len(orbit)) {
				t.Fatalf("(?i)%s on %q: %s", s, subjects, got)
			}
		}
	}
}

var (
	patternParts = strings.Fields(`a A b k K s S z ſ é É σ ς ß 1 0 7 _ - , : ^ $ . | | * + ? ( ( ) ) ) [ [ [^ ] ] ] { } {2} {1,} {0,2} {,2} {02} {1001}
		(?i) (?i) (?i) (?i: (?-i) (?-i: (?: (?s) (?m) (?U) (?is-m: (?i-i) (?) (?- (?x) (?= (?! (?<= (?P<n> (?<n> (?<> (?P= (?#
		\ \\ \. \- \] \_ \é \Q \E \A \z \Z \b \B \C \h \e \n \t \0 \1 \12 \101 \8 \x \x4b \x{17f} \x{d800} \x{110000} \x{}
		\d \D \w \W \s \S \p \pL \PL \pN \pl \p^ \p{Lu} \P{Ll} \p{^Greek} \P{^lc} \P{Any} \p{ascii} \p{Upper_case-letter} \p{} \p{Garay}
		[:alpha:] [:^upper:] [[:lower:]] [[:^word:]] [:nope:] [: :] a-z A-Z [a-k] [^k] [^\W] z-a À-ÿ`)
	subjectParts = []string{
		"a", "A", "b", "k", "K", "\u212a", "s", "S", "ſ", "é", "É", "σ", "Σ", "ς", "ß", "ẞ", "\u0345",
		"1", "0", "_", "-", ":", "]", "{", "}", ",", "2", " ", "\n", "\xff", "\ufffd",
	}
)

// join strings up to most parts together. It draws only on PCG's own output, which no toolchain changes.
func join(random *rand.PCG, parts []string, most uint64) string {
	var text strings.Builder
	for range random.Uint64() % (most + 1) {
		text.WriteString(parts[random.Uint64()%uint64(len(parts))])
	}
	return text.String()
}

func TestRandomPatterns(t *testing.T) {
	random := rand.NewPCG(1, 2)
	subjects := slices.Clone(subjectParts)
	for range 30 {
		subjects = append(subjects, join(random, subjectParts, 4))
	}
	var results []byte
	for range 20_000 {
		body := join(random, patternParts, 6)
		for _, pattern := range []string{body, "(?i)^" + body + "$", "(?i)[" + body + "]"} {
			results = append(results, checkedOutcome(t, pattern, subjects)...)
		}
	}
	checkSum(t, results, "4f04f46157095339")
}

func TestPatternsThatALaterGoMayReadOtherwise(t *testing.T) {
	for _, c := range []struct{ pattern, subject, want string }{
		{`\pL`, "\U0002ebf0", "0"},     // a letter since Unicode 15.1
		{`(?i)\x{264}`, "\ua7cb", "0"}, // its capital since Unicode 16
		{`(?i)\x{390}`, "\u1fd3", "0"}, // they fold together since Unicode 15.1
		{`\p{Garay}`, "", "refused"},   // a script since Unicode 16
		{`\p{Old_Italic}`, "", "refused"},
		{`(?<=a)b`, "", "refused"},
		{`a*+`, "", "refused"},
		{`^a{,2}$`, "a{,2}", "1"},
		{`a{1000}`, "a", "0"},
		{`a{1001}`, "", "refused"},
		{`(?:a{100}){11}`, "", "refused"},
		{strings.Repeat("(", 999) + strings.Repeat(")", 999), "", "1"},
		{strings.Repeat("(", 1000) + strings.Repeat(")", 1000), "", "refused"},
		{"\xff", "", "refused"},
	} {
		if got := checkedOutcome(t, c.pattern, []string{c.subject}); got != c.want {
			t.Errorf("%.40q on %q: got %s, want %s", c.pattern, c.subject, got, c.want)
		}
	}
}

func TestErrorsQuoteThePatternAsWritten(t *testing.T) {
	_, err := CompileRegexp(`(?i)(\pL`)
	if want := "error parsing regexp: missing closing ): `(?i)(\\pL`"; err == nil || err.Error() != want {
		t.Errorf("got %v, want %s", err, want)
	}
}
