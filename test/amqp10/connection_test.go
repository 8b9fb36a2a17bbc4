package amqp10

import (
	"slices"
	"strings"
	"testing"

	amqp10 "github.com/Azure/go-amqp"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/raw10"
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
			harness.Equal(t, []any{conn.Properties()["product"], conn.Properties()["version"]}, []any{"TandemQ", "4.2.0"})
			_, err = conn.NewSession(harness.Context(t), nil)
			harness.Check(t, err)
			harness.Check(t, conn.Close())
		})
	}
}

func Test10BadLogins(t *testing.T) {
	t.Parallel()
	for _, init := range []codec10.SASLInit{
		{Mechanism: "PLAIN", InitialResponse: []byte("\x00guest\x00wrong")},
		{Mechanism: "PLAIN", InitialResponse: []byte("guest")},
		{Mechanism: "CRAM-MD5"},
	} {
		r := raw10.Dial(t, harness.Shared(t).Publisher)
		r.SASL(&init)
		harness.Equal(t, raw10.Expect[codec10.SASLOutcome](r).Code, codec10.SASLAuth)
		r.ExpectEOF()
	}
}

func Test10PlainAfterChallenge(t *testing.T) {
	t.Parallel()
	r := raw10.Dial(t, harness.Shared(t).Publisher)
	r.SASL(&codec10.SASLInit{Mechanism: "PLAIN"})
	raw10.Expect[codec10.SASLChallenge](r)
	r.Write(codec10.AppendSASLFrame(nil, &codec10.SASLResponse{Response: []byte("\x00guest\x00guest")}))
	harness.Equal(t, raw10.Expect[codec10.SASLOutcome](r).Code, codec10.SASLOK)
	r.Start()
}

func Test10WholeConnectionPipelined(t *testing.T) {
	t.Parallel()
	for name, piece := range map[string]int{"at once": 1 << 20, "byte by byte": 1} {
		t.Run(name, func(t *testing.T) {
			q := newQueue10(t, nil)
			r := raw10.Dial(t, q.Publisher)
			transfer := raw10.Delivery(0)
			for chunk := range slices.Chunk(slices.Concat(
				[]byte(codec10.HeaderSASL),
				codec10.AppendSASLFrame(nil, &codec10.SASLInit{Mechanism: "ANONYMOUS"}),
				[]byte(codec10.HeaderAMQP),
				raw10.Frames(&codec10.Open{}, &codec10.Begin{}, raw10.SenderAttach(q.address)),
				codec10.AppendKeepAlive(nil),
				codec10.AppendFrame(nil, 0, &transfer, raw10.Data("early")),
				raw10.Frames(&codec10.Detach{Closed: true}, &codec10.End{}, &codec10.Close{}),
			), piece) {
				r.Write(chunk)
			}
			harness.Equal(t, string(r.Read(8)), codec10.HeaderSASL)
			raw10.Expect[codec10.SASLMechanisms](r)
			raw10.Expect[codec10.SASLOutcome](r)
			harness.Equal(t, string(r.Read(8)), codec10.HeaderAMQP)
			harness.Equal(t, raw10.Expect[codec10.Open](r).MaxFrameSize.Value, uint32(128<<10))
			raw10.Expect[codec10.Begin](r)
			raw10.Expect[codec10.Attach](r)
			// Credit comes only if the link was still open when it was accepted.
			next := r.Next()
			if _, ok := next.(*codec10.Flow); ok {
				next = r.Next()
			}
			harness.Equal[any](t, next, &codec10.Disposition{Role: true, Settled: true, State: codec10.State{Kind: codec10.DescAccepted}})
			harness.Equal(t, raw10.Expect[codec10.Detach](r), &codec10.Detach{Closed: true})
			harness.Equal(t, raw10.Expect[codec10.End](r), &codec10.End{})
			harness.Equal(t, raw10.Expect[codec10.Close](r), &codec10.Close{})
			r.ExpectEOF()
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
		r := raw10.Dial(t, harness.Shared(t).Publisher)
		r.Greet(codec10.HeaderAMQP)
		r.Send(c.first, &codec10.Begin{})
		raw10.Expect[codec10.Open](r)
		raw10.WantError(t, raw10.Expect[codec10.Close](r).Error, c.condition, c.text)
		r.ExpectEOF()
	}
}

func Test10IdleTimeouts(t *testing.T) {
	t.Parallel()
	r := raw10.Dial(t, harness.Private(t, "--heartbeat", "1s").Publisher)
	r.Greet(codec10.HeaderAMQP)
	r.Send(&codec10.Open{IdleTimeout: 200})
	harness.Equal(t, raw10.Expect[codec10.Open](r).IdleTimeout, uint32(1000))
	// Answering this many keep-alives outlasts the broker's own time-out.
	for range 30 {
		harness.Equal(t, len(r.Frame().Body), 0)
		r.Write(codec10.AppendKeepAlive(nil))
	}
	raw10.WantError(t, raw10.Expect[codec10.Close](r).Error, codec10.ResourceLimitExceeded, "nothing was received")
	r.ExpectEOF()
}

func Test10ShutdownClosesAndKeepsMessages(t *testing.T) {
	t.Parallel()
	b := harness.Private(t)
	m := amqp10.NewMessage([]byte("kept"))
	m.Header = &amqp10.MessageHeader{Durable: true}
	harness.Send(t, b.Publisher.Sender(t, "/queue/q", nil), m)
	r := raw10.Open(t, b.Consumer)
	r.Attach(raw10.ReceiverAttach("/queues/q"))
	r.Send(r.LinkFlow(0, 0, 1))
	r.Receive("kept")

	closed := make(chan struct{})
	go func() { defer close(closed); b.Stop(t) }()
	raw10.WantError(t, raw10.Expect[codec10.Close](r).Error, codec10.ConnectionForced, "")
	harness.Check(t, r.Socket.Close())
	<-closed

	b.Start(t)
	got := harness.Accept(t, b.Consumer.Receiver(t, "/queues/q", nil))
	harness.Equal(t, []any{string(got.GetData()), got.Header.FirstAcquirer}, []any{"kept", false})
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
	farHandle := raw10.SenderAttach("")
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
		{raw10.Frames(&codec10.Flow{Properties: codec10.Map{{Key: "k", Value: deep}}}), codec10.DecodeError, "nested"},
		{raw10.Frames(&codec10.Open{}), codec10.IllegalState, "is open"},
		{raw10.Frames(&codec10.Begin{}), codec10.IllegalState, "has a session already"},
		{codec10.AppendFrame(nil, 9, &codec10.End{}, nil), codec10.IllegalState, "channel 9"},
		{codec10.AppendFrame(nil, 65535, &codec10.Begin{}, nil), codec10.FramingError, "channel-max"},
		{raw10.Frames(farHandle), codec10.FramingError, "handle-max"},
		{raw10.Frames(raw10.SenderAttach("")), codec10.HandleInUse, "handle 0"},
	} {
		r := raw10.Open(t, q.Publisher)
		r.Attach(raw10.SenderAttach(q.address))
		r.Write(c.input)
		raw10.WantError(t, raw10.Expect[codec10.Close](r).Error, c.condition, c.text)
		r.ExpectEOF()
	}
	harness.Send(t, bystander, amqp10.NewMessage(nil))
}

func Test10SessionErrorsSpareTheConnection(t *testing.T) {
	t.Parallel()
	r := raw10.Open(t, harness.Shared(t).Publisher)
	for _, c := range []struct {
		input     codec10.Composite
		condition codec10.Symbol
		text      string
	}{
		{&codec10.Transfer{Handle: 7}, codec10.UnattachedHandle, "handle 7"},
		{&codec10.Detach{Handle: 7}, codec10.UnattachedHandle, "handle 7"},
		{r.LinkFlow(7, 0, 1), codec10.UnattachedHandle, "handle 7"},
		{&codec10.Flow{NextIncomingID: codec10.Some[uint32](5)}, codec10.WindowViolation, "next-incoming-id is 5"},
		{&codec10.Disposition{Role: true, First: 5, Last: codec10.Some[uint32](4)}, codec10.InvalidField, "before its first"},
		{&codec10.Disposition{Role: true, State: codec10.State{Transactional: true}}, codec10.TransactionUnknownID, "transaction"},
	} {
		r.Attach(raw10.SenderAttach(""))
		r.Send(c.input, &codec10.Detach{Handle: 8})
		raw10.WantError(t, raw10.Expect[codec10.End](r).Error, c.condition, c.text)
		r.Send(&codec10.End{})
		r.Begin()
	}
}

func Test10NumbersReusedBeforeTheAnswer(t *testing.T) {
	t.Parallel()
	r := raw10.Open(t, harness.Shared(t).Publisher)
	r.Attach(raw10.SenderAttach(""))
	r.Send(&codec10.Detach{}, raw10.SenderAttach("/exchanges/amq.direct"))
	harness.Equal(t, raw10.Expect[codec10.Detach](r), &codec10.Detach{})
	handle := raw10.Expect[codec10.Attach](r).Handle
	harness.Equal(t, raw10.Expect[codec10.Flow](r).Handle.Value, handle)
	r.Transfer(raw10.Delivery(0), raw10.Data("m"))
	r.Outcomes(0, 0, codec10.DescReleased)
}

func Test10AnswersFitSmallFrames(t *testing.T) {
	t.Parallel()
	r := raw10.Dial(t, harness.Shared(t).Publisher)
	r.MaxFrame = codec10.MinMaxFrameSize
	r.Start()
	r.Send(raw10.SenderAttach("/" + strings.Repeat("é", 600)))
	raw10.Expect[codec10.Attach](r)
	raw10.WantError(t, raw10.Expect[codec10.Detach](r).Error, codec10.InvalidField, "address")
	long := raw10.SenderAttach("")
	long.Handle, long.Name = 1, strings.Repeat("n", 600)
	r.Send(long)
	raw10.WantError(t, raw10.Expect[codec10.Close](r).Error, codec10.FrameSizeTooSmall, "max-frame-size is 512")
}
