package codec10

import (
	"reflect"
	"testing"
)

func (g generator) state() State {
	s := []State{
		{},
		{Kind: DescAccepted},
		{Kind: DescReleased},
		{Kind: DescReceived, SectionNumber: uint32(g.bits()), SectionOffset: g.bits()},
		{Kind: DescRejected, Error: &Error{Condition: NotFound, Description: g.text()}},
		{Kind: DescModified, DeliveryFailed: g.IntN(2) == 0, UndeliverableHere: g.IntN(2) == 0, Annotations: g.valueOf(CodeMap, 1).(Map)},
		{Kind: DescDeclared, TxnID: []byte("t")},
	}[g.IntN(7)]
	if g.IntN(3) == 0 {
		s.Transactional, s.TxnID = true, []byte("t")
	}
	return s
}

// fill sets every field of a composite at random, so that one which a walk
// method forgets fails the round trip.
func (g generator) fill(v reflect.Value) {
	switch p := v.Addr().Interface().(type) {
	case *State:
		*p = g.state()
	case *Map:
		if g.IntN(2) == 0 {
			*p = g.valueOf(CodeMap, 2).(Map)
		}
	case *any:
		*p = g.value(1)
	case *Symbol:
		*p = Symbol("s" + g.text())
	case *[]Symbol:
		*p = []Symbol{"a", Symbol(g.text())}[:1+g.IntN(2)]
	case *[]byte:
		*p = []byte(g.text())
	case *string:
		*p = g.text()
	case *bool:
		*p = g.IntN(2) == 0
	case *uint8:
		*p = uint8(g.IntN(2))
	default:
		g.fillByKind(v)
	}
}

func (g generator) fillByKind(v reflect.Value) {
	switch {
	case v.CanUint():
		v.SetUint(g.bits())
	case v.CanInt():
		v.SetInt(int64(g.bits()))
	case v.Kind() == reflect.Pointer:
		if g.IntN(3) > 0 {
			v.Set(reflect.New(v.Type().Elem()))
			g.fill(v.Elem())
		}
	default:
		for i := range v.NumField() {
			g.fill(v.Field(i))
		}
		if set := v.FieldByName("Set"); set.IsValid() && !set.Bool() {
			v.SetZero()
		}
	}
}

func (g generator) composites() (frames, others []Composite) {
	attach, state := &Attach{}, &State{}
	frames = []Composite{
		&Open{}, &Begin{}, attach, &Flow{}, &Transfer{}, &Disposition{}, &Detach{}, &End{}, &Close{},
		&SASLMechanisms{}, &SASLInit{}, &SASLChallenge{}, &SASLResponse{}, &SASLOutcome{},
	}
	others = []Composite{&Source{}, &Target{}, &Coordinator{}, &Declare{}, &Discharge{}, &Error{}, &Header{}, &Properties{}, state}
	for _, c := range append(others, frames...) {
		g.fill(reflect.ValueOf(c).Elem())
	}
	if attach.Target != nil {
		attach.Coordinator = nil
	}
	if state.Kind == 0 {
		state.Kind = DescAccepted
	}
	return frames, others
}

func TestCompositesRoundTrip(t *testing.T) {
	var d Decoder
	for seed := range uint64(300) {
		frames, others := newGenerator(seed).composites()
		for _, want := range frames {
			encoded := AppendFrame([]byte("before"), 7, want, []byte("payload"))[len("before"):]
			f, size, err := ParseFrame(encoded, 1<<20)
			equal(t, []any{f.Channel, size, err}, []any{uint16(7), len(encoded), nil})
			got, payload, err := d.Decode(f.Body)
			equal(t, []any{got, string(payload), err}, []any{want, "payload", nil})
		}
		for _, want := range others {
			got := reflect.New(reflect.TypeOf(want).Elem()).Interface().(Composite)
			_, err := Decode(Append(nil, want), got)
			equal(t, []any{got, err}, []any{want, nil})
		}
	}
}

func described(descriptor any, fields ...any) Described { return Described{descriptor, List(fields)} }

func TestOtherSpellingsOfPerformatives(t *testing.T) {
	for _, c := range []struct {
		encoded []byte
		want    Composite
	}{
		{unhex(t, "00 80 0000000000000016 d0 0000000b 00000002 70 00000003 56 01"), &Detach{Handle: 3, Closed: true}},
		{unhex(t, "00 53 17 c0 03 02 40 41"), &End{}},
		{
			AppendValue(nil, described(Symbol("amqp:disposition:list"), true, uint32(1), nil, nil, described(Symbol("amqp:accepted:list")))),
			&Disposition{Role: true, First: 1, State: State{Kind: DescAccepted}},
		},
		{AppendValue(nil, described(uint64(0x40), Symbol("PLAIN"))), &SASLMechanisms{[]Symbol{"PLAIN"}}},
		{
			AppendValue(nil, described(uint64(0x12), "n", uint32(0), false, nil, nil, nil, described(uint64(0x29)))),
			&Attach{Name: "n", SendSettleMode: SendMixed, Target: &Target{Terminus{ExpiryPolicy: ExpireOnSessionEnd}}},
		},
	} {
		got, _, err := new(Decoder).Decode(c.encoded)
		equal(t, []any{got, err}, []any{c.want, nil})
	}
	state, err := StateOf(described(uint64(0x27), true))
	equal(t, []any{state, err}, []any{State{Kind: DescModified, DeliveryFailed: true}, nil})
}

func TestBadPerformativesNameTheCause(t *testing.T) {
	for text, v := range map[string]any{
		"open: the mandatory field container-id": described(uint64(0x10)),
		"begin: the mandatory field incoming":    described(uint64(0x11), nil, uint32(0), nil),
		"detach: expected an unsigned integer":   described(uint64(0x16), "one"),
		"limit of 2":                             described(uint64(0x12), "n", uint32(0), true, uint8(3)),
		"not valid UTF-8":                        described(uint64(0x10), "\xff"),
		"not a delivery state":                   described(uint64(0x15), true, uint32(0), nil, nil, described(uint64(0x10))),
		"expected error, found source":           described(uint64(0x18), described(uint64(0x28))),
		"not a performative":                     described(Symbol("amqp:nothing:list")),
		"expected a described value":             "text",
	} {
		_, _, err := new(Decoder).Decode(AppendValue(nil, v))
		failsWith(t, err, text)
	}
}

func TestParseFrame(t *testing.T) {
	extended := unhex(t, "0000000d 03 01 0002 ffffffff 40")
	f, size, err := ParseFrame(extended, 512)
	equal(t, []any{f, size, err}, []any{Frame{FrameSASL, 2, []byte{0x40}}, 13, nil})
	for n := range extended {
		_, size, err := ParseFrame(extended[:n], 512)
		equal(t, size > n && err == nil, true)
	}
	for header, text := range map[string]string{
		"00000201 02 00 0000": "513 bytes, max-frame-size is 512",
		"00000004 02 00 0000": "frame of 4 bytes",
		"00000010 01 00 0000": "body at byte 4",
		"00000010 05 00 0000": "body at byte 20",
	} {
		_, _, err := ParseFrame(unhex(t, header), 512)
		failsWith(t, err, text)
	}
}

// hotPaths are what runs for every message.
func hotPaths() map[string]func() {
	var d Decoder
	tag, out := []byte("tag"), make([]byte, 0, 512)
	data := sampleMessage()
	return map[string]func(){
		"transfer": func() {
			t := Transfer{Handle: 1, DeliveryID: Some[uint32](999), DeliveryTag: tag, MessageFormat: Some[uint32](0), Settled: true}
			_, _, _ = d.Decode(Append(out, &t))
		},
		"flow": func() {
			_, _, _ = d.Decode(Append(out, &Flow{IncomingWindow: 999, Handle: Some[uint32](1), LinkCredit: Some[uint32](999)}))
		},
		"disposition": func() {
			_, _, _ = d.Decode(Append(out, &Disposition{First: 999, Settled: true, State: State{Kind: DescAccepted}}))
		},
		"sections": func() {
			var s Sections
			_ = s.Parse(data)
			_, _ = s.DecodeHeader()
			s.ApplicationProperties.Lookup("n")
		},
	}
}

func TestHotPathsDoNotAllocate(t *testing.T) {
	for name, run := range hotPaths() {
		if n := testing.AllocsPerRun(10, run); n != 0 {
			t.Errorf("%s: %v allocations", name, n)
		}
	}
}

func BenchmarkHotPaths(b *testing.B) {
	for name, run := range hotPaths() {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				run()
			}
		})
	}
}

func FuzzFrame(f *testing.F) {
	frames, _ := newGenerator(1).composites()
	for _, c := range frames {
		f.Add(AppendFrame(nil, 0, c, nil))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		frame, _, _ := ParseFrame(data, 1<<16)
		c, _, err := new(Decoder).Decode(frame.Body)
		if err != nil {
			return
		}
		once := Append(nil, c)
		again, _, err := new(Decoder).Decode(once)
		equal(t, err, nil)
		equal(t, Append(nil, again), once)
	})
}
