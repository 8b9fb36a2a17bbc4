package codec091

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
)

// allMethods returns every method, with random fields.
func allMethods(r *rand.Rand) []Method {
	var methods []Method
	for i := range MethodID(10 * 128) {
		if _, m := lookup(i/128*10<<16 | i%128); m != nil {
			methods = append(methods, m)
		}
	}
	methods = append(methods, new(ConfirmSelect), new(ConfirmSelectOK))
	for _, m := range methods {
		for _, field := range reflect.ValueOf(m).Elem().Fields() {
			switch field.Kind() {
			case reflect.Bool:
				field.SetBool(r.IntN(2) == 0)
			case reflect.String:
				field.SetString(string(randomBytes(r)))
			case reflect.Slice:
				field.Set(reflect.ValueOf(randomTable(r, 1)))
			default:
				field.SetUint(r.Uint64())
			}
		}
	}
	return methods
}

func payloadOf(m Method) []byte {
	frame := AppendMethod(nil, 0, m)
	return frame[frameHeadSize : len(frame)-1]
}

func TestMethodsRoundTrip(t *testing.T) {
	for seed := range uint64(30) {
		methods := allMethods(rand.New(rand.NewPCG(seed, 0)))
		if len(methods) != 66 {
			t.Fatalf("%d methods", len(methods))
		}
		for _, want := range methods {
			wire := AppendMethod([]byte("x"), 258, want)[1:]
			f, size, err := ParseFrame(wire, 1<<20)
			if err != nil || size != len(wire) || f.Channel != 258 || f.Type != FrameMethod {
				t.Fatalf("seed %d, %v: frame %+v of size %d, %v", seed, want.ID(), f, size, err)
			}
			if got, err := ParseMethod(f.Payload); err != nil || !reflect.DeepEqual(got, want) {
				t.Fatalf("seed %d: got %+v, %v; want %+v", seed, got, err, want)
			}
			for _, n := range []int{len(f.Payload) / 2, len(f.Payload) - 1, len(f.Payload) + 1} {
				if _, err := ParseMethod(wire[frameHeadSize:][:n]); err == nil {
					t.Fatalf("seed %d, %v: took %d bytes for %d", seed, want.ID(), n, len(f.Payload))
				}
			}
		}
	}
}

func TestBitsPackFromTheLowest(t *testing.T) {
	got := payloadOf(&QueueDeclare{Queue: "q", Durable: true, NoWait: true})
	if want := "\x00\x32\x00\x0a\x00\x00\x01q\x12\x00\x00\x00\x00"; string(got) != want {
		t.Fatalf("got %q, want %q", got, want)
	}
}

func TestUnknownMethod(t *testing.T) {
	if _, err := ParseMethod([]byte{0, 60, 0, 99}); !errors.Is(err, ErrUnknownMethod) {
		t.Fatal(err)
	}
}

func TestFrameLimits(t *testing.T) {
	full := AppendFrame(nil, FrameBody, 1, make([]byte, MinFrameMax))
	for n := range len(full) + 1 {
		if _, size, err := ParseFrame(full[:n], MinFrameMax); err != nil || (size > n) != (n < len(full)) {
			t.Fatalf("with %d bytes: size %d, %v", n, size, err)
		}
	}
	for wire, cause := range map[string]string{
		"\x03\x00\x01\x00\x00\x10\x01":     "4105 bytes is too large",
		"\x03\x00\x01\xff\xff\xff\xff":     "too large",
		"\x09\x00\x01\x00\x00\x00\x00":     "unknown frame type 9",
		"\x08\x00\x00\x00\x00\x00\x00\x00": "ends with 0x00",
	} {
		if _, _, err := ParseFrame([]byte(wire), MinFrameMax); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q: got %v, want %q", wire, err, cause)
		}
	}
}

func TestContentIsSplitOnlyWhereItMustBe(t *testing.T) {
	const room = MinFrameMax - FrameOverhead
	for size, wantFrames := range map[int]int{0: 1, 1: 2, room: 2, room + 1: 3, 3 * room: 4} {
		wire := AppendContent(nil, 1, []byte{0, 0}, make([]byte, size), MinFrameMax)
		frames, owed := 0, uint64(0)
		for ; len(wire) > 0; frames++ {
			f, n, err := ParseFrame(wire, MinFrameMax)
			if f.Type == FrameHeader {
				owed, _, err = ParseContentHeader(f.Payload)
			} else {
				owed -= uint64(len(f.Payload))
			}
			if err != nil {
				t.Fatal(err)
			}
			wire = wire[n:]
		}
		if frames != wantFrames || owed != 0 {
			t.Errorf("body of %d: %d frames, %d bytes owed", size, frames, owed)
		}
	}
}

func randomProperties(r *rand.Rand) Properties {
	p := Properties{Flags: Flags(r.Uint32()) &^ undefinedFlags}
	for i, field := range []*[]byte{
		&p.ContentType, &p.ContentEncoding, nil, nil, nil, &p.CorrelationID, &p.ReplyTo,
		&p.Expiration, &p.MessageID, nil, &p.Type, &p.UserID, &p.AppID, &p.ClusterID,
	} {
		if field != nil && p.Has(HasContentType>>i) {
			*field = randomBytes(r)
		}
	}
	if p.Has(HasHeaders) {
		p.Headers = AppendFields(RawTable{}, randomTable(r, 1))
	}
	if p.Has(HasDeliveryMode) {
		p.DeliveryMode = uint8(r.Uint32())
	}
	if p.Has(HasPriority) {
		p.Priority = uint8(r.Uint32())
	}
	if p.Has(HasTimestamp) {
		p.Timestamp = r.Uint64()
	}
	return p
}

func TestPropertiesRoundTrip(t *testing.T) {
	var got Properties
	for seed := range uint64(1000) {
		want := randomProperties(rand.New(rand.NewPCG(seed, 0)))
		wire := want.Append(nil)
		if err := got.Parse(wire); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("seed %d: got %+v, %v; want %+v", seed, got, err, want)
		}
		if got.Parse(wire[:len(wire)-1]) == nil || got.Parse(append(wire, 0)) == nil {
			t.Fatalf("seed %d: took a list of the wrong length", seed)
		}
	}
	if got.Parse([]byte{0, 1}) == nil {
		t.Fatal("took the continuation flag")
	}
}

// hotPath returns what the codec does for one message, in and out.
func hotPath(tb testing.TB) (in, out func()) {
	properties := (&Properties{
		Flags: HasDeliveryMode | HasHeaders, DeliveryMode: Persistent, Headers: RawTable("\x01aF\x00\x00\x00\x03\x01bV"),
	}).Append(nil)
	body := make([]byte, 64)
	wire := AppendMethod(nil, 1, &BasicPublish{Exchange: "events", RoutingKey: "orders.new"})
	wire = AppendMethod(AppendContent(wire, 1, properties, body, MinFrameMax), 1, &BasicAck{DeliveryTag: 1})
	var publish BasicPublish
	var buffer []byte
	return func() {
			var frames [4]Frame
			for i, rest := 0, wire; len(rest) > 0; i++ {
				f, size, _ := ParseFrame(rest, MinFrameMax)
				frames[i], rest = f, rest[size:]
			}
			var p Properties
			var ack BasicAck
			_, list, err := ParseContentHeader(frames[1].Payload)
			err = errors.Join(err, publish.Parse(frames[0].Payload), p.Parse(list), p.Headers.Validate(), ack.Parse(frames[3].Payload))
			if _, found := p.Headers.Get("CC"); found || err != nil {
				tb.Fatal(found, err)
			}
		}, func() {
			deliver := BasicDeliver{ConsumerTag: "c", DeliveryTag: 1, Exchange: "events", RoutingKey: "orders.new"}
			buffer = AppendContent(deliver.Append(buffer[:0], 1), 1, properties, body, MinFrameMax)
			buffer = (&BasicAck{DeliveryTag: 1}).Append(buffer, 1)
		}
}

func TestHotPathDoesNotAllocate(t *testing.T) {
	in, out := hotPath(t)
	if i, o := testing.AllocsPerRun(100, in), testing.AllocsPerRun(100, out); i+o > 0 {
		t.Fatalf("%v allocations in, %v out", i, o)
	}
}

func BenchmarkHotPath(b *testing.B) {
	in, out := hotPath(b)
	for name, step := range map[string]func(){"publish and ack": in, "deliver and confirm": out} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				step()
			}
		})
	}
}

func FuzzFrame(f *testing.F) {
	r := rand.New(rand.NewPCG(1, 0))
	for _, m := range allMethods(r) {
		f.Add(AppendMethod(nil, 1, m))
	}
	for range 10 {
		p := randomProperties(r)
		f.Add(AppendContent(nil, 1, p.Append(nil), nil, MinFrameMax))
	}
	f.Fuzz(func(t *testing.T, wire []byte) {
		frame, size, err := ParseFrame(wire, 1<<17)
		if err != nil || size > len(wire) {
			return
		}
		if m, err := ParseMethod(frame.Payload); err == nil {
			payload := payloadOf(m)
			if again, err := ParseMethod(payload); err != nil || !bytes.Equal(payloadOf(again), payload) {
				t.Fatalf("%+v came back as %+v, %v", m, again, err)
			}
		}
		var p Properties
		if _, list, err := ParseContentHeader(frame.Payload); err == nil && p.Parse(list) == nil {
			if again := p.Append(nil); !bytes.Equal(again, list) {
				t.Fatalf("%q came back as %q", list, again)
			}
		}
	})
}
