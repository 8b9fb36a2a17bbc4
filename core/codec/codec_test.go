package codec

import (
	"bytes"
	"math"
	"reflect"
	"testing"

	"github.com/tandemq/tandemq/core/message"
)

func everything() *message.Message {
	values := message.Array{
		nil, true, int8(-8), uint8(8), int16(-16), uint16(16), int32(-32), uint32(32), int64(math.MinInt64),
		uint64(math.MaxUint64), float32(1.5), 2.5, "text\xff", []byte{0}, message.Timestamp(-1),
		message.Decimal{Scale: 2, Digits: -314}, message.Opaque{0x98}, message.Table{{Name: "inner", Value: false}},
	}
	return &message.Message{
		Data: bytes.Repeat([]byte("body"), 100), Exchange: "x", RoutingKey: string(make([]byte, 200)), Arrived: 1 << 41,
		TTL: 5, Split: 2, Format: message.AMQP10, Priority: 255, Durable: true, HasTTL: true,
		Extra: &message.Extra{
			CC: []string{"a", ""}, BCC: []string{"b"}, Unattended: 1, Annotations: message.Table{{Name: "all", Value: values}},
			Deaths: []message.Death{{Queue: "q", Reason: "expired", Exchange: "e", RoutingKeys: []string{"k"}, Count: 3, First: 1, Last: 2, TTL: 9, HadTTL: true}},
		},
	}
}

func encoded(m *message.Message) []byte { return Encode(func(w *Walker) { w.Message(m) }) }

func decoded(data []byte) (*message.Message, error) {
	m := new(message.Message)
	return m, Decode(data, func(w *Walker) { w.Message(m) })
}

func TestMessageRoundTrip(t *testing.T) {
	for _, m := range []*message.Message{{}, everything()} {
		if got, err := decoded(encoded(m)); err != nil || !reflect.DeepEqual(got, m) {
			t.Errorf("got %+v, %v; want %+v", got, err, m)
		}
	}
}

func TestRecordsGrowAtTheirEnd(t *testing.T) {
	first, added, after := uint32(1), "", uint32(2)
	old := func(w *Walker) {
		w.Record(func() { Uint(w, &first) })
		Uint(w, &after)
	}
	grown := func(w *Walker) {
		w.Record(func() {
			Uint(w, &first)
			w.String(&added)
		})
		Uint(w, &after)
	}
	if err := Decode(Encode(old), grown); err != nil || first != 1 || added != "" || after != 2 {
		t.Errorf("an old record gave %d, %q, %d, %v", first, added, after, err)
	}
	if err := Decode(Encode(grown), old); err == nil {
		t.Error("a field that the reader does not know was dropped silently")
	}
}

func FuzzMessage(f *testing.F) {
	f.Add(encoded(everything()))
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := decoded(data)
		if err != nil {
			return
		}
		once := encoded(m)
		if again, err := decoded(once); err != nil || !bytes.Equal(encoded(again), once) {
			t.Fatalf("%x does not survive a round trip: %v", once, err)
		}
	})
}
