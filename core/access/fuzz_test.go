package access

import (
	"regexp"
	"testing"
)

// A pattern without a look-ahead means what it does to package regexp, and one
// with a look-ahead never matches more than it would without.
func FuzzPattern(f *testing.F) {
	f.Add(`amq\.`, ".*", "amq.topic")
	f.Add(`(a|b)\)`, "(x|y)[|]", "x|")
	f.Fuzz(func(t *testing.T, unless, rest, name string) {
		plain, err := regexp.Compile(rest)
		if p, own := Compile(rest); err == nil && own == nil && rest != "" && p.Match(name) != plain.MatchString(name) {
			t.Fatalf("%q on %q differs from regexp", rest, name)
		}
		_, whole := regexp.Compile(unless)
		anchored, err := regexp.Compile("^" + rest)
		if p, own := Compile("^(?!" + unless + ")" + rest); whole == nil && err == nil && own == nil && p.Match(name) && !anchored.MatchString(name) {
			t.Fatalf("the look-ahead %q lets %q match %q", unless, rest, name)
		}
	})
}
