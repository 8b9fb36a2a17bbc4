package test

import (
	"slices"
	"strings"
	"testing"

	amqp10 "github.com/Azure/go-amqp"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
)

func Test10Logins(t *testing.T) {
	t.Parallel()
	e := harness.Shared(t).Publisher
	for name, options := range map[string]*amqp10.ConnOptions{
		"plain":     {SASLType: amqp10.SASLTypePlain("guest", "guest"), HostName: "vhost:/"},
		"anonymous": {SASLType: amqp10.SASLTypeAnonymous()},
		"no SASL":   {HostName: "broker.example"},
	} {
		t.Run(name, func(t *testing.T) {
			conn, err := amqp10.Dial(harness.Context(t), "amqp://"+e.Addr, options)
			harness.Check(t, err)
			equal10(t, []any{conn.Properties()["product"], conn.Properties()["version"]}, []any{"TandemQ", "4.2.0"})
			_, err = conn.NewSession(harness.Context(t), nil)
			harness.Check(t, err)
			harness.Check(t, conn.Close())
		})
	}
}

func (r *raw10) sasl(init *codec10.SASLInit) {
	r.t.Helper()
	r.greet(codec10.HeaderSASL)
	equal10(r.t, expect10[codec10.SASLMechanisms](r).Mechanisms, []codec10.Symbol{"PLAIN", "AMQPLAIN", "SCRAM-SHA-256", "SCRAM-SHA-1", "ANONYMOUS"})
	r.write(codec10.AppendSASLFrame(nil, init))
}

func Test10BadLogins(t *testing.T) {
	t.Parallel()
	for _, init := range []codec10.SASLInit{
		{Mechanism: "PLAIN", InitialResponse: []byte("\x00guest\x00wrong")},
		{Mechanism: "PLAIN", InitialResponse: []byte("guest")},
		{Mechanism: "CRAM-MD5"},
	} {
		r := dialRaw10(t, harness.Shared(t).Publisher)
		r.sasl(&init)
		equal10(t, expect10[codec10.SASLOutcome](r).Code, codec10.SASLAuth)
		r.expectEOF()
	}
}

func Test10PlainAfterChallenge(t *testing.T) {
	t.Parallel()
	r := dialRaw10(t, harness.Shared(t).Publisher)
	r.sasl(&codec10.SASLInit{Mechanism: "PLAIN"})
	expect10[codec10.SASLChallenge](r)
	r.write(codec10.AppendSASLFrame(nil, &codec10.SASLResponse{Response: []byte("\x00guest\x00guest")}))
	equal10(t, expect10[codec10.SASLOutcome](r).Code, codec10.SASLOK)
	r.start()
}

func Test10WholeConnectionPipelined(t *testing.T) {
	t.Parallel()
	for name, piece := range map[string]int{"at once": 1 << 20, "byte by byte": 1} {
		t.Run(name, func(t *testing.T) {
			q := newQueue10(t, nil)
			r := dialRaw10(t, q.Publisher)
			transfer := delivery10(0)
			for chunk := range slices.Chunk(slices.Concat(
				[]byte(codec10.HeaderSASL),
				codec10.AppendSASLFrame(nil, &codec10.SASLInit{Mechanism: "ANONYMOUS"}),
				[]byte(codec10.HeaderAMQP),
				frames10(&codec10.Open{}, &codec10.Begin{}, senderAttach10(q.address)),
				codec10.AppendKeepAlive(nil),
				codec10.AppendFrame(nil, 0, &transfer, data10("early")),
				frames10(&codec10.Detach{Closed: true}, &codec10.End{}, &codec10.Close{}),
			), piece) {
				r.write(chunk)
			}
			equal10(t, string(r.read(8)), codec10.HeaderSASL)
			expect10[codec10.SASLMechanisms](r)
			expect10[codec10.SASLOutcome](r)
			equal10(t, string(r.read(8)), codec10.HeaderAMQP)
			equal10(t, expect10[codec10.Open](r).MaxFrameSize.Value, uint32(128<<10))
			expect10[codec10.Begin](r)
			expect10[codec10.Attach](r)
			// Credit comes only if the link was still open when it was accepted.
			next := r.next()
			if _, ok := next.(*codec10.Flow); ok {
				next = r.next()
			}
			equal10(t, next, &codec10.Disposition{Role: true, Settled: true, State: codec10.State{Kind: codec10.DescAccepted}})
			equal10(t, expect10[codec10.Detach](r), &codec10.Detach{Closed: true})
			equal10(t, expect10[codec10.End](r), &codec10.End{})
			equal10(t, expect10[codec10.Close](r), &codec10.Close{})
			r.expectEOF()
			q.awaitDepth(1)
		})
	}
}

func Test10RefusedOpen(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		first     codec10.Composite
		condition codec10.Symbol
		text      string
	}{
		{&codec10.Open{Hostname: "vhost:nowhere"}, codec10.NotAllowed, "vhost nowhere not found"},
		{&codec10.Open{MaxFrameSize: codec10.Some[uint32](511)}, codec10.InvalidField, "max-frame-size is 511"},
		{&codec10.Open{IdleTimeout: 1}, codec10.InvalidField, "idle-time-out"},
		{&codec10.Begin{}, codec10.IllegalState, "must be open"},
	} {
		r := dialRaw10(t, harness.Shared(t).Publisher)
		r.greet(codec10.HeaderAMQP)
		r.send(c.first, &codec10.Begin{})
		expect10[codec10.Open](r)
		wantError10(t, expect10[codec10.Close](r).Error, c.condition, c.text)
		r.expectEOF()
	}
}

func Test10IdleTimeouts(t *testing.T) {
	t.Parallel()
	r := dialRaw10(t, harness.Private(t, "--heartbeat", "1s").Publisher)
	r.greet(codec10.HeaderAMQP)
	r.send(&codec10.Open{IdleTimeout: 200})
	equal10(t, expect10[codec10.Open](r).IdleTimeout, uint32(1000))
	// Answering this many keep-alives outlasts the broker's own time-out.
	for range 30 {
		equal10(t, len(r.frame().Body), 0)
		r.write(codec10.AppendKeepAlive(nil))
	}
	wantError10(t, expect10[codec10.Close](r).Error, codec10.ResourceLimitExceeded, "nothing was received")
	r.expectEOF()
}

func Test10ShutdownClosesAndKeepsMessages(t *testing.T) {
	t.Parallel()
	b := harness.Private(t)
	m := amqp10.NewMessage([]byte("kept"))
	m.Header = &amqp10.MessageHeader{Durable: true}
	harness.Send(t, b.Publisher.Sender(t, "/queue/q", nil), m)
	r := openRaw10(t, b.Consumer)
	r.attach(receiverAttach10("/queues/q"))
	r.send(r.linkFlow(0, 0, 1))
	r.receive("kept")

	closed := make(chan struct{})
	go func() { defer close(closed); b.Stop(t) }()
	wantError10(t, expect10[codec10.Close](r).Error, codec10.ConnectionForced, "")
	harness.Check(t, r.socket.Close())
	<-closed

	b.Start(t)
	got := harness.Accept(t, b.Consumer.Receiver(t, "/queues/q", nil))
	equal10(t, []any{string(got.GetData()), got.Header.FirstAcquirer}, []any{"kept", false})
}

func Test10ConnectionErrors(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	bystander := q.Publisher.Sender(t, q.address, nil)
	frame := func(body string) []byte {
		b, mark := codec10.BeginFrame(nil, codec10.FrameAMQP, 0)
		return codec10.EndFrame(append(b, body...), mark)
	}
	var deep any
	for range codec10.MaxDepth + 1 {
		deep = codec10.List{deep}
	}
	farHandle := senderAttach10("")
	farHandle.Handle = 1 << 30
	for _, c := range []struct {
		input     []byte
		condition codec10.Symbol
		text      string
	}{
		{[]byte("\xff\xff\xff\xff\x02\x00\x00\x00"), codec10.FramingError, "max-frame-size is 131072"},
		{[]byte("\x00\x00\x00\x08\x01\x00\x00\x00"), codec10.FramingError, "body at byte 4"},
		{codec10.AppendSASLFrame(nil, &codec10.SASLInit{}), codec10.FramingError, "type 1"},
		{frame("\x00\x53\x12\xd0\xff\xff\xff\xff"), codec10.DecodeError, "4294967295 bytes"},
		{frame("\x00\x53\x77\x45"), codec10.DecodeError, "not a performative"},
		{frame("\x00\x53\x12\x45"), codec10.InvalidField, "mandatory field name"},
		{frames10(&codec10.Flow{Properties: codec10.Map{{Key: "k", Value: deep}}}), codec10.DecodeError, "nested"},
		{frames10(&codec10.Open{}), codec10.IllegalState, "is open"},
		{frames10(&codec10.Begin{}), codec10.IllegalState, "has a session already"},
		{codec10.AppendFrame(nil, 9, &codec10.End{}, nil), codec10.IllegalState, "channel 9"},
		{codec10.AppendFrame(nil, 65535, &codec10.Begin{}, nil), codec10.FramingError, "channel-max"},
		{frames10(farHandle), codec10.FramingError, "handle-max"},
		{frames10(senderAttach10("")), codec10.HandleInUse, "handle 0"},
	} {
		r := openRaw10(t, q.Publisher)
		r.attach(senderAttach10(q.address))
		r.write(c.input)
		wantError10(t, expect10[codec10.Close](r).Error, c.condition, c.text)
		r.expectEOF()
	}
	harness.Send(t, bystander, amqp10.NewMessage(nil))
}

func Test10SessionErrorsSpareTheConnection(t *testing.T) {
	t.Parallel()
	r := openRaw10(t, harness.Shared(t).Publisher)
	for _, c := range []struct {
		input     codec10.Composite
		condition codec10.Symbol
		text      string
	}{
		{&codec10.Transfer{Handle: 7}, codec10.UnattachedHandle, "handle 7"},
		{&codec10.Detach{Handle: 7}, codec10.UnattachedHandle, "handle 7"},
		{r.linkFlow(7, 0, 1), codec10.UnattachedHandle, "handle 7"},
		{&codec10.Flow{NextIncomingID: codec10.Some[uint32](5)}, codec10.WindowViolation, "next-incoming-id is 5"},
		{&codec10.Disposition{Role: true, First: 5, Last: codec10.Some[uint32](4)}, codec10.InvalidField, "before its first"},
		{&codec10.Disposition{Role: true, State: codec10.State{Transactional: true}}, codec10.TransactionUnknownID, "transaction"},
	} {
		r.attach(senderAttach10(""))
		r.send(c.input, &codec10.Detach{Handle: 8})
		wantError10(t, expect10[codec10.End](r).Error, c.condition, c.text)
		r.send(&codec10.End{})
		r.begin()
	}
}

func Test10NumbersReusedBeforeTheAnswer(t *testing.T) {
	t.Parallel()
	r := openRaw10(t, harness.Shared(t).Publisher)
	r.attach(senderAttach10(""))
	r.send(&codec10.Detach{}, senderAttach10("/exchanges/amq.direct"))
	equal10(t, expect10[codec10.Detach](r), &codec10.Detach{})
	handle := expect10[codec10.Attach](r).Handle
	equal10(t, expect10[codec10.Flow](r).Handle.Value, handle)
	r.transfer(delivery10(0), data10("m"))
	r.outcomes(0, 0, codec10.DescReleased)
}

func Test10AnswersFitSmallFrames(t *testing.T) {
	t.Parallel()
	r := dialRaw10(t, harness.Shared(t).Publisher)
	r.maxFrame = codec10.MinMaxFrameSize
	r.start()
	r.send(senderAttach10("/" + strings.Repeat("é", 600)))
	expect10[codec10.Attach](r)
	wantError10(t, expect10[codec10.Detach](r).Error, codec10.InvalidField, "address")
	long := senderAttach10("")
	long.Handle, long.Name = 1, strings.Repeat("n", 600)
	r.send(long)
	wantError10(t, expect10[codec10.Close](r).Error, codec10.FrameSizeTooSmall, "max-frame-size is 512")
}
