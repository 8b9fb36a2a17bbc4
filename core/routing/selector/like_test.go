package selector

import (
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/routing"
)

// The first release turned a pattern with _ into a regular expression.
func TestLikeAgreesWithARegularExpression(t *testing.T) {
	rng, matched := rand.New(rand.NewPCG(2, 0)), 0
	few := []string{"a", "a", "a", "b", "é", "☃", "😀", "\uFFFD", "\n"}
	var many []string
	for r := range rune(400) {
		many = append(many, string('Ā'+r))
	}
	const rounds = 600
	for round := range rounds {
		letters := [][]string{few[:1], few[:4], few, many}[rng.IntN(4)]
		other := func() string {
			if rng.IntN(10) == 0 {
				return []string{"\xff", "\xe2\x98", "\x83"}[rng.IntN(3)]
			}
			return letters[rng.IntN(len(letters))]
		}
		pattern, text, gaps := "_", letters[0], 2+rng.IntN(150)
		if rng.IntN(2) == 0 {
			pattern = "%_"
		}
		for range rng.IntN([]int{8, 400}[rng.IntN(2)]) {
			letter := letters[rng.IntN(len(letters))]
			switch {
			case rng.IntN(gaps) == 0:
				pattern, text = pattern+"%", text+strings.Repeat(other(), rng.IntN(2)*rng.IntN(90)*(1+40*(round%50/49)))
			case rng.IntN(4) == 0:
				pattern, text = pattern+"_", text+[]string{letter, "\xff"}[rng.IntN(2)]
			default:
				pattern, text = pattern+letter, text+letter
			}
		}
		if rng.IntN(2) == 0 {
			pattern += "%"
		}
		if at := rng.IntN(2 * len(text)); at < len(text) {
			text = text[:at] + other() + text[at+rng.IntN(2):]
		}
		want := regexp.MustCompile(`(?s)^` + strings.NewReplacer("%", ".*", "_", ".").Replace(pattern) + `$`).MatchString(text)
		if l, err := compileLike(pattern, ""); err != nil || l.fits(text, new(longTexts), new(routing.Meter)) != want {
			t.Fatalf("%q LIKE %q is not %v (error %v)", text, pattern, want, err)
		}
		if want {
			matched++
		}
	}
	if matched < rounds/4 || matched > rounds*9/10 {
		t.Errorf("%d of %d texts matched, so one side is hardly tested", matched, rounds)
	}
	if _, err := compileLike("\xff_", ""); err == nil {
		t.Error("a pattern with _ that is not UTF-8 was accepted")
	}
}

func TestPlainPatternsCompareBytes(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 0))
	random := func(letters string, n int) string {
		s := make([]byte, n)
		for i := range s {
			s[i] = letters[rng.IntN(len(letters))]
		}
		return string(s)
	}
	// Each byte becomes a character of its own for the regular expression.
	widen := func(s string) string { return string(characters(s, true)) }
	texts := new(longTexts)
	for range 300 {
		text := random("aé\xff", rng.IntN(400))
		for range 5 {
			pattern := random("a%%", 1) + random("aaéé\xff%", rng.IntN(20)) + random("a%%", 1)
			want := regexp.MustCompile("^" + strings.ReplaceAll(widen(pattern), "%", ".*") + "$").MatchString(widen(text))
			if l, err := compileLike(pattern, ""); err != nil || l.fits(text, texts, new(routing.Meter)) != want {
				t.Fatalf("%q LIKE %q is not %v (error %v)", text, pattern, want, err)
			}
		}
	}
}

// costlySelectors are about as long as a selector may be. None matches a header k that
// repeats text, and perByte is the most work for a byte of it.
var costlySelectors = []struct {
	name, source, text string
	perByte            routing.Work
}{
	{"alternating wildcards", "k LIKE '" + strings.Repeat("%_", 8000) + "b%'", "a", 40},
	{"many parts", "k LIKE '" + strings.Repeat("%a_", 5000) + "%b_%'", "a", 40},
	{"plain parts", "k LIKE '" + strings.Repeat("%a", 8000) + "%b%'", "a", 40},
	{"one long part", "k LIKE '%" + strings.Repeat("a_", 8000) + "b%'", "a", 40},
	{"near misses", "k LIKE '%" + strings.Repeat("a_", 8000) + "%'", strings.Repeat("a", 7900) + "b", 700},
	{"many patterns", strings.Repeat("k LIKE '%b_%' OR ", 900) + "FALSE", "a", 250},
	{"many plain patterns", strings.Repeat("k LIKE '%ab%' OR ", 900) + "FALSE", "a", 250},
	{"a long list", "k IN (" + strings.Repeat("'b',", 4000) + "'c')", "a", 10},
	{"many mentions", strings.Repeat("k = 'b' OR ", 1400) + "FALSE", "a", 10},
}

func matchLongHeader(t testing.TB, source, text string, size int) routing.Work {
	s, err := Compile(Spec{JMS: source})
	if err != nil {
		t.Fatal(err)
	}
	header := []byte(strings.Repeat(text, size/len(text)+1)[:size])
	r := read(&message.Message{Data: header}, fakeView{headers: map[string]message.Value{"k": header}})
	if s.Match(r, 0, 0) {
		t.Errorf("%.20s matches", source)
	}
	return r.Work
}

func TestWorkGrowsWithTheHeader(t *testing.T) {
	for _, c := range costlySelectors {
		for _, size := range []int{6000, 60_000} {
			fixed := 4 * routing.Visit * maxLength
			if work := matchLongHeader(t, c.source, c.text, size); work < routing.Work(size) || work > fixed+c.perByte*routing.Work(size) {
				t.Errorf("%s: the work for %d bytes is %d", c.name, size, work)
			}
		}
	}
}

func BenchmarkCostlySelectors(b *testing.B) {
	for _, c := range costlySelectors {
		b.Run(c.name, func(b *testing.B) {
			for b.Loop() {
				b.ReportMetric(float64(matchLongHeader(b, c.source, c.text, 1<<20)/routing.Step), "steps")
			}
		})
	}
}
