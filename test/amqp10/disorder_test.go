package amqp10

import (
	"fmt"
	"io"
	"math/rand/v2"
	"testing"

	amqp10 "github.com/Azure/go-amqp"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/raw10"
)

// disorderlyFrame10 is well formed, but takes no notice of the session's state.
// It never publishes to the queue, nor accepts or rejects what it gets.
func disorderlyFrame10(random *rand.Rand, queue string) []byte {
	small := func() uint32 { return random.Uint32N(4) }
	flip := func() bool { return random.IntN(2) == 0 }
	handle := random.Uint32N(2)
	// Transactions are numbered from 1, and the coordinator has handle 2.
	txn := []byte{0, 0, 0, byte(1 + random.IntN(2))}
	switch n := random.IntN(32); {
	case n >= 28:
		transfer := raw10.Delivery(small())
		transfer.Handle = 2
		request := []codec10.Composite{&codec10.Declare{}, &codec10.Discharge{TxnID: txn, Fail: flip()}}[random.IntN(2)]
		return codec10.AppendFrame(nil, 0, &transfer, raw10.ControlMessage(request))
	case n >= 24:
		return raw10.Frames(&codec10.Disposition{Role: true, Last: codec10.Some(small()), Settled: flip(), State: raw10.InTxn(txn, codec10.DescReleased)})
	case n >= 22:
		return raw10.Frames(&codec10.Flow{
			IncomingWindow: 1 + 3*small(), Handle: codec10.Some[uint32](0), LinkCredit: codec10.Some(2 + small()),
			Properties: codec10.Map{{Key: codec10.Symbol("txn-id"), Value: txn}},
		})
	case n >= 20:
		attach := raw10.ReceiverAttach(queue)
		attach.Source.ExpiryPolicy, attach.IncompleteUnsettled = codec10.ExpireOnConnectionClose, small() == 0
		attach.Unsettled = codec10.Map{raw10.Unsettled([]byte{7: byte(small())}, []codec10.Descriptor{0, codec10.DescReleased}[random.IntN(2)])}
		if small() == 0 {
			attach.Source = nil
		}
		return raw10.Frames(&codec10.Detach{}, attach)
	case n < 7:
		return raw10.Frames(&codec10.Flow{
			IncomingWindow: 5 * small(), Handle: codec10.Some(handle), DeliveryCount: codec10.Some(small()),
			LinkCredit: codec10.Some(small()), Drain: flip(), Echo: flip(),
		})
	case n < 13:
		first := small()
		return raw10.Frames(&codec10.Disposition{
			Role: true, First: first, Last: codec10.Some(first + small()), Settled: flip(),
			State: codec10.State{Kind: []codec10.Descriptor{0, codec10.DescReleased, codec10.DescModified, codec10.DescReceived}[small()]},
		})
	case n < 16:
		transfer := raw10.Delivery(small())
		transfer.Handle, transfer.More, transfer.Settled, transfer.Aborted = handle, flip(), flip(), small() == 0
		return codec10.AppendFrame(nil, 0, &transfer, raw10.Data("m"))
	case n < 19:
		attach := []*codec10.Attach{raw10.ReceiverAttach(queue), raw10.ReceiverAttach(queue), raw10.ReceiverAttach(queue + "-missing"), raw10.SenderAttach("/topic/unbound")}[small()]
		attach.Handle = handle
		return raw10.Frames(&codec10.Detach{Handle: handle, Closed: flip()}, attach)
	}
	return raw10.Frames(&codec10.End{}, &codec10.Begin{}, raw10.CoordinatorAttach())
}

func Test10DisorderlyClientsLoseNothing(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	const messages = 8
	sender := q.Publisher.Sender(t, q.address, nil)
	for range messages {
		harness.Send(t, sender, amqp10.NewMessage(make([]byte, 700)))
	}
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		r := raw10.Dial(t, q.Consumer)
		r.MaxFrame = codec10.MinMaxFrameSize
		r.Start()
		other := raw10.SenderAttach("/topic/unbound")
		other.Handle = 1
		r.Attach(raw10.ReceiverAttach(q.address))
		r.Attach(other)
		controller := &raw10.Controller{Client: r}
		controller.Control(raw10.CoordinatorAttach())
		controller.Declare()
		controller.Declare()
		// A round trip on a second session lets the core's effects in between the frames.
		r.Write(codec10.AppendFrame(nil, 100, &codec10.Begin{}, nil))
		for step := range uint32(20) {
			probe := raw10.SenderAttach(q.address)
			probe.Name, probe.Handle = fmt.Sprint("probe", step), step
			r.Write(codec10.AppendFrame(disorderlyFrame10(random, q.address), 100, probe, nil))
			for answered := false; !answered; {
				switch body := r.Next().(type) {
				case *codec10.Attach:
					answered = body.Name == probe.Name
				case *codec10.Close:
					t.Fatalf("seed %d: the connection ended: %v", seed, body.Error)
				}
			}
		}
		r.Send(&codec10.Close{})
		_, err := io.Copy(io.Discard, r.Reader)
		harness.Check(t, err)
		harness.Check(t, r.Socket.Close())
		if depth := harness.Depth(t, q.admin, q.name); depth != messages {
			t.Fatalf("seed %d: %d of %d messages are left", seed, depth, messages)
		}
	}
}
