package message

import (
	"crypto/sha256"
	"fmt"
	"go/version"
	"math"
	"math/rand/v2"
	"runtime"
	"testing"
)

func TestToText(t *testing.T) {
	for want, v := range map[string]Value{
		"<nil>":                nil,
		"true":                 true,
		"-7":                   int8(-7),
		"18446744073709551615": uint64(math.MaxUint64),
		"1700000000000":        Timestamp(1_700_000_000_000),
		"0.1":                  float32(0.1),
		"-0":                   math.Copysign(0, -1),
		"100000":               1e5,
		"1e+06":                1e6,
		"0.0001":               1e-4,
		"1e-05":                1e-5,
		"+Inf":                 math.Inf(1),
		"-Inf":                 math.Inf(-1),
		"NaN":                  math.NaN(),
		"{2 150}":              Decimal{2, 150},
		"ab":                   []byte("ab"),
		"[64]":                 Opaque{64},
		"[[97 98] ab <nil>]":   Array{[]byte("ab"), "ab", nil},
		"[{a 1} {b []}]":       Table{{"a", int32(1)}, {"b", Table{}}},
	} {
		if got := ToText(v); got != want {
			t.Errorf("%#v: got %s, want %s", v, got, want)
		}
	}
}

// randomValue draws only on PCG's own output, which no toolchain changes.
func randomValue(random *rand.PCG, depth int) Value {
	bits := random.Uint64()
	n := int64(bits) >> (random.Uint64() % 64)
	choices := []Value{
		nil, n < 0, int8(n), uint8(n), int16(n), uint16(n), int32(n), uint32(n), n, uint64(n), Timestamp(n),
		math.Float32frombits(uint32(bits)), math.Float64frombits(bits), float32(int32(n)) / 8, float64(n) / 1000,
		Decimal{uint8(bits), int32(n)}, string(rune(n)), []byte{byte(n), 0}, Opaque{byte(n)}, Array(nil), []byte(nil),
	}
	if depth > 0 && bits%4 == 0 {
		a, b := randomValue(random, depth-1), randomValue(random, depth-1)
		choices = []Value{Array{a, b}, Table{{"a", a}, {"", b}}}
	}
	return choices[random.Uint64()%uint64(len(choices))]
}

// The checksum holds on any toolchain. With Go 1.26 the comparison with fmt shows that it is right.
func TestToTextNeverChanges(t *testing.T) {
	isGo126 := version.Lang(runtime.Version()) == "go1.26"
	sum := sha256.New()
	check := func(v Value) {
		got := ToText(Array{v})
		if want := fmt.Sprint(Array{v}); isGo126 && got != want {
			t.Errorf("%T: got %s, want %s", v, got, want)
		}
		sum.Write([]byte(got))
	}
	random := rand.NewPCG(1, 2)
	for range 200_000 {
		check(randomValue(random, 3))
	}
	// Algorithms for the shortest digits differ most at the powers of two.
	for exponent := range uint64(1 << 11) {
		for _, bits := range []uint64{exponent<<52 - 1, exponent << 52, exponent<<52 + 1} {
			check(math.Float64frombits(bits))
		}
	}
	for exponent := range uint32(1 << 8) {
		for _, bits := range []uint32{exponent<<23 - 1, exponent << 23, exponent<<23 + 1} {
			check(math.Float32frombits(bits))
		}
	}
	if got, want := fmt.Sprintf("%.8x", sum.Sum(nil)), "9646dbfc827a278e"; got != want {
		t.Errorf("the results have checksum %s, want %s: stored keys would no longer be found", got, want)
	}
}
