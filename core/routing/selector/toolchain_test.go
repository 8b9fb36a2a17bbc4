package selector

import (
	"crypto/sha256"
	"fmt"
	"go/version"
	"math"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"unicode"

	"github.com/tandemq/tandemq/core/frozen"
)

// The checksums hold on any toolchain. With Go 1.26 the comparisons with the standard
// library show that they are right.
var isGo126 = version.Lang(runtime.Version()) == "go1.26"

func TestNumbersNeverChange(t *testing.T) {
	sum := sha256.New()
	for n := range 256 {
		power := powerOfTen(uint8(n))
		if isGo126 && power != math.Pow10(n) {
			t.Errorf("ten to the %d is %v, want %v", n, power, math.Pow10(n))
		}
		fmt.Fprintln(sum, math.Float64bits(power))
	}

	// Every text of up to five of these characters that begins as a number does.
	const characters = "0189_.abeEoOxXp+-é"
	var visit func(s string, more int)
	visit = func(s string, more int) {
		integer, integerErr := parseExact(s, jms)
		float, floatErr := parseApproximate(s)
		fmt.Fprintln(sum, integer.magnitude, integerErr == nil, math.Float64bits(float.float), floatErr == nil)
		if want, err := strconv.ParseUint(s, 0, 64); isGo126 && (integer.magnitude != want || (err == nil) != (integerErr == nil)) {
			t.Fatalf("%s is the integer %d, %v; want %d, %v", s, integer.magnitude, integerErr, want, err)
		}
		hexadecimal := strings.ContainsAny(s, "xX") // which scanNumber never reads as a float
		if want, err := strconv.ParseFloat(s, 64); isGo126 && !hexadecimal && (float.float != want || (err == nil) != (floatErr == nil)) {
			t.Fatalf("%s is the float %v, %v; want %v, %v", s, float.float, floatErr, want, err)
		}
		for _, c := range characters {
			if more > 0 {
				visit(s+string(c), more-1)
			}
		}
	}
	for _, first := range []string{"0", "1", "."} {
		visit(first, 4)
	}
	if got, want := fmt.Sprintf("%.8x", sum.Sum(nil)), "57b9fd7e996f5208"; got != want {
		t.Errorf("the results have checksum %s, want %s", got, want)
	}
}

func TestKeywordsIgnoreCaseAsInGo126(t *testing.T) {
	if got, _ := scan("ıſ", jms); got.kind != operator || got.name != "IS" {
		t.Errorf("got %+v, want the operator IS", got)
	}
	for r := rune(0); isGo126 && r <= unicode.MaxRune; r++ {
		want := unicode.ToUpper(r)
		if want <= unicode.MaxASCII && frozen.UpperASCII(keywordLetters.Replace(string(r))) != string(want) {
			t.Errorf("the capital of %U is not %c", r, want)
		}
	}
}
