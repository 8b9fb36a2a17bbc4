package codec091

import (
	"bytes"
	"math"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/core/message"
)

func randomBytes(r *rand.Rand) []byte {
	b := make([]byte, r.IntN(1+r.IntN(MaxShortString+1)))
	for i := range b {
		b[i] = byte(r.Uint32())
	}
	return b
}

func randomValue(r *rand.Rand, depth int) message.Value {
	n := r.Uint64()
	simple := []message.Value{
		nil, n%2 == 0, int8(n), uint8(n), int16(n), uint16(n), int32(n), uint32(n), int64(n),
		r.Float32(), r.NormFloat64(), string(randomBytes(r)), randomBytes(r),
		message.Timestamp(int32(n)) * 1000, message.Decimal{Scale: uint8(n >> 40), Digits: int32(n)},
	}
	switch pick := r.IntN(len(simple) + 2*depth); {
	case pick < len(simple):
		return simple[pick]
	case pick%2 == 0:
		return randomTable(r, depth-1)
	}
	var array message.Array
	for range r.IntN(4) {
		array = append(array, randomValue(r, depth-1))
	}
	return array
}

func randomTable(r *rand.Rand, depth int) message.Table {
	var table message.Table
	for range r.IntN(6) {
		table = append(table, message.Field{Name: string(randomBytes(r)), Value: randomValue(r, depth)})
	}
	return table
}

func TestTablesRoundTrip(t *testing.T) {
	for seed := range uint64(1000) {
		want := randomTable(rand.New(rand.NewPCG(seed, 0)), 3)
		got, err := AppendFields(nil, want).Decode()
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("seed %d: got %v, %v; want %v", seed, got, err, want)
		}
	}
}

func TestValuesOnTheWire(t *testing.T) {
	const ones = "\xff\xff\xff\xff"
	for wire, value := range map[string]message.Value{
		"V": nil, "t\x01": true, "b\xff": int8(-1), "B\xff": uint8(255),
		"s\xff\xfe": int16(-2), "u\x01\x02": uint16(258), "I" + ones: int32(-1), "i" + ones: uint32(math.MaxUint32),
		"l" + ones + ones: int64(-1), "f\x3f\x80\x00\x00": float32(1), "d\x40\x00\x00\x00\x00\x00\x00\x00": 2.0,
		"D\x02\x00\x00\x01\x3a": message.Decimal{Scale: 2, Digits: 314}, "T\x00\x00\x00\x00\x00\x00\x00\x07": message.Timestamp(7000),
		"S\x00\x00\x00\x01a": "a", "x\x00\x00\x00\x01a": []byte("a"),
		"A\x00\x00\x00\x01V": message.Array{nil}, "F\x00\x00\x00\x03\x01aV": message.Table{{Name: "a"}},
	} {
		if got := appendValue(nil, value); string(got) != wire {
			t.Errorf("%#v is written as %q, want %q", value, got, wire)
		}
		if got, err := RawValue(wire).Decode(); err != nil || !reflect.DeepEqual(got, value) {
			t.Errorf("%q is read as %#v, %v", wire, got, err)
		}
	}
	if got, err := RawValue("L" + ones + ones).Decode(); got != int64(-1) {
		t.Errorf("type L is read as %#v, %v", got, err)
	}
}

func TestValuesWithoutATwin(t *testing.T) {
	got, err := AppendFields(nil, message.Table{
		{Name: "small", Value: uint64(7)},
		{Name: "large", Value: uint64(math.MaxUint64)},
		{Name: strings.Repeat("é", 200), Value: message.Opaque{0x40}},
	}).Decode()
	want := message.Table{
		{Name: "small", Value: int64(7)},
		{Name: "large", Value: "18446744073709551615"},
		{Name: strings.Repeat("é", 127), Value: []byte{0x40}},
	}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("got %v, %v", got, err)
	}
	if at := TimestampOf(1 << 62); at <= 0 {
		t.Fatalf("a timestamp in nanoseconds wrapped to %d", at)
	}
}

func TestMalformedTables(t *testing.T) {
	for raw, cause := range map[string]string{
		"\x05ab":                      "needs 5 bytes",
		"\x01a":                       "needs 1 bytes",
		"\x01aZ":                      "unknown field type 'Z'",
		"\x01aS\xff\xff\xff\xff":      "needs 4294967295 bytes",
		"\x01aA\x00\x00\x00\x01IVVVV": "needs 4 bytes",
	} {
		if _, err := RawTable(raw).Decode(); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q: got %v, want %q", raw, err, cause)
		}
		if v, ok := RawTable(raw).Get("a"); ok {
			t.Errorf("%q: found %v", raw, v)
		}
	}
}

func TestNestingLimit(t *testing.T) {
	var value message.Value
	for depth := 1; depth <= MaxNesting+1; depth++ {
		if depth%2 == 0 {
			value = message.Array{value}
		} else {
			value = message.Table{{Name: "a", Value: value}}
		}
		err := AppendFields(nil, message.Table{{Name: "a", Value: value}}).Validate()
		if (err != nil) != (depth > MaxNesting) {
			t.Fatalf("depth %d: %v", depth, err)
		}
	}
}

func TestEditKeepsOtherFieldsByteForByte(t *testing.T) {
	const kept = "\x01kL\x00\x00\x00\x00\x00\x00\x00\x01"
	got := RawTable("\x01aV"+kept+"\x01bV\x01aV").Edit(nil, message.Table{{Name: "b", Value: true}}, "a")
	if want := kept + "\x01bt\x01"; string(got) != want {
		t.Fatalf("got %q, want %q", got, want)
	}
}

func TestDeathsAsRabbitMQWritesThem(t *testing.T) {
	const wire = "A\x00\x00\x00\x8dF\x00\x00\x00\x88\x13original-expirationS\x00\x00\x00\x011" +
		"\x05countl\x00\x00\x00\x00\x00\x00\x00\x01\x06reasonS\x00\x00\x00\x07expired\x05queueS\x00\x00\x00\x06orders" +
		"\x04timeT\x00\x00\x00\x00\x00\x00\x00\x09\x08exchangeS\x00\x00\x00\x00" +
		"\x0crouting-keysA\x00\x00\x00\x0dS\x00\x00\x00\x01kS\x00\x00\x00\x02cc"
	deaths := []message.Death{{
		Queue: "orders", Reason: "expired", RoutingKeys: []string{"k", "cc"},
		Count: 1, First: 9000, Last: 9000, TTL: 1, HadTTL: true,
	}}
	if got := appendValue(nil, EncodeDeaths(deaths)); string(got) != wire {
		t.Errorf("got  %q\nwant %q", got, wire)
	}
	header, err := RawValue(wire).Decode()
	if got := DecodeDeaths(header); err != nil || !reflect.DeepEqual(got, deaths) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestDamagedDeathsAreSkipped(t *testing.T) {
	got := DecodeDeaths(message.Array{"text", message.Table{}, message.Table{
		{Name: "queue", Value: []byte("q")}, {Name: "reason", Value: "rejected"}, {Name: "count", Value: int8(3)},
	}})
	if want := []message.Death{{Queue: "q", Reason: "rejected", Count: 3}}; !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v", got)
	}
}

func FuzzTable(f *testing.F) {
	for seed := range uint64(20) {
		f.Add([]byte(AppendFields(nil, randomTable(rand.New(rand.NewPCG(seed, 0)), 3))))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		header, _ := RawTable(raw).Get(DeathHeader)
		DecodeDeaths(header)
		table, err := RawTable(raw).Decode()
		if err != nil {
			return
		}
		if copied := RawTable(raw).Edit(nil, nil); !bytes.Equal(copied, raw) {
			t.Fatalf("an empty edit gave %q", copied)
		}
		if again, err := AppendFields(nil, table).Decode(); err != nil || !message.Equal(again, table) {
			t.Fatalf("%v came back as %v, %v", table, again, err)
		}
	})
}
