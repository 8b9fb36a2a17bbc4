package codec10

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"math"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/core/message"
)

func unhex(t testing.TB, s string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func equal(t *testing.T, got, want any) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got  %#v\nwant %#v", got, want)
	}
}

func failsWith(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want one with %q", err, text)
	}
}

type generator struct{ *rand.Rand }

func newGenerator(seed uint64) generator { return generator{rand.New(rand.NewPCG(seed, 10))} }

// bits favours the sizes at which encodings change.
func (g generator) bits() uint64 {
	n := g.Uint64() >> g.IntN(65)
	if g.IntN(4) == 0 {
		return -n
	}
	return n
}

func (g generator) text() string {
	return strings.Repeat("x", []int{0, 1, 7, 250, 255, 256, 300}[g.IntN(7)])
}

func (g generator) kind(depth int) Code {
	for {
		if c := Code(g.IntN(256)).Type(); c != CodeDescribed && (depth > 0 || c < CodeList) {
			return c
		}
	}
}

func (g generator) value(depth int) any {
	if depth > 0 && g.IntN(8) == 0 {
		return Described{g.value(0), g.value(depth - 1)}
	}
	return g.valueOf(g.kind(depth), depth)
}

func (g generator) valueOf(kind Code, depth int) any {
	n := g.bits()
	var wide [16]byte
	binary.LittleEndian.PutUint64(wide[:], g.Uint64())
	switch kind {
	case CodeList:
		l := List{}
		for range g.IntN(5) {
			l = append(l, g.value(depth-1))
		}
		return l
	case CodeMap:
		m := Map{}
		for range g.IntN(4) {
			m = append(m, Entry{g.value(0), g.value(depth - 1)})
		}
		return m
	case CodeArray:
		a := Array{Type: g.kind(depth - 1), Items: []any{}}
		for g.IntN(4) == 0 {
			a.Descriptors = append(a.Descriptors, g.value(0))
		}
		for range g.IntN(5) {
			a.Items = append(a.Items, g.valueOf(a.Type, depth-1))
		}
		return a
	}
	return map[Code]any{
		CodeNull: nil, CodeBool: n&1 == 1,
		CodeUbyte: uint8(n), CodeUshort: uint16(n), CodeUint: uint32(n), CodeUlong: n,
		CodeByte: int8(n), CodeShort: int16(n), CodeInt: int32(n), CodeLong: int64(n),
		CodeFloat: float32(g.NormFloat64()), CodeDouble: g.NormFloat64(),
		CodeDecimal32: Decimal32(wide[:]), CodeDecimal64: Decimal64(wide[:]), CodeDecimal128: Decimal128(wide),
		CodeChar: Char(n % 0x110000), CodeTimestamp: message.Timestamp(n), CodeUUID: UUID(wide),
		CodeBinary: []byte(g.text()), CodeString: g.text(), CodeSymbol: Symbol(g.text()),
	}[kind]
}

func TestValuesRoundTrip(t *testing.T) {
	for seed := range uint64(2000) {
		g := newGenerator(seed)
		want := g.value(4)
		encoded := AppendValue(nil, want)
		got, err := DecodeValue(encoded)
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("seed %d: got %#v, %v, want %#v", seed, got, err, want)
		}
		r := NewReader(encoded)
		r.Check()
		if r.Err() != nil || len(r.Rest()) > 0 {
			t.Fatalf("seed %d: Check: %v, with %d bytes left", seed, r.Err(), len(r.Rest()))
		}
		r = NewReader(append(encoded, 0x40))
		if !bytes.Equal(r.Raw(), encoded) {
			t.Fatalf("seed %d: Raw is not the whole value", seed)
		}
		if _, err := DecodeValue(encoded[:g.IntN(len(encoded))]); err == nil {
			t.Fatalf("seed %d: a truncated value was decoded", seed)
		}
	}
}

func TestEveryEncodingDecodes(t *testing.T) {
	for encoded, want := range map[string]any{
		"56 01": true, "56 00": false, "41": true,
		"43": uint32(0), "52 07": uint32(7), "70 00000007": uint32(7),
		"44": uint64(0), "53 07": uint64(7), "80 0000000000000007": uint64(7),
		"54 ff": int32(-1), "71 ffffffff": int32(-1), "55 80": int64(-128), "61 fffe": int16(-2),
		"73 0001f600": Char('😀'), "72 3fc00000": float32(1.5), "83 ffffffffffffffff": message.Timestamp(-1),
		"b0 00000001 61": []byte("a"), "b1 00000001 61": "a", "b3 00000001 61": Symbol("a"),
		"45": List{}, "c0 01 00": List{}, "d0 00000005 00000001 40": List{nil},
		"d1 00000006 00000002 41 42":   Map{{true, false}},
		"e0 04 02 52 01 02":            Array{Type: CodeUint, Items: []any{uint32(1), uint32(2)}},
		"e0 02 02 41":                  Array{Type: CodeBool, Items: []any{true, true}},
		"f0 00000005 00000001 45":      Array{Type: CodeList, Items: []any{List{}}},
		"e0 07 01 00 53 24 c0 01 00":   Array{Descriptors: []any{uint64(0x24)}, Type: CodeList, Items: []any{List{}}},
		"00 a3 01 61 00 53 01 a1 0162": Described{Symbol("a"), Described{uint64(1), "b"}},
	} {
		got, err := DecodeValue(unhex(t, encoded))
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %#v, %v, want %#v", encoded, got, err, want)
		}
	}
}

func nested(depth int) []byte {
	var v any
	for range depth {
		v = List{v}
	}
	return AppendValue(nil, v)
}

func TestBadValuesAreRefused(t *testing.T) {
	empties := Array{Type: CodeNull, Items: make([]any, maxEmptyElements/2+1)}
	for _, c := range []struct {
		encoded []byte
		text    string
	}{
		{nil, "data ends"},
		{unhex(t, "57"), "unknown format code 0x57"},
		{unhex(t, "56 02"), "not 0 or 1"},
		{unhex(t, "b0 ffffffff 00"), "needs 4294967295 bytes"},
		{unhex(t, "d0 00000005 7fffffff 40"), "cannot fit"},
		{unhex(t, "c1 02 01 40"), "lacks a value"},
		{unhex(t, "c0 03 01 40 40"), "follow the last element"},
		{unhex(t, "f0 00000006 7fffffff 50 00"), "cannot fit"},
		{unhex(t, "f0 00000005 7fffffff 40"), "no width"},
		{unhex(t, "e0 02 00 ff"), "in an array"},
		{AppendValue(nil, List{empties, empties}), "no width"},
		{nested(MaxDepth + 1), "nested"},
		{make([]byte, 1<<20), "nested"},
	} {
		_, err := DecodeValue(c.encoded)
		failsWith(t, err, c.text)
		r := NewReader(c.encoded)
		r.Check()
		failsWith(t, r.Err(), c.text)
	}
	_, err := DecodeValue(nested(MaxDepth))
	equal(t, err, nil)
	_, err = DecodeValue(AppendValue(nil, make(List, maxElements+1)))
	failsWith(t, err, "more than 1048576 elements")
}

func TestNeutralValues(t *testing.T) {
	for _, want := range []message.Value{
		nil, true, int8(-1), uint16(2), int64(3), uint64(math.MaxUint64), 1.5, "é", []byte{0xff}, message.Timestamp(9),
		message.Decimal{Scale: 255, Digits: math.MinInt32}, message.Decimal{Scale: 2, Digits: 314},
		message.Array{"a", message.Table{{Name: "k", Value: int32(1)}}},
		message.Opaque(AppendValue(nil, UUID{1})), message.Opaque(AppendValue(nil, Map{{uint64(1), "a"}})),
	} {
		got, ok := DecodeNeutral(AppendNeutral(nil, want))
		equal(t, ok, true)
		equal(t, got, want)
	}
	equal(t, ToNeutral(Array{Type: CodeSymbol, Items: []any{Symbol("s")}}), message.Array{"s"})
	equal(t, AppendNeutral(nil, "\xff"), unhex(t, "a0 01 ff"))
	equal(t, AppendNeutral(nil, message.Decimal{Digits: 1}), unhex(t, "84 31c0000000000001"))
	for seed := range uint64(200) {
		v := newGenerator(seed).value(3)
		equal(t, AppendNeutral(nil, ToNeutralExact(v)), AppendValue(nil, v))
	}
}

func TestDeathsRoundTrip(t *testing.T) {
	want := []message.Death{
		{Queue: "q", Reason: "expired", Exchange: "x", RoutingKeys: []string{"a", "b"}, Count: 2, First: 1, Last: 5, TTL: 30, HadTTL: true},
		{Queue: "r", Reason: "rejected", Count: 1},
	}
	equal(t, DecodeDeaths(AppendDeaths(nil, want)), want)
	loose := List{"junk", Map{{"queue", "r"}, {"reason", "rejected"}, {"count", int32(1)}}}
	equal(t, DecodeDeaths(AppendValue(nil, loose)), want[1:])
}

func FuzzValue(f *testing.F) {
	for seed := range uint64(40) {
		f.Add(AppendValue(nil, newGenerator(seed).value(3)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		r := NewReader(data)
		r.Check()
		v, err := DecodeValue(data)
		equal(t, err == nil, r.Err() == nil && len(r.Rest()) == 0)
		if err != nil {
			return
		}
		once := AppendValue(nil, v)
		again, err := DecodeValue(once)
		equal(t, err, nil)
		equal(t, AppendValue(nil, again), once)
		AppendNeutral(nil, ToNeutral(v))
		DecodeDeaths(data)
	})
}
