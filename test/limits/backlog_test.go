package limits

import (
	"bytes"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"time"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// A bulk is a run of messages whose bodies all differ, and do not compress.
type bulk struct{ count, size int }

func (b bulk) body(n int) []byte {
	body := make([]byte, b.size)
	_, _ = rand.NewChaCha8([32]byte{byte(n), byte(n >> 8), byte(n >> 16)}).Read(body)
	return body
}

// publish sends the messages, and waits until each is confirmed.
func (b bulk) publish(t *testing.T, at *harness.Endpoint, exchange, key string, mode func(n int) uint8) {
	t.Helper()
	ch := at.ConfirmChannel(t)
	confirms := ch.NotifyPublish(make(chan amqp091.Confirmation, b.count))
	for n := range b.count {
		harness.Check(t, ch.Publish(exchange, key, false, false, amqp091.Publishing{Body: b.body(n), DeliveryMode: mode(n)}))
	}
	for n := range b.count {
		if !harness.Next(t, confirms).Ack {
			t.Fatalf("message %d was refused", n)
		}
	}
}

// expect requires next to return every body, in order.
func (b bulk) expect(t *testing.T, next func() []byte) {
	t.Helper()
	for n := range b.count {
		if got := next(); !bytes.Equal(got, b.body(n)) {
			t.Fatalf("message %d is %d bytes that begin %.8x, want %.8x", n, len(got), got, b.body(n))
		}
	}
}

func allTransient(int) uint8 { return amqp091.Transient }

// A hungryConsumer sets no limit on what the broker may send it.
type hungryConsumer func(t *testing.T, socket *harness.Stallable, queue string) (next func() []byte)

func hungry091(t *testing.T, socket *harness.Stallable, queue string) func() []byte {
	deliveries, err := socket.Channel(t).Consume(queue, "", true, false, false, false, nil)
	harness.Check(t, err)
	return func() []byte { return harness.Next(t, deliveries).Body }
}

func hungry10(t *testing.T, socket *harness.Stallable, queue string) func() []byte {
	receiver, err := socket.Session(t).NewReceiver(harness.Context(t), "/queues/"+queue,
		&amqp10.ReceiverOptions{Credit: 100_000, RequestedSenderSettleMode: amqp10.SenderSettleModeSettled.Ptr()})
	harness.Check(t, err)
	return func() []byte { return harness.Receive(t, receiver).GetData() }
}

func TestBacklogComesBackWhole(t *testing.T) {
	t.Parallel()
	// About twice what the message cache and Pebble's memory hold together.
	messages := bulk{count: 24_000, size: 4 << 10}
	for _, c := range []struct {
		name    string
		mode    func(n int) uint8
		restart bool
		consume hungryConsumer
	}{
		{"persistent", func(int) uint8 { return amqp091.Persistent }, true, hungry091},
		{"transient", allTransient, false, hungry10},
		{"mixed", func(n int) uint8 { return amqp091.Transient + uint8(n%3%2) }, false, hungry091},
	} {
		t.Run(c.name, func(t *testing.T) {
			b := harness.Private(t)
			queue := harness.Queue(t, b.Publisher.Channel(t), nil)
			messages.publish(t, b.Publisher, "", queue, c.mode)
			if c.restart {
				b.Kill()
				b.Start(t)
			}
			ch := b.Consumer.Channel(t)
			harness.AwaitDepth(t, ch, queue, messages.count)
			messages.expect(t, c.consume(t, b.Consumer.DialStallable(t), queue))
			harness.AwaitDepth(t, ch, queue, 0)
		})
	}
}

func TestSlowConsumerHoldsBackOnlyItself(t *testing.T) {
	t.Parallel()
	messages := bulk{count: 1500, size: 32 << 10}
	for name, consume := range map[string]hungryConsumer{"0-9-1": hungry091, "1.0": hungry10} {
		t.Run(name, func(t *testing.T) {
			b := harness.Shared(t)
			ch := b.Publisher.Channel(t)
			exchange, slowQueue, fastQueue := harness.Exchange(t, ch, "fanout"), harness.Queue(t, ch, nil), harness.Queue(t, ch, nil)
			harness.Check(t, ch.QueueBind(slowQueue, "", exchange, false, nil))
			harness.Check(t, ch.QueueBind(fastQueue, "", exchange, false, nil))
			slowSocket := b.Consumer.DialStallable(t)
			slow, fast := consume(t, slowSocket, slowQueue), consume(t, b.Consumer.DialStallable(t), fastQueue)
			slowSocket.Stall()

			messages.publish(t, b.Publisher, exchange, "", allTransient)
			messages.expect(t, fast)
			if depth := harness.Depth(t, ch, slowQueue); depth < messages.count/2 {
				t.Errorf("only %d of %d messages are still in the stalled consumer's queue", depth, messages.count)
			}
			slowSocket.Resume()
			messages.expect(t, slow)
		})
	}
}

func TestPublisherThatNeverReadsIsSlowed(t *testing.T) {
	t.Parallel()
	b := harness.Shared(t)
	// Each message is unroutable and mandatory, so the broker owes the client all of it back.
	messages := bulk{count: 2000, size: 64 << 10}
	socket := b.Publisher.DialStallable(t)
	ch := socket.Channel(t)
	exchange := harness.Exchange(t, ch, "direct")
	returns := ch.NotifyReturn(make(chan amqp091.Return))
	socket.Stall()

	var sent atomic.Int64
	finished := make(chan error, 1)
	go func() {
		var err error
		for n := 0; n < messages.count && err == nil; n++ {
			err = ch.Publish(exchange, "", true, false, amqp091.Publishing{Body: messages.body(n)})
			sent.Add(1)
		}
		finished <- err
	}()
	// Nothing announces back-pressure, so it shows only as a lack of progress.
	for before := int64(-1); before != sent.Load(); time.Sleep(500 * time.Millisecond) {
		before = sent.Load()
	}
	if sent.Load() == int64(messages.count) {
		t.Fatalf("the broker took all %d messages from a client that read nothing", messages.count)
	}

	other := b.Publisher.ConfirmChannel(t)
	harness.Publish(t, other, "", harness.Queue(t, other, nil), amqp091.Publishing{Body: []byte("served meanwhile")})

	socket.Resume()
	messages.expect(t, func() []byte { return harness.Next(t, returns).Body })
	harness.Check(t, harness.Next(t, finished))
}
