package bridge

import (
	"encoding/hex"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

func TestReplyTo(t *testing.T) {
	for _, c := range []struct{ from091, in10, back string }{
		{"amq.gen-A_b", "/queues/amq.gen-A_b", "amq.gen-A_b"},
		{"a/b %41+é", "/queues/a%2Fb%20%2541%2B%C3%A9", "a/b %41+é"},
		{"/management", "/queues/%2Fmanagement", "/management"},
		{"/queues/a%20b", "/queues/a%20b", "a b"},
		{"/amq/queue/q", "/amq/queue/q", "q"},
		{"/queue/q", "/queue/q", "q"},
		{"/exchanges/x/k", "/exchanges/x/k", "/exchanges/x/k"},
		{"", "", ""},
	} {
		across := to10(decoded091{Properties: codec091.Properties{Flags: codec091.HasReplyTo, ReplyTo: []byte(c.from091)}}.encode())
		if got, back := decode10(t, across).Properties.ReplyTo, decode091(t, to091(across)).Properties.ReplyTo; got != codec10.Some(c.in10) || string(back) != c.back {
			t.Errorf("%q became %v and then %q", c.from091, got, back)
		}
	}
}

func TestDecimalText(t *testing.T) {
	for encoded, want := range map[string]string{
		"32800000": "0", "b1800005": "-0.05", "6cb8967f": "9999999", "77f8967f": "9999999E90", "00000001": "1E-101",
		"6cbfffff": "0", "7c000000": "NaN", "78000000": "Infinity", "f8000000": "-Infinity",
		"31800000000004e2": "12.50", "6c7386f26fc0ffff": "9999999999999999",
		"3041ed09bead87c0378d8e63ffffffff": strings.Repeat("9", 34),
	} {
		raw, _ := hex.DecodeString(encoded)
		if got := formatDecimal10(raw); got != want {
			t.Errorf("%s is %s, want %s", encoded, got, want)
		}
	}
}

func TestAHeaderCannotForgeTheUserID(t *testing.T) {
	m := decoded091{Headers: message.Table{{Name: carrier(message.UserID), Value: []byte("admin")}}}.encode()
	if id, ok := Inspect(m).Property(message.UserID); ok || decode10(t, to10(m)).Properties.UserID != nil {
		t.Errorf("the user-id is %q", id)
	}
}

func TestChangedTimestampBeatsCarriedMilliseconds(t *testing.T) {
	m := decode091(t, to091(decoded10{Properties: codec10.Properties{CreationTime: codec10.Some[message.Timestamp](5123)}}.encode()))
	m.Properties.Timestamp = 9
	if got := decode10(t, to10(m.encode())).Properties.CreationTime.Value; got != 9000 {
		t.Errorf("creation-time is %d", got)
	}
}

func TestNamesAreNeverDoubled(t *testing.T) {
	var many message.Table
	for i := range 200 {
		many = append(many, message.Field{Name: fmt.Sprint("h", i%100), Value: int32(i)})
	}
	if got := decode10(t, to10(decoded091{Headers: many}.encode())).Application; len(got) != 100 || got[99].Value != int32(99) {
		t.Errorf("application properties: %v", got)
	}
	clash := decoded10{Annotations: codec10.Map{{Key: codec10.Symbol("x-a"), Value: "annotation"}}, Application: codec10.Map{{Key: "x-a", Value: "property"}}}
	want := message.Table{{Name: "x-a", Value: "property"}, {Name: headerAnnotations, Value: section(codec10.DescMessageAnnotations, clash.Annotations)}}
	if got := decode091(t, to091(clash.encode())).Headers; show(got) != show(want) {
		t.Errorf("headers: %s", show(got))
	}
}

func TestNestingTooDeepFor091StaysEncoded(t *testing.T) {
	var tree any = true
	for range codec091.MaxNesting + 1 {
		tree = codec10.List{tree}
	}
	got := decode091(t, to091(decoded10{Annotations: codec10.Map{{Key: codec10.Symbol("x-deep"), Value: tree}}}.encode())).Headers[0].Value
	for range codec091.MaxNesting {
		got = got.(message.Array)[0]
	}
	if want := codec10.AppendValue(nil, codec10.List{true}); show(got) != show(want) {
		t.Errorf("the innermost value is %s", show(got))
	}
}

func TestEnvelope(t *testing.T) {
	published := decoded091{Headers: message.Table{{Name: "x-opt-why", Value: "old"}, {Name: "x-death", Value: codec091.EncodeDeaths(someDeaths()[1:])}}}
	for _, m := range []*message.Message{published.encode(), to10(published.encode())} {
		if got := Inspect(m).Deaths(); !reflect.DeepEqual(got, someDeaths()[1:]) {
			t.Errorf("format %d: the published history is %+v", m.Format, got)
		}
		m.RoutingKey = "key"
		m.Extra = &message.Extra{Deaths: someDeaths(), Annotations: message.Table{{Name: "x-opt-why", Value: codec10.ToNeutralExact(codec10.Symbol("new"))}}}
		m.Extra.Deaths[0].LastExchange = "latest"
		view := Inspect(m)
		for name, want := range map[string]any{"x-opt-why": "new", "x-first-death-queue": "work", "x-last-death-reason": "expired", "x-last-death-exchange": "latest", "absent": nil} {
			if got, ok := view.Header(name); got != want || ok != (want != nil) {
				t.Errorf("format %d: header %s is %v", m.Format, name, got)
			}
		}
		out := to091(m)
		if out.RoutingKey != "key" || len(view.Deaths()) != 2 || len(out.Deaths()) != 2 || out.Annotations()[0].Value != "new" || !isOpaque(m.Annotations()[0]) {
			t.Errorf("format %d: %+v became %+v", m.Format, m.Extra, out.Extra)
		}
	}
}

// typical has the properties and headers that applications commonly set.
func typical(bodySize int) decoded091 {
	return decoded091{
		Properties: codec091.Properties{
			Flags: codec091.HasContentType | codec091.HasDeliveryMode | codec091.HasMessageID | codec091.HasCorrelationID |
				codec091.HasReplyTo | codec091.HasTimestamp | codec091.HasExpiration | codec091.HasType,
			ContentType: []byte("application/json"), DeliveryMode: 2, MessageID: []byte("urn:uuid:550e8400-e29b-41d4-a716-446655440000"),
			CorrelationID: []byte("request-17"), ReplyTo: []byte("replies"), Timestamp: 1700000000, Expiration: []byte("60000"), Type: []byte("order"),
		},
		Headers: message.Table{{Name: "region", Value: "eu"}, {Name: "attempt", Value: int32(1000)}, {Name: "x-trace", Value: "00-4bf92f35"}},
		Body:    make([]byte, bodySize),
	}
}

// crossings returns a conversion to repeat for each kind of message and direction.
func crossings() map[string]func() {
	all := map[string]func(){}
	for name, d := range map[string]decoded091{"bare": {Body: make([]byte, 64)}, "typical": typical(1024)} {
		var c Converter
		in091, in10 := d.encode(), to10(d.encode())
		all[name+"/to10"] = func() { c.Convert(in091, message.AMQP10) }
		all[name+"/to091"] = func() { c.Convert(in10, message.AMQP091) }
	}
	return all
}

func TestCommonMessagesAllocateNothing(t *testing.T) {
	for name, convert := range crossings() {
		if n := testing.AllocsPerRun(10, convert); n != 0 {
			t.Errorf("%s: %v allocations", name, n)
		}
	}
}

func TestLargeBuffersAreNotKept(t *testing.T) {
	var c Converter
	if out := c.Convert(typical(maxKept).encode(), message.AMQP10); len(out.Data) < maxKept || c.buffers != nil {
		t.Errorf("the message has %d bytes; buffers kept: %v", len(out.Data), c.buffers != nil)
	}
}

func BenchmarkConvert(b *testing.B) {
	for name, convert := range crossings() {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				convert()
			}
		})
	}
}
