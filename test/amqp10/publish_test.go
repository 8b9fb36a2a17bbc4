package amqp10

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/raw10"
)

// A queue10 is a test's own queue on the shared broker.
type queue10 struct {
	*harness.Broker
	t             *testing.T
	admin         *amqp091.Channel
	name, address string
}

func newQueue10(t *testing.T, args amqp091.Table) *queue10 {
	t.Helper()
	b := harness.Shared(t)
	admin := b.Publisher.Channel(t)
	name := harness.Queue(t, admin, args)
	return &queue10{b, t, admin, name, codec10.QueueAddress(name)}
}

func (q *queue10) fill(bodies ...string) {
	q.t.Helper()
	sender := q.Publisher.Sender(q.t, q.address, nil)
	for _, body := range bodies {
		harness.Send(q.t, sender, amqp10.NewMessage([]byte(body)))
	}
}

func (q *queue10) awaitDepth(n int) {
	q.t.Helper()
	harness.AwaitDepth(q.t, q.admin, q.name, n)
}

// take accepts the next messages, which must have these bodies.
func (q *queue10) take(bodies ...string) {
	q.t.Helper()
	receiver := q.Consumer.Receiver(q.t, q.address, nil)
	for _, body := range bodies {
		harness.Equal(q.t, string(harness.Accept(q.t, receiver).GetData()), body)
	}
	harness.Check(q.t, receiver.Close(harness.Context(q.t)))
}

func wantRejected10(t *testing.T, outcome amqp10.DeliveryState, condition amqp10.ErrCond) (info map[string]any) {
	t.Helper()
	rejected, ok := outcome.(*amqp10.StateRejected)
	if !ok || rejected.Error == nil || rejected.Error.Condition != condition {
		t.Fatalf("the outcome is %T %+v, want rejected with %s", outcome, outcome, condition)
	}
	return rejected.Error.Info
}

func Test10SettleModes(t *testing.T) {
	t.Parallel()
	for _, send := range []amqp10.SenderSettleMode{amqp10.SenderSettleModeUnsettled, amqp10.SenderSettleModeSettled, amqp10.SenderSettleModeMixed} {
		for _, receive := range []amqp10.ReceiverSettleMode{amqp10.ReceiverSettleModeFirst, amqp10.ReceiverSettleModeSecond} {
			t.Run(fmt.Sprint(send, receive), func(t *testing.T) {
				q := newQueue10(t, nil)
				sender := q.Publisher.Sender(t, q.address, &amqp10.SenderOptions{SettlementMode: &send})
				receiver := q.Consumer.Receiver(t, q.address, &amqp10.ReceiverOptions{SettlementMode: &receive, RequestedSenderSettleMode: &send})
				for i := range 4 {
					options := &amqp10.SendOptions{Settled: send == amqp10.SenderSettleModeMixed && i%2 == 0}
					harness.Check(t, sender.Send(harness.Context(t), amqp10.NewMessage([]byte{byte(i)}), options))
					harness.Equal(t, harness.Accept(t, receiver).GetData(), []byte{byte(i)})
				}
				harness.Check(t, receiver.Close(harness.Context(t)))
				harness.Equal(t, harness.Depth(t, q.admin, q.name), 0)
			})
		}
	}
}

func Test10PublisherSettlesFirst(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	r := raw10.Open(t, q.Publisher)
	attach := raw10.SenderAttach(q.address)
	attach.ReceiveSettleMode = codec10.ReceiveSecond
	harness.Equal(t, r.Attach(attach).ReceiveSettleMode, codec10.ReceiveSecond)
	r.Transfer(raw10.Delivery(0), raw10.Data("a"))
	harness.Equal(t, raw10.Expect[codec10.Disposition](r), &codec10.Disposition{Role: true, State: codec10.State{Kind: codec10.DescAccepted}})
	r.Send(&codec10.Disposition{Settled: true})
	first := raw10.Delivery(1)
	first.ReceiveSettleMode = codec10.Some(codec10.ReceiveFirst)
	r.Transfer(first, raw10.Data("b"))
	r.Outcomes(1, 1, codec10.DescAccepted)
}

func Test10PublishOutcomes(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, amqp091.Table{"x-max-length": 1, "x-overflow": "reject-publish"})
	sender := q.Publisher.Sender(t, "", nil)
	to := func(address string) *amqp10.Message {
		return &amqp10.Message{Properties: &amqp10.MessageProperties{To: &address}, Value: "v"}
	}
	wantRejected10(t, harness.Outcome(t, sender, amqp10.NewMessage(nil)), amqp10.ErrCondPreconditionFailed)
	wantRejected10(t, harness.Outcome(t, sender, to("/exchanges/"+harness.Name(t))), amqp10.ErrCondNotFound)
	wantRejected10(t, harness.Outcome(t, sender, to("/queues/%")), amqp10.ErrCondInvalidField)
	harness.Equal[any](t, harness.Outcome(t, sender, to("/exchanges/amq.direct/"+harness.Name(t))), &amqp10.StateReleased{})
	harness.Equal[any](t, harness.Outcome(t, sender, to("/queue/"+harness.Name(t))), &amqp10.StateReleased{})

	m := to(q.address)
	m.Properties.UserID = []byte("someone")
	wantRejected10(t, harness.Outcome(t, sender, m), amqp10.ErrCondUnauthorizedAccess)
	m.Properties.UserID = []byte("guest")
	harness.Send(t, sender, m)
	full := wantRejected10(t, harness.Outcome(t, sender, m), amqp10.ErrCondResourceLimitExceeded)
	harness.Equal[any](t, full["queue"], q.name)
}

func Test10FurtherRoutingKeys(t *testing.T) {
	t.Parallel()
	q, other := newQueue10(t, nil), newQueue10(t, nil)
	m := amqp10.NewMessage([]byte("both"))
	m.Annotations = amqp10.Annotations{"x-cc": []any{other.name}}
	harness.Send(t, q.Publisher.Sender(t, q.address, nil), m)
	q.take("both")
	other.take("both")
}

func Test10Expiry(t *testing.T) {
	t.Parallel()
	dead := newQueue10(t, nil)
	q := newQueue10(t, amqp091.Table{"x-dead-letter-exchange": "", "x-dead-letter-routing-key": dead.name})
	sender, receiver := q.Publisher.Sender(t, q.address, nil), q.Consumer.Receiver(t, dead.address, nil)
	soon := time.Now().Add(10 * time.Millisecond)
	for _, m := range []*amqp10.Message{
		{Header: &amqp10.MessageHeader{TTL: 10 * time.Millisecond}, Value: "ttl"},
		{Properties: &amqp10.MessageProperties{AbsoluteExpiryTime: &soon}, Value: "absolute"},
	} {
		harness.Send(t, sender, m)
		got := harness.Accept(t, receiver)
		harness.Equal(t, []any{got.Value, got.Header.TTL}, []any{m.Value, time.Duration(0)})
	}
}

func Test10MultiFrameAndAbortedTransfers(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	r := raw10.Open(t, q.Publisher)
	r.Attach(raw10.SenderAttach(q.address))
	start := func(id uint32, payload []byte) {
		first := raw10.Delivery(id)
		first.More = true
		r.Transfer(first, payload)
	}
	whole := raw10.Data("in pieces")
	start(0, whole[:4])
	r.Transfer(codec10.Transfer{Aborted: true, More: true}, []byte("ignored"))
	start(1, whole[:2])
	r.Transfer(codec10.Transfer{More: true}, nil)
	r.Transfer(codec10.Transfer{DeliveryID: codec10.Some[uint32](1)}, whole[2:])
	r.Outcomes(1, 1, codec10.DescAccepted)
	start(2, raw10.Data("settled late"))
	r.Transfer(codec10.Transfer{Settled: true}, nil)
	r.Transfer(raw10.Delivery(3), raw10.Data("last"))
	r.Outcomes(3, 3, codec10.DescAccepted)
	f := r.Echo(r.LinkFlow(0, 4, 0))
	harness.Equal(t, []uint32{f.DeliveryCount.Value, f.NextIncomingID.Value}, []uint32{4, r.NextOut})
	q.take("in pieces", "settled late", "last")
}

func Test10LargeMessage(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	body := strings.Repeat("0123456789abcdefg", 200_000)
	q.fill(body, "small")
	receiver := q.Consumer.Receiver(t, q.address, nil)
	harness.Equal(t, string(harness.Accept(t, receiver).GetData()) == body, true)
	harness.Equal(t, string(harness.Accept(t, receiver).GetData()), "small")
}

func Test10PublisherSerialNumbersWrap(t *testing.T) {
	t.Parallel()
	const start = math.MaxUint32 - 2
	q := newQueue10(t, nil)
	r := raw10.Dial(t, q.Publisher)
	r.NextOut = start
	r.Start()
	attach := raw10.SenderAttach(q.address)
	attach.InitialDeliveryCount = codec10.Some[uint32](start)
	r.Attach(attach)
	var batch []byte
	for range 6 {
		transfer := raw10.Delivery(r.NextOut)
		batch = codec10.AppendFrame(batch, 0, &transfer, raw10.Data("m"))
		r.NextOut++
	}
	r.Write(batch)
	r.Outcomes(start, 2, codec10.DescAccepted)
	f := r.Echo(r.LinkFlow(0, 3, 0))
	harness.Equal(t, []uint32{f.DeliveryCount.Value, f.NextIncomingID.Value}, []uint32{3, 3})
}

func Test10CreditAndWindowAreRenewed(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	r := raw10.Open(t, q.Publisher)
	r.Attach(raw10.SenderAttach(q.address))
	f := r.Echo(r.LinkFlow(0, 0, 0))
	total := 2 * max(f.LinkCredit.Value, f.IncomingWindow)
	for r.NextOut < total {
		var batch []byte
		for ; r.NextOut < min(f.DeliveryCount.Value+f.LinkCredit.Value, f.NextIncomingID.Value+f.IncomingWindow, total); r.NextOut++ {
			transfer := raw10.Delivery(r.NextOut)
			transfer.Settled = true
			batch = codec10.AppendFrame(batch, 0, &transfer, raw10.Data("m"))
		}
		r.Write(batch)
		f = raw10.Expect[codec10.Flow](r)
	}
	q.awaitDepth(int(total))
}

func Test10BadTransfersEndOnlyTheLink(t *testing.T) {
	t.Parallel()
	b := harness.Private(t, "--max-message-size", "1000")
	r := raw10.Open(t, b.Publisher)
	with := func(change func(*codec10.Transfer)) codec10.Transfer {
		transfer := raw10.Delivery(1)
		transfer.Settled = true
		change(&transfer)
		return transfer
	}
	settled, more := with(func(*codec10.Transfer) {}), with(func(t *codec10.Transfer) { t.More = true })
	cases := []struct {
		frames    []codec10.Transfer
		payload   []byte
		condition codec10.Symbol
		text      string
	}{
		{[]codec10.Transfer{more, more, more}, make([]byte, 501), codec10.MessageSizeExceeded, "max-message-size is 1000"},
		{[]codec10.Transfer{settled}, []byte("junk"), codec10.DecodeError, "described value"},
		{[]codec10.Transfer{settled}, nil, codec10.DecodeError, "no sections"},
		{[]codec10.Transfer{settled}, slices.Concat(raw10.Data("a"), codec10.Append(nil, &codec10.Header{})), codec10.DecodeError, "after its data"},
		{[]codec10.Transfer{{}}, raw10.Data("a"), codec10.InvalidField, "no delivery-id"},
		{[]codec10.Transfer{more, raw10.Delivery(2)}, raw10.Data("a"), codec10.InvalidField, "before delivery 1"},
		{[]codec10.Transfer{with(func(t *codec10.Transfer) { t.DeliveryTag = make([]byte, 33) })}, raw10.Data("a"), codec10.InvalidField, "33 bytes"},
		{[]codec10.Transfer{with(func(t *codec10.Transfer) { t.MessageFormat = codec10.Some[uint32](7) })}, raw10.Data("a"), codec10.NotImplemented, "message-format is 7"},
	}
	for _, c := range cases {
		harness.Equal(t, r.Attach(raw10.SenderAttach("/queue/q")).MaxMessageSize, uint64(1000))
		r.Transfer(raw10.Delivery(0), raw10.Data(strings.Repeat("x", 992)))
		for _, frame := range c.frames {
			r.Transfer(frame, c.payload)
		}
		r.Outcomes(0, 0, codec10.DescAccepted)
		raw10.WantError(t, raw10.Expect[codec10.Detach](r).Error, c.condition, c.text)
		r.Send(&codec10.Detach{Closed: true})
	}
	harness.AwaitDepth(t, b.Publisher.Channel(t), "q", len(cases))
}
