//go:build record

package record

import (
	"encoding/binary"
	"io"
	"net"
	"slices"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
)

const wireWindow = 1 << 20

// A wire is an AMQP 1.0 client that sends the frames it is told to, for what the Go
// library lacks: transactions, link recovery and some types. It has one session.
type wire struct {
	r      *rig
	socket net.Conn
	// nextIn and nextOut are the session's transfer ids.
	nextIn, nextOut uint32
}

func (r *rig) wire(container string) *wire { return r.wireAt(r.node, container) }

func (r *rig) wireAt(node *harness.Node, container string) *wire {
	r.t.Helper()
	w := &wire{r: r, socket: node.DialTCP(r.t)}
	w.write([]byte(codec10.HeaderAMQP))
	w.read(len(codec10.HeaderAMQP))
	w.send(&codec10.Open{ContainerID: container})
	w.send(&codec10.Begin{IncomingWindow: wireWindow, OutgoingWindow: wireWindow})
	w.nextIn = await[codec10.Begin](w).NextOutgoingID
	return w
}

func (w *wire) write(b []byte) {
	w.r.t.Helper()
	_, err := w.socket.Write(b)
	w.r.check(err)
}

func (w *wire) read(n int) []byte {
	w.r.t.Helper()
	b := make([]byte, n)
	_, err := io.ReadFull(w.socket, b)
	w.r.check(err)
	return b
}

func (w *wire) send(body codec10.Composite) {
	w.r.t.Helper()
	w.write(codec10.AppendFrame(nil, 0, body, nil))
}

// await skips frames until one of that type comes.
func await[T any](w *wire) *T {
	w.r.t.Helper()
	for {
		head := w.read(codec10.FrameHeaderSize)
		size := binary.BigEndian.Uint32(head)
		frame, _, err := codec10.ParseFrame(slices.Concat(head, w.read(int(size)-len(head))), size)
		w.r.check(err)
		if len(frame.Body) == 0 {
			continue
		}
		body, _, err := new(codec10.Decoder).Decode(frame.Body)
		w.r.check(err)
		if _, ok := body.(*codec10.Transfer); ok {
			w.nextIn++
		}
		if wanted, ok := any(body).(*T); ok {
			return wanted
		}
	}
}

// The handles of a wire's links.
const (
	inHandle = iota
	outHandle
	controlHandle
)

func linkFrom(address string) *codec10.Attach {
	return &codec10.Attach{
		Name: "in", Handle: inHandle, Role: codec10.RoleReceiver,
		Source: &codec10.Source{Terminus: codec10.Terminus{Address: codec10.Some(address)}}, Target: &codec10.Target{},
	}
}

func linkTo(address string) *codec10.Attach {
	return &codec10.Attach{
		Name: "out", Handle: outHandle, SendSettleMode: codec10.SendMixed, InitialDeliveryCount: codec10.Some[uint32](0),
		Source: &codec10.Source{}, Target: &codec10.Target{Terminus: codec10.Terminus{Address: codec10.Some(address)}},
	}
}

// kept asks for a link that outlasts its connection, and settles exactly once.
func kept(a *codec10.Attach) *codec10.Attach {
	terminus := &a.Target.Terminus
	if a.Role == codec10.RoleReceiver {
		terminus = &a.Source.Terminus
	}
	terminus.Durable = codec10.DurableUnsettledState
	terminus.ExpiryPolicy = codec10.ExpireNever
	a.ReceiveSettleMode = codec10.ReceiveSecond
	return a
}

// attach returns the broker's answer, once a sender has credit.
func (w *wire) attach(a *codec10.Attach) *codec10.Attach {
	w.r.t.Helper()
	w.send(a)
	answer := await[codec10.Attach](w)
	if a.Role == codec10.RoleSender {
		await[codec10.Flow](w)
	}
	return answer
}

func (w *wire) detach(handle uint32, closed bool) {
	w.r.t.Helper()
	w.send(&codec10.Detach{Handle: handle, Closed: closed})
	await[codec10.Detach](w)
}

func (w *wire) close() {
	w.r.t.Helper()
	w.send(&codec10.Close{})
	await[codec10.Close](w)
}

// flow gives credit to the receiving link, which must have had no delivery yet.
func (w *wire) flow(credit int) *codec10.Flow {
	return &codec10.Flow{
		NextIncomingID: codec10.Some(w.nextIn), IncomingWindow: wireWindow, NextOutgoingID: w.nextOut, OutgoingWindow: wireWindow,
		Handle: codec10.Some[uint32](inHandle), DeliveryCount: codec10.Some[uint32](0), LinkCredit: codec10.Some(uint32(credit)),
	}
}

// fetch waits for the receiving link's first deliveries.
func (w *wire) fetch(count int) (deliveries []*codec10.Transfer) {
	w.r.t.Helper()
	w.send(w.flow(count))
	for range count {
		deliveries = append(deliveries, await[codec10.Transfer](w))
	}
	return deliveries
}

func (w *wire) settle(delivery *codec10.Transfer, state codec10.State) {
	w.r.t.Helper()
	w.send(&codec10.Disposition{Role: codec10.RoleReceiver, First: delivery.DeliveryID.Value, Settled: true, State: state})
}

// transfer sends a message, and returns its outcome. It fills in the id, and the tag if that is missing.
func (w *wire) transfer(t codec10.Transfer, payload []byte) codec10.State {
	w.r.t.Helper()
	t.DeliveryID = codec10.Some(w.nextOut)
	if t.DeliveryTag == nil {
		t.DeliveryTag = binary.BigEndian.AppendUint32(nil, w.nextOut)
	}
	w.nextOut++
	w.write(codec10.AppendFrame(nil, 0, &t, payload))
	for {
		if d := await[codec10.Disposition](w); d.Role == codec10.RoleReceiver {
			return d.State
		}
	}
}

// data returns a new message that is only a body.
func (w *wire) data() []byte { return codec10.AppendData(nil, w.r.body()) }
