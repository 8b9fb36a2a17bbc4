package limits

import (
	"context"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/raw091"
	"github.com/tandemq/tandemq/test/internal/raw10"
)

func TestLimitsStalledHandshakesLockNobodyOut(t *testing.T) {
	t.Parallel()
	n := startLimitedNode(t, "--handshake-timeout", "3s", "--max-connections", "1000")
	stalls := []string{
		"", "AMQ", protocol.Header091, protocol.HeaderSASL,
		protocol.Header091 + "\x01\x00\x00\x00\x01\x00\x00" + strings.Repeat("x", 60_000),
		protocol.HeaderSASL + "\x00\x01\x00\x00\x02\x01\x00\x00" + strings.Repeat("x", 60_000),
	}
	sockets := make([]net.Conn, 1000)
	for i := range sockets {
		sockets[i] = n.DialTCP(t)
		_, err := io.WriteString(sockets[i], stalls[i%len(stalls)])
		harness.Check(t, err)
	}
	n.checkServed(t)
	n.Channel(t)
	n.Session(t)
	for _, socket := range sockets {
		_, err := io.Copy(io.Discard, socket)
		harness.Check(t, err)
	}
}

func TestLimitsEndlessPublishersAndConsumersThatNeverRead(t *testing.T) {
	t.Parallel()
	n := startLimitedNode(t)
	queue := harness.Queue(t, n.bystander, nil)
	for _, consume := range []hungryConsumer{hungry091, hungry10} {
		socket := n.DialStallable(t)
		consume(t, socket, queue)
		socket.Stall()
	}
	ctx, stop := context.WithCancel(harness.Context(t))
	body := bulk{size: 32 << 10}.body(0)
	ch := n.Channel(t)
	sender := n.Sender(t, "/queues/"+queue, &amqp10.SenderOptions{SettlementMode: amqp10.SenderSettleModeSettled.Ptr()})
	var (
		publishers sync.WaitGroup
		sent       atomic.Int64
	)
	for _, publish := range []func() error{
		func() error { return ch.Publish("", queue, false, false, amqp091.Publishing{Body: body}) },
		func() error { return sender.Send(ctx, amqp10.NewMessage(body), nil) },
	} {
		publishers.Go(func() {
			for ctx.Err() == nil && publish() == nil {
				sent.Add(int64(len(body)))
			}
		})
	}
	harness.Eventually(t, "twice the memory limit to be published", func() bool {
		n.checkServed(t)
		return sent.Load() > 2*limitsMemory
	})
	stop()
	publishers.Wait()
}

// hoard makes a node short of memory with half-sent messages, until it is released.
func hoard(t *testing.T, at *harness.Endpoint) (release func()) {
	r := raw091.Open(t, at)
	for channel := range uint16(5) {
		// The broker makes room for the 16 MiB that this header announces.
		header := codec091.AppendFrame(nil, codec091.FrameHeader, channel+2, []byte{0, 60, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0})
		r.Write(raw091.On(channel+2, &codec091.ChannelOpen{}, &codec091.BasicPublish{}), header)
	}
	return func() { harness.Check(t, r.Socket.Close()) }
}

func TestLimitsAlarmHoldsPublishersWhileConsumersDrain(t *testing.T) {
	t.Parallel()
	b := harness.Private(t, "--memory-limit", "96MiB", "--max-partial-size", "128MiB")
	conn := b.Publisher.Dial091(t)
	blockings := conn.NotifyBlocked(make(chan amqp091.Blocking, 2))
	ch, err := conn.Channel()
	harness.Check(t, err)
	harness.Check(t, ch.Confirm(false))
	queue := harness.Queue(t, ch, nil)
	for _, body := range []string{"for 0-9-1", "for 1.0"} {
		harness.Publish(t, ch, "", queue, amqp091.Publishing{Body: []byte(body)})
	}
	both := raw10.Open(t, b.Publisher)
	both.Attach(raw10.SenderAttach("/queues/" + queue))

	release := hoard(t, b.Consumer) // in a cluster, that is another node
	if credit := raw10.Expect[codec10.Flow](both).LinkCredit.Value; credit != 0 {
		t.Fatalf("a 1.0 publisher has %d credit during the alarm", credit)
	}
	confirm, err := ch.PublishWithDeferredConfirm("", queue, false, false, amqp091.Publishing{Body: []byte("held")})
	harness.Check(t, err)
	if got := harness.Next(t, blockings); got != (amqp091.Blocking{Active: true, Reason: "low on memory"}) {
		t.Fatalf("got %+v", got)
	}
	sender, sent := b.Publisher.Sender(t, "/queues/"+queue, nil), make(chan error, 1)
	go func() { sent <- sender.Send(harness.Context(t), amqp10.NewMessage([]byte("held")), nil) }()

	consumer := b.Consumer.Channel(t)
	if got := harness.Get(t, consumer, queue).Body; string(got) != "for 0-9-1" {
		t.Fatalf("got %q", got)
	}
	attach := raw10.ReceiverAttach("/queues/" + queue)
	attach.Handle = 1
	both.Attach(attach)
	both.Send(both.LinkFlow(1, 0, 1))
	both.Send(&codec10.Disposition{Role: codec10.RoleReceiver, First: both.Receive("for 1.0"), Settled: true, State: codec10.State{Kind: codec10.DescAccepted}})
	both.Echo(both.SessionFlow())
	if depth := harness.Depth(t, consumer, queue); depth != 0 || confirm.Acked() || len(sent) > 0 {
		t.Fatalf("%d messages were taken during the alarm", depth)
	}

	release()
	if harness.Next(t, blockings).Active || raw10.Expect[codec10.Flow](both).LinkCredit.Value == 0 {
		t.Fatal("a publisher is still held")
	}
	harness.Check(t, harness.Next(t, sent))
	harness.AwaitDepth(t, consumer, queue, 2)
}

func TestLimitsAlarmHoldsA10PublisherThatIgnoresItsCredit(t *testing.T) {
	t.Parallel()
	n := harness.StartNode(t, "--disk-free-limit", "1000000TiB", "--max-message-size", "1MiB")
	ch := n.Channel(t)
	queue := harness.Queue(t, ch, nil)
	r := raw10.Open(t, &n.Endpoint)
	r.Send(raw10.SenderAttach("/queues/" + queue))
	raw10.Expect[codec10.Attach](r)
	payload := raw10.Data(strings.Repeat("x", 100_000))
	var err error
	for id := uint32(0); id < 1000 && err == nil; id++ {
		// Nothing announces that the broker has stopped reading.
		harness.Check(t, r.Socket.SetWriteDeadline(time.Now().Add(time.Second)))
		_, err = r.Socket.Write(codec10.AppendFrame(nil, 0, new(raw10.Delivery(id)), payload))
	}
	if depth := harness.Depth(t, ch, queue); depth > 200 {
		t.Errorf("%d messages were stored during the alarm", depth)
	}
}

func TestLimitsAlarmOutlastsItsNodesIncarnation(t *testing.T) {
	t.Parallel()
	c := harness.NewCluster(t, 3)
	short := c.Nodes[0]
	short.SetFlag("--disk-free-limit", "1000000TiB")
	c.Start(t)
	watcher := raw10.Open(t, &c.Nodes[2].Endpoint)
	watcher.Send(raw10.SenderAttach("/exchanges/amq.fanout"))
	awaitCredit := func(some bool) {
		for {
			if flow, ok := watcher.Next().(*codec10.Flow); ok && flow.LinkCredit.Value > 0 == some {
				return
			}
		}
	}
	awaitCredit(false)
	thaw := short.Freeze(t)
	awaitCredit(true)
	thaw()
	awaitCredit(false)
}
