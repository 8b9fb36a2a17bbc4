package limits

import (
	"bytes"
	"crypto/tls"
	"encoding/binary"
	"fmt"
	"net"
	"slices"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/raw091"
	"github.com/tandemq/tandemq/test/internal/raw10"
)

var wideTuning = codec091.ConnectionTuneOK{ChannelMax: 2047, FrameMax: 128 << 10}

// consumeBlindly opens a connection and starts a consumer, without reading anything.
func consumeBlindly(t *testing.T, socket net.Conn, queue string) {
	_, err := socket.Write(slices.Concat([]byte(protocol.Header091), raw091.Login(nil),
		raw091.On(0, &wideTuning, &codec091.ConnectionOpen{VirtualHost: "/"}),
		raw091.On(1, &codec091.ChannelOpen{}, &codec091.BasicQos{PrefetchCount: 1}, &codec091.BasicConsume{Queue: queue})))
	harness.Check(t, err)
}

func TestLimitsManyStalledConsumersOfLargeMessages(t *testing.T) {
	t.Parallel()
	const each = 20 // of each kind
	authority := harness.NewAuthority(t)
	n := startLimitedNode(t, "--tls-cert-file", authority.CertFile, "--tls-key-file", authority.KeyFile, "--tls-listen", "127.0.0.1:0")
	at, queue := &n.Endpoint, harness.Queue(t, n.bystander, nil)
	messages := bulk{count: 6*each + 1, size: 2 << 20}
	messages.publish(t, at, "", queue, allTransient)

	manyChannels := raw091.OpenTuned(t, at, wideTuning)
	attach := func(r *raw10.Client) {
		r.Attach(raw10.ReceiverAttach("/queues/" + queue))
		r.Send(r.LinkFlow(0, 0, 1))
	}
	var narrow *raw10.Client
	left := messages.count
	for i := range uint16(each) {
		for _, stall := range []func(){
			func() { consumeBlindly(t, n.DialTCP(t), queue) },
			func() { consumeBlindly(t, harness.DialWebSocket(t, at, "amqp"), queue) },
			func() {
				r := raw10.Dial(t, at)
				r.Greet(protocol.HeaderTLS)
				consumeBlindly(t, tls.Client(r.Socket, authority.Client()), queue)
			},
			func() {
				manyChannels.Write(raw091.On(i+2, &codec091.ChannelOpen{}, &codec091.BasicQos{PrefetchCount: 1}, &codec091.BasicConsume{Queue: queue}))
			},
			func() { attach(raw10.Open(t, at)) },
			func() {
				narrow = raw10.Dial(t, at)
				narrow.Window = uint32(i % 2) // its session takes one frame, or none
				narrow.Start()
				attach(narrow)
			},
		} {
			stall()
			left--
			harness.AwaitDepth(t, n.bystander, queue, left)
		}
	}
	if !bytes.Equal(harness.Get(t, n.bystander, queue).Body, messages.body(messages.count-1)) {
		t.Error("a healthy client got another message than the last")
	}
	var encoded []byte
	for more := true; more; {
		more = raw10.Expect[codec10.Transfer](narrow).More
		encoded = append(encoded, narrow.Payload...)
		narrow.Send(narrow.SessionFlow())
	}
	if raw10.Body(t, encoded) != string(messages.body(messages.count-2)) {
		t.Error("a message has changed while it waited for a session's window")
	}
}

func TestLimitsAFloodOfGetsLeavesMessagesInTheirQueue(t *testing.T) {
	t.Parallel()
	n := startLimitedNode(t)
	queue := harness.Queue(t, n.bystander, nil)
	messages := bulk{count: 60, size: 1 << 20}
	messages.publish(t, &n.Endpoint, "", queue, allTransient)
	r := raw091.Open(t, &n.Endpoint)
	harness.Check(t, r.Socket.(*net.TCPConn).SetReadBuffer(256<<10))
	r.Write(bytes.Repeat(raw091.On(1, &codec091.BasicGet{Queue: queue, NoAck: true}), 2*messages.count))
	harness.Eventually(t, "the first get", func() bool { return harness.Depth(t, n.bystander, queue) < messages.count })
	n.checkServed(t)
	if depth := harness.Depth(t, n.bystander, queue); depth < messages.count/2 {
		t.Errorf("only %d messages are left, though the client has read none", depth)
	}
	messages.expect(t, func() (body []byte) {
		raw091.Expect[*codec091.BasicGetOK](r)
		for r.Frame(); len(body) < messages.size; {
			body = append(body, r.Frame().Payload...)
		}
		return body
	})
	for range messages.count {
		raw091.Expect[*codec091.BasicGetEmpty](r)
	}
}

func TestLimitsUnfinishedInputRaisesNoAlarm(t *testing.T) {
	t.Parallel()
	const size, clients = 6 << 20, 12 // of each kind
	n := startLimitedNode(t)
	at, queue := &n.Endpoint, harness.Queue(t, n.bystander, nil)
	body := bulk{size: size}.body(0)
	whole := codec091.AppendContent(raw091.On(1, &codec091.BasicPublish{RoutingKey: queue}), 1, []byte{0, 0}, body, int(wideTuning.FrameMax))
	announcement := codec091.AppendFrame(raw091.On(1, &codec091.BasicPublish{}), codec091.FrameHeader, 1,
		append(binary.BigEndian.AppendUint64([]byte{0, 60, 0, 0}, 16<<20), 0, 0))
	encoded := raw10.Data(string(body))
	var finishers []func()
	for range clients {
		raw091.Open(t, at).Write(announcement)

		half := raw091.OpenTuned(t, at, wideTuning)
		half.Write(whole[:len(whole)-1])

		open := raw091.OpenTuned(t, at, wideTuning)
		open.Write(raw091.On(1, &codec091.TxSelect{}), whole)

		c := raw10.NewController(t, at, "/queues/"+queue, "/queues/"+queue)
		txn := c.Declare()
		transfer := c.NextDelivery(raw10.SenderHandle)
		transfer.More, transfer.State = true, raw10.InTxn(txn, 0)
		for part := range slices.Chunk(encoded, 100_000) {
			c.Transfer(transfer, part)
		}
		finishers = append(finishers, func() {
			half.Write(whole[len(whole)-1:])
			open.Send(&codec091.TxCommit{})
			transfer.More = false
			c.Transfer(transfer, nil)
			raw10.Expect[codec10.Disposition](c.Client)
			c.Discharge(txn, false)
		})
	}
	harness.Publish(t, n.bystander, "", queue, amqp091.Publishing{Body: body})
	for _, finish := range finishers[:2] {
		finish()
	}
	harness.AwaitDepth(t, n.bystander, queue, 7)
	for range 7 {
		if !bytes.Equal(harness.Get(t, n.bystander, queue).Body, body) {
			t.Fatal("a message has changed on its way in")
		}
	}
}

func TestLimitsRefusedLinksWhoseDetachIsNeverAnswered(t *testing.T) {
	t.Parallel()
	const sessions, links = 9, 4096
	n := startLimitedNode(t)
	r := raw10.Open(t, &n.Endpoint)
	for channel := range uint16(sessions) {
		wire := codec10.AppendFrame(nil, channel+1, &codec10.Begin{}, nil)
		for handle := range uint32(links) {
			a := raw10.SenderAttach("/no/such/form")
			a.Name, a.Handle = fmt.Sprint(handle), handle
			wire = codec10.AppendFrame(wire, channel+1, a, nil)
		}
		r.Write(wire)
		for detached := 0; detached < links; {
			switch answer := r.Next().(type) {
			case *codec10.Detach:
				detached++
			case *codec10.Close:
				harness.Equal(t, channel, sessions-1)
				raw10.WantError(t, answer.Error, codec10.ResourceLimitExceeded, "32768 refused links")
				return
			}
		}
	}
	t.Fatal("the connection is still open")
}
