package bridge

import (
	"bytes"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// A generator makes each value twice: as it is sent, and as it must come back.
// The two differ only where docs/bridging.md lists an exception.
type generator struct{ *rand.Rand }

func oneOf[T any](g generator, choices ...T) T { return choices[g.IntN(len(choices))] }

func (g generator) maybe() bool { return g.IntN(2) == 0 }

func (g generator) shortText() string {
	return oneOf(g, "", "a", "é ☃/%41", "12", "a\x00b", strings.Repeat("n", 255), "urn:uuid:550E8400-E29B-41D4-A716-446655440000")
}

func (g generator) text() string {
	return oneOf(g, g.shortText(), g.shortText(), strings.Repeat("é", 128))
}

func (g generator) shortBytes() []byte { return []byte(oneOf(g, g.shortText(), "\xff\x00")) }

func (g generator) uuid() (u codec10.UUID) {
	for i := range u {
		u[i] = byte(g.Uint32())
	}
	return u
}

// twin returns a value whose type both protocols have.
func (g generator) twin() any {
	n := g.Uint64() >> oneOf(g, 0, 57, 63)
	if g.maybe() {
		n = -n
	}
	return oneOf[any](g, nil, g.maybe(), int8(n), uint8(n), int16(n), uint16(n), int32(n), uint32(n), int64(n),
		math.Float32frombits(uint32(n)), math.Float64frombits(n), g.text(), g.shortBytes(), message.Timestamp(int32(n))*1000)
}

func (g generator) value091(depth int) (sent, back message.Value) {
	switch choice := g.IntN(10); {
	case choice == 0:
		return message.Decimal{Scale: 2, Digits: -1250}, "-12.50"
	case choice == 1:
		return "\xff", []byte("\xff")
	case choice == 2 && depth < 3:
		var a, b message.Array
		for range g.IntN(4) {
			x, y := g.value091(depth + 1)
			a, b = append(a, x), append(b, y)
		}
		return a, b
	case choice == 3 && depth < 3:
		return g.table(depth+1, "k", "", "x-k", "\xfe")
	}
	v := g.twin()
	return v, v
}

func (g generator) table(depth int, names ...string) (sent, back message.Table) {
	for _, name := range names {
		if g.maybe() {
			x, y := g.value091(depth)
			sent, back = sent.With(name, x), back.With(name, y)
		}
	}
	return sent, back
}

func someDeaths() []message.Death {
	return []message.Death{
		{Queue: "retry", Reason: "expired", Exchange: "x", RoutingKeys: []string{"k", "cc"}, Count: 3, First: 7000, Last: 7000, TTL: 50, HadTTL: true},
		{Queue: "work", Reason: "rejected", RoutingKeys: []string{"work"}, Count: 1, First: 5000, Last: 5000},
	}
}

func (g generator) message091() (sent, back decoded091) {
	id := func() []byte { return oneOf(g, g.shortBytes(), []byte(urnPrefix+g.uuid().String())) }
	sent.Properties = codec091.Properties{
		Flags:       codec091.Flags(g.Uint32()) &^ (codec091.HasClusterID - 1) &^ codec091.HasHeaders,
		ContentType: g.shortBytes(), ContentEncoding: g.shortBytes(), MessageID: id(), CorrelationID: id(),
		ReplyTo:    oneOf(g, g.shortBytes(), []byte("amq.gen-a_b"), []byte("/odd"), []byte("/exchanges/x/k%20")),
		Expiration: []byte(strconv.Itoa(int(g.Uint32()))), Type: oneOf(g, g.shortBytes(), []byte(typeEncoded)),
		UserID: g.shortBytes(), AppID: g.shortBytes(), ClusterID: g.shortBytes(),
		Timestamp: uint64(g.Uint32()), DeliveryMode: oneOf[uint8](g, 1, 2), Priority: uint8(g.Uint32()),
	}
	sent.Body = oneOf(g, nil, []byte(g.text()), section(codec10.DescValue, codec10.List{g.twin()}))
	back = sent
	sent.Headers, back.Headers = g.table(0, "h", "", "é", "\xff", "x-\xff", strings.Repeat("n", 255), "x-own", "x-death",
		"x-exchange", "x-routing-key", annotationHeaders, headerFooter, "x-amqp10-user-id")
	for _, f := range (message.Table{
		{Name: headerCC, Value: message.Array{"a", "b"}}, {Name: "x-death", Value: codec091.EncodeDeaths(someDeaths())},
		{Name: "x-amqp10-subject", Value: oneOf[any](g, g.text(), true)}, {Name: "x-amqp10-group-sequence", Value: g.Uint32()},
	}) {
		if g.maybe() {
			sent.Headers, back.Headers = sent.Headers.With(f.Name, f.Value), back.Headers.With(f.Name, f.Value)
		}
	}

	p := &back.Properties
	if !p.Has(codec091.HasDeliveryMode) {
		p.Flags, p.DeliveryMode = p.Flags|codec091.HasDeliveryMode, transient
	}
	for _, field := range []message.Property{message.MessageID, message.CorrelationID} {
		if flag, id := shortProperty(p, field); p.Has(flag) && !utf8.Valid(*id) {
			p.Flags, back.Headers = p.Flags&^flag, back.Headers.With(carrier(field), *id)
		}
	}
	return sent, back
}

func (g generator) value10(depth int) (sent, back any) {
	u := g.uuid()
	switch choice := g.IntN(12); {
	case choice < 3:
		pair := oneOf(g, [2]any{codec10.Symbol("s"), "s"}, [2]any{codec10.Char('☃'), "☃"}, [2]any{u, urnPrefix + u.String()},
			[2]any{uint64(7), int64(7)}, [2]any{uint64(math.MaxUint64), "18446744073709551615"},
			[2]any{message.Timestamp(1999), message.Timestamp(1000)},
			[2]any{codec10.Decimal32{0x31, 0x80, 0x04, 0xe2}, "12.50"},
			[2]any{codec10.Decimal64{0xb1, 0xc0, 7: 1}, "-1"}, [2]any{codec10.Decimal128{0x30, 0x46, 15: 5}, "5E3"},
			[2]any{codec10.Described{Descriptor: codec10.Symbol("d"), Value: true}, true},
			[2]any{codec10.Array{Type: codec10.CodeInt, Items: []any{int32(1)}}, codec10.List{int32(1)}},
			[2]any{codec10.Map{{Key: int32(1), Value: nil}, {Key: codec10.Symbol("k"), Value: nil}}, codec10.Map{{Key: "1"}, {Key: "k"}}})
		return pair[0], pair[1]
	case choice == 3 && depth < 3:
		var a, b codec10.List
		for range g.IntN(4) {
			x, y := g.value10(depth + 1)
			a, b = append(a, x), append(b, y)
		}
		return a, b
	case choice == 4 && depth < 3:
		return g.entries(depth+1, "k", "é")
	}
	v := g.twin()
	return v, v
}

func (g generator) entries(depth int, keys ...any) (sent, back codec10.Map) {
	for _, key := range keys {
		if g.maybe() {
			x, y := g.value10(depth)
			sent, back = append(sent, codec10.Entry{Key: key, Value: x}), append(back, codec10.Entry{Key: key, Value: y})
		}
	}
	return sent, back
}

func optional[T any](g generator, v T) (o codec10.Opt[T]) {
	if g.maybe() {
		o = codec10.Some(v)
	}
	return o
}

func (g generator) message10() (sent, back decoded10) {
	id := func() any { return oneOf[any](g, nil, g.text(), g.uuid(), g.shortBytes(), g.Uint64()) }
	instant := func() message.Timestamp {
		return message.Timestamp(g.Int64()>>20-1<<40) * oneOf[message.Timestamp](g, 1, 1000)
	}
	sent.Header = codec10.Header{Durable: g.maybe(), Priority: optional(g, uint8(g.Uint32())), TTL: optional(g, g.Uint32())}
	sent.Properties = codec10.Properties{
		MessageID: id(), CorrelationID: id(), UserID: oneOf(g, nil, g.shortBytes()), To: optional(g, g.text()), Subject: optional(g, g.text()),
		ReplyTo:     optional(g, oneOf(g, codec10.QueueAddress("q"+g.text()), codec10.ExchangeAddress("x", g.text()), "/topic/a.b")),
		ContentType: optional(g, codec10.Symbol(g.text())), ContentEncoding: optional(g, codec10.Symbol(g.text())),
		AbsoluteExpiryTime: optional(g, instant()), CreationTime: optional(g, instant()),
		GroupID: optional(g, g.text()), GroupSequence: optional(g, g.Uint32()), ReplyToGroupID: optional(g, g.text()),
	}
	anything := func() any { v, _ := g.value10(0); return v }
	sent.Footer, _ = g.entries(0, codec10.Symbol("x-opt-hash"), uint64(1))
	back = sent
	for _, id := range []*any{&back.Properties.MessageID, &back.Properties.CorrelationID} {
		if n, ok := (*id).(uint64); ok {
			*id = strconv.FormatUint(n, 10)
		}
	}

	sent.Annotations, back.Annotations = g.entries(0, codec10.Symbol("x-opt-a"), codec10.Symbol("x-b"))
	deaths, _ := codec10.DecodeValue(codec10.AppendDeaths(nil, someDeaths()))
	for _, e := range (codec10.Map{
		{Key: codec10.Symbol("reserved"), Value: anything()}, {Key: uint64(9), Value: anything()},
		{Key: codec10.Symbol("x-" + strings.Repeat("n", 254)), Value: anything()}, {Key: codec10.Symbol(annotationType), Value: g.text()},
		{Key: codec10.Symbol("x-cc"), Value: codec10.List{"a"}}, {Key: codec10.Symbol("x-opt-deaths"), Value: deaths},
	}) {
		if g.maybe() {
			sent.Annotations, back.Annotations = append(sent.Annotations, e), append(back.Annotations, e)
		}
	}
	sent.Application, back.Application = g.entries(3, "p", "", "é", strings.Repeat("n", 255))
	for i, e := range back.Application { // the standard allows only simple values here
		switch e.Value.(type) {
		case codec10.List, codec10.Map:
			sent.Application[i].Value, back.Application[i].Value = nil, nil
		}
	}
	if long := (codec10.Entry{Key: strings.Repeat("n", 256), Value: g.uuid()}); g.maybe() {
		sent.Application, back.Application = append(sent.Application, long), append(back.Application, long)
	}

	content := g.text()
	data, sequence := codec10.AppendData(nil, []byte(content)), section(codec10.DescSequence, codec10.List{anything()})
	value := section(codec10.DescValue, oneOf[any](g, nil, int32(1), codec10.Symbol("s"), codec10.List{anything()}, codec10.Map{{Key: g.uuid(), Value: anything()}}))
	bodies := oneOf(g, [2][]byte{data, data}, [2][]byte{value, value}, [2][]byte{bytes.Repeat(sequence, 2), bytes.Repeat(sequence, 2)},
		[2][]byte{section(codec10.DescValue, content), data}, [2][]byte{section(codec10.DescValue, []byte(content)), data},
		[2][]byte{slices.Concat(data, data), codec10.AppendData(nil, []byte(content+content))}, [2][]byte{nil, codec10.AppendData(nil, nil)})
	sent.Body, back.Body = bodies[0], bodies[1]
	return sent, back
}

func TestRoundTrips(t *testing.T) {
	var there, home Converter
	for seed := range uint64(3000) {
		g := generator{rand.New(rand.NewPCG(seed, 0))}
		sent091, want091 := g.message091()
		across := there.Convert(sent091.encode(), message.AMQP10)
		between10 := decode10(t, across)
		if got := decode091(t, home.Convert(across, message.AMQP091)); got.String() != want091.String() {
			t.Fatalf("seed %d: sent\n%v\n\nacross\n%v\n\ncame back\n%v\n\nwant\n%v", seed, sent091, between10, got, want091)
		}
		sent10, want10 := g.message10()
		across = there.Convert(sent10.encode(), message.AMQP091)
		between091 := decode091(t, across)
		if got := decode10(t, home.Convert(across, message.AMQP10)); got.String() != want10.String() {
			t.Fatalf("seed %d: sent\n%v\n\nacross\n%v\n\ncame back\n%v\n\nwant\n%v", seed, sent10, between091, got, want10)
		}
	}
}

// A view must show what consumers get: the properties as in 1.0, and the headers and body as in 0-9-1.
func TestViewsAgreeWithConversions(t *testing.T) {
	for seed := range uint64(1000) {
		g := generator{rand.New(rand.NewPCG(seed, 1))}
		sent091, _ := g.message091()
		view, converted := Inspect(sent091.encode()), Inspect(to10(sent091.encode()))
		for field := range fieldCount {
			got, ok := view.Property(field)
			if want, wanted := converted.Property(field); ok != wanted || show(got) != show(want) {
				t.Fatalf("seed %d: field %d is %s, want %s", seed, field, show(got), show(want))
			}
		}
		sent10, _ := g.message10()
		view = Inspect(sent10.encode())
		delivered := decode091(t, to091(sent10.encode()))
		for _, want := range delivered.Headers.Without(headerFooter).Without(headerAnnotations).Without(headerApplication) {
			got, ok := view.Header(want.Name)
			if written := codec091.AppendFields(nil, message.Table{{Name: want.Name, Value: got}}); !ok || !bytes.Equal(written, codec091.AppendFields(nil, message.Table{want})) {
				t.Fatalf("seed %d: header %q is %s, want %s", seed, want.Name, show(got), show(want.Value))
			}
		}
	}
}

func readAll(m *message.Message) {
	view := Inspect(m)
	for field := range fieldCount {
		view.Property(field)
		view.Header(carrier(field))
	}
	view.Header(headerCC)
	view.Header(codec091.DeathHeader)
	view.Deaths()
}

// Whatever the input, a conversion must give a well-formed message and nothing may panic.
func FuzzFrom091(f *testing.F) {
	for seed := range uint64(20) {
		sent, _ := generator{rand.New(rand.NewPCG(seed, 2))}.message091()
		f.Add(sent.encode().Data, sent.encode().Split)
	}
	f.Fuzz(func(t *testing.T, data []byte, split uint32) {
		m := &message.Message{Format: message.AMQP091, Data: data, Split: split}
		readAll(m)
		decode10(t, to10(m))
		decode091(t, to091(to10(m)))
	})
}

func FuzzFrom10(f *testing.F) {
	for seed := range uint64(20) {
		sent, _ := generator{rand.New(rand.NewPCG(seed, 3))}.message10()
		f.Add(sent.encode().Data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		m := &message.Message{Format: message.AMQP10, Data: data}
		readAll(m)
		decode091(t, to091(m))
		decode10(t, to10(to091(m)))
	})
}
