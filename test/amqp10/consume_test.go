package amqp10

import (
	"slices"
	"strings"
	"testing"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/raw10"
)

func Test10BareMessageIsUntouched(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	section := func(d codec10.Descriptor, v any) []byte {
		return codec10.AppendValue(codec10.AppendDescriptor(nil, d), v)
	}
	bare := slices.Concat(
		[]byte("\x00\xa3\x14amqp:properties:list\xd0\x00\x00\x00\x0d\x00\x00\x00\x01\x80\x00\x00\x00\x00\x00\x00\x00\x01"),
		section(codec10.DescApplicationProperties, codec10.Map{{Key: "c", Value: codec10.Char('é')}}),
		section(codec10.DescSequence, codec10.List{codec10.Decimal128{1}, codec10.UUID{2}}),
		section(codec10.DescSequence, codec10.List{codec10.Array{Type: codec10.CodeNull, Items: []any{nil}}}),
		section(codec10.DescFooter, codec10.Map{{Key: codec10.Symbol("x-sum"), Value: uint8(1)}}),
	)
	header := codec10.Header{Durable: true, Priority: codec10.Some[uint8](9), TTL: codec10.Some[uint32](600_000)}
	sender := raw10.Open(t, q.Publisher)
	sender.Attach(raw10.SenderAttach(q.address))
	sender.Transfer(raw10.Delivery(0), slices.Concat(
		codec10.Append(nil, &header),
		section(codec10.DescDeliveryAnnotations, codec10.Map{{Key: codec10.Symbol("x-hop"), Value: true}}),
		section(codec10.DescMessageAnnotations, codec10.Map{
			{Key: codec10.Symbol("x-exchange"), Value: "stale"}, {Key: codec10.Symbol("x-mine"), Value: int16(1)},
		}),
		bare,
	))
	sender.Outcomes(0, 0, codec10.DescAccepted)

	r := raw10.Open(t, q.Consumer)
	r.Attach(raw10.ReceiverAttach(q.address))
	r.Send(r.LinkFlow(0, 0, 1))
	raw10.Expect[codec10.Transfer](r)
	header.FirstAcquirer = true
	harness.Equal(t, r.Payload, slices.Concat(
		codec10.Append(nil, &header),
		section(codec10.DescMessageAnnotations, codec10.Map{
			{Key: codec10.Symbol("x-exchange"), Value: ""},
			{Key: codec10.Symbol("x-routing-key"), Value: q.name},
			{Key: codec10.Symbol("x-mine"), Value: int16(1)},
		}),
		bare,
	))
}

func Test10FourOutcomes(t *testing.T) {
	t.Parallel()
	dead := newQueue10(t, nil)
	q := newQueue10(t, amqp091.Table{"x-dead-letter-exchange": "", "x-dead-letter-routing-key": dead.name})
	q.fill("a", "b", "c")
	ctx := harness.Context(t)
	receiver := q.Consumer.Receiver(t, q.address, &amqp10.ReceiverOptions{Credit: -1, SettlementMode: amqp10.ReceiverSettleModeSecond.Ptr()})
	next := func(body string, first bool, count uint32) *amqp10.Message {
		t.Helper()
		harness.Check(t, receiver.IssueCredit(1))
		m := harness.Receive(t, receiver)
		harness.Equal(t, []any{string(m.GetData()), m.Header.FirstAcquirer, m.Header.DeliveryCount}, []any{body, first, count})
		return m
	}
	harness.Check(t, receiver.ReleaseMessage(ctx, next("a", true, 0)))
	harness.Check(t, receiver.ModifyMessage(ctx, next("a", false, 0), &amqp10.ModifyMessageOptions{Annotations: amqp10.Annotations{"x-a": "1", "x-b": "1"}}))
	harness.Check(t, receiver.ModifyMessage(ctx, next("a", false, 0), &amqp10.ModifyMessageOptions{DeliveryFailed: true, Annotations: amqp10.Annotations{"x-b": "2"}}))
	m := next("a", false, 1)
	harness.Equal(t, []any{m.Annotations["x-a"], m.Annotations["x-b"]}, []any{"1", "2"})
	harness.Check(t, receiver.AcceptMessage(ctx, m))
	harness.Check(t, receiver.RejectMessage(ctx, next("b", true, 0), nil))
	harness.Check(t, receiver.ModifyMessage(ctx, next("c", true, 0), &amqp10.ModifyMessageOptions{UndeliverableHere: true}))
	harness.Check(t, receiver.Close(ctx))
	harness.Equal(t, harness.Depth(t, q.admin, q.name), 0)

	r := raw10.Open(t, q.Consumer)
	r.Attach(raw10.ReceiverAttach(dead.address))
	r.Send(r.LinkFlow(0, 0, 2))
	r.Receive("b")
	r.Receive("c")
	var s codec10.Sections
	harness.Check(t, s.Parse(r.Payload))
	deaths := codec10.DecodeDeaths(s.MessageAnnotations.Lookup("x-opt-deaths"))
	harness.Equal(t, len(deaths), 1)
	deaths[0].First, deaths[0].Last = 0, 0
	harness.Equal(t, deaths[0], message.Death{Queue: q.name, Reason: "rejected", RoutingKeys: []string{q.name}, Count: 1})
}

func Test10DefaultOutcomes(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		outcome codec10.Descriptor
		body    string
		count   uint32
	}{
		"none":     {0, "a", 1},
		"released": {codec10.DescReleased, "a", 0},
		"accepted": {codec10.DescAccepted, "b", 0},
		"rejected": {codec10.DescRejected, "b", 0},
	} {
		for way, frames := range map[string][]codec10.Composite{
			"detach": {&codec10.Detach{Closed: true}},
			"end":    {&codec10.End{}},
			"close":  {&codec10.Close{}},
			"settle": {&codec10.Disposition{Role: true, Settled: true}, &codec10.Detach{Closed: true}},
		} {
			t.Run(name+" "+way, func(t *testing.T) {
				q := newQueue10(t, nil)
				q.fill("a", "b")
				r := raw10.Open(t, q.Consumer)
				attach := raw10.ReceiverAttach(q.address)
				attach.Source.DefaultOutcome.Kind = c.outcome
				r.Attach(attach)
				// The window holds back the second message, so no outcome may fall on it.
				r.Window = 1
				r.Send(r.LinkFlow(0, 0, 2))
				r.Receive("a")
				r.Send(frames...)
				harness.Equal(t, r.Next(), frames[len(frames)-1])
				m := harness.Receive(t, q.Consumer.Receiver(t, q.address, nil))
				harness.Equal(t, []any{string(m.GetData()), m.Header.DeliveryCount}, []any{c.body, c.count})
			})
		}
	}
}

func Test10LostConnectionRequeues(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	q.fill("a", "b")
	r := raw10.Open(t, q.Consumer)
	r.Attach(raw10.ReceiverAttach(q.address))
	r.Send(r.LinkFlow(0, 0, 1))
	r.Receive("a")
	harness.Check(t, r.Socket.Close())
	q.awaitDepth(2)
	q.take("a", "b")
}

func Test10CreditDrainAndEcho(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	q.fill("a", "b", "c", "d")
	r := raw10.Open(t, q.Consumer)
	r.Attach(raw10.ReceiverAttach(q.address))
	state := func(f *codec10.Flow, count, credit, available uint32, drain bool) {
		t.Helper()
		harness.Equal(t, []any{f.DeliveryCount.Value, f.LinkCredit.Value, f.Available.Value, f.Drain}, []any{count, credit, available, drain})
	}
	drain := func(count, credit uint32) {
		f := r.LinkFlow(0, count, credit)
		f.Drain = true
		r.Send(f)
	}
	state(r.Echo(r.LinkFlow(0, 0, 0)), 0, 0, 4, false)
	r.Send(r.LinkFlow(0, 0, 2))
	r.Receive("a")
	r.Receive("b")
	// Credit counts from what the client had seen, so this flow adds none.
	state(r.Echo(r.LinkFlow(0, 1, 1)), 2, 0, 2, false)
	drain(2, 1)
	r.Receive("c")
	state(raw10.Expect[codec10.Flow](r), 3, 0, 1, true)
	drain(3, 10)
	r.Receive("d")
	state(raw10.Expect[codec10.Flow](r), 13, 0, 0, true)

	// Drains of the empty queue carry the count round past 2^32.
	count := uint32(13)
	for range 5 {
		drain(count, 1<<30)
		count += 1 << 30
		state(raw10.Expect[codec10.Flow](r), count, 0, 0, true)
	}
	state(r.Echo(r.LinkFlow(0, count, 5)), count, 5, 0, false)
	state(r.Echo(r.LinkFlow(0, count, 0)), count, 0, 0, false)
	q.fill("e", "f")
	state(r.Echo(r.LinkFlow(0, count, 0)), count, 0, 2, false)
	r.Send(r.LinkFlow(0, count, 1))
	r.Receive("e")
	state(r.Echo(r.LinkFlow(0, count+1, 0)), count+1, 0, 1, false)
}

func Test10SessionWindowCountsFrames(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	bodies := []string{strings.Repeat("a", 2000), "b", strings.Repeat("c", 700)}
	q.fill(bodies[:2]...)
	harness.Publish(t, q.Publisher.ConfirmChannel(t), "", q.name, amqp091.Publishing{Body: []byte(bodies[2])})
	r := raw10.Dial(t, q.Consumer)
	r.MaxFrame, r.Window = codec10.MinMaxFrameSize, 0
	r.Start()
	r.Attach(raw10.ReceiverAttach(q.address))
	drain := r.LinkFlow(0, 0, 5)
	drain.Drain = true
	r.Send(drain)
	q.awaitDepth(0)
	for _, body := range bodies {
		var encoded []byte
		for more := true; more; {
			r.Window = 0
			harness.Equal(t, r.Echo(r.SessionFlow()).NextOutgoingID, r.NextIn)
			r.Window = 1
			r.Send(r.SessionFlow())
			more = raw10.Expect[codec10.Transfer](r).More
			encoded = append(encoded, r.Payload...)
		}
		harness.Equal(t, raw10.Body(t, encoded), body)
	}
	harness.Equal(t, raw10.Expect[codec10.Flow](r).DeliveryCount.Value, uint32(5))
}

func Test10ShutWindowHoldsBackOnlyItself(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	r := raw10.Dial(t, q.Consumer)
	r.Window = 0
	r.Start()
	r.Attach(raw10.ReceiverAttach(q.address))
	r.Echo(r.LinkFlow(0, 0, 1000))
	body := strings.Repeat("x", 32<<10)
	q.fill(slices.Repeat([]string{body}, 40)...)
	q.take(slices.Repeat([]string{body}, 30)...)
	r.Window = 1000
	r.Send(r.SessionFlow())
	for range 10 {
		r.Receive(body)
	}
}

func Test10DispositionRangeSpansLinks(t *testing.T) {
	t.Parallel()
	queues := []*queue10{newQueue10(t, nil), newQueue10(t, nil)}
	r := raw10.Open(t, queues[0].Consumer)
	for i, q := range queues {
		q.fill("0", "1", "2")
		attach := raw10.ReceiverAttach(q.address)
		attach.Name, attach.Handle, attach.ReceiveSettleMode = q.name, uint32(i), codec10.ReceiveSecond
		r.Attach(attach)
	}
	for id := range uint32(6) {
		r.Send(r.LinkFlow(id%2, id/2, 1))
		harness.Equal(t, r.Receive(string('0'+rune(id/2))), id)
	}
	accepted := codec10.State{Kind: codec10.DescAccepted}
	r.Send(&codec10.Disposition{Role: true, First: 1, Last: codec10.Some[uint32](4), State: accepted})
	for id := uint32(1); id <= 4; {
		d := raw10.Expect[codec10.Disposition](r)
		harness.Equal(t, []any{d.Role, d.First, d.Settled, d.State}, []any{codec10.RoleSender, id, true, accepted})
		id = d.Last.Or(id) + 1
	}
	// Ids that are settled already, or were never used, are passed over.
	r.Send(
		&codec10.Disposition{Role: true, First: 2, Settled: true, State: codec10.State{Kind: codec10.DescReleased}},
		&codec10.Disposition{Role: true, First: 6, Last: codec10.Some[uint32](1 << 30), Settled: true, State: accepted},
		&codec10.End{},
	)
	harness.Equal(t, raw10.Expect[codec10.End](r), &codec10.End{})
	for i, left := range []string{"0", "2"} {
		queues[i].awaitDepth(1)
		queues[i].take(left)
	}
}

func Test10ReceiverMaxMessageSize(t *testing.T) {
	t.Parallel()
	for _, mode := range []uint8{codec10.SendUnsettled, codec10.SendSettled} {
		q := newQueue10(t, nil)
		large := strings.Repeat("x", 600)
		q.fill("small", large)
		r := raw10.Open(t, q.Consumer)
		attach := raw10.ReceiverAttach(q.address)
		attach.SendSettleMode, attach.MaxMessageSize = mode, 500
		attach.Source.DefaultOutcome.Kind = codec10.DescAccepted
		r.Attach(attach)
		r.Send(r.LinkFlow(0, 0, 2))
		r.Receive("small")
		raw10.WantError(t, raw10.Expect[codec10.Detach](r).Error, codec10.MessageSizeExceeded, "is 500")
		q.take(large)
	}
}
