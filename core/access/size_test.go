package access

import (
	"errors"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/core/frozen"
)

func TestCostlyPatternsAreNotModest(t *testing.T) {
	for text, want := range map[string]bool{
		`^(?!amq\.|tmp)[a-z]{1,255}(\.\pL+){0,20}$`:       true,
		strings.Repeat("orders|", 580) + "x":              true,
		"^(?!x)(" + strings.Repeat("orders|", 100) + "x)": true,
		strings.Repeat("(.?){1000}", 3):                   false,
		"((" + strings.Repeat(".?", 20) + "){30}){30}":    false,
		`(.?.?.?.?.?)\Q\E(?i){1000}`:                      false,
		strings.Repeat(`\pL`, 1000):                       false,
		"^(?!" + strings.Repeat(`(\pL)`, 800) + ")":       false,
	} {
		if _, err := CompileModest(text); want && err != nil || !want && !errors.Is(err, frozen.ErrTooLarge) {
			t.Errorf("%.50s: got %.200v, want modest = %v", text, err, want)
		}
	}
}

func TestStepsGrowWithTheStates(t *testing.T) {
	name := strings.Repeat("a", 128)
	small, _ := Compile("(ab){50}")
	large, _ := Compile("(ab){500}")
	if small.MatchSteps(name) < 200 || large.MatchSteps(name) != 10*small.MatchSteps(name) {
		t.Errorf("the patterns cost %d and %d steps", small.MatchSteps(name), large.MatchSteps(name))
	}
	few, many := OfToken(make([]Scope, 3)), OfToken(make([]Scope, 1000))
	if few.CheckSteps() != 0 || many.CheckSteps() < 50 {
		t.Errorf("the tokens' checks cost %d and %d steps", few.CheckSteps(), many.CheckSteps())
	}
}
