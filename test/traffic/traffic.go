// Package traffic keeps a broker busy with confirmed, durable messages while a
// test breaks it, and then checks what the clients saw: nothing confirmed is
// lost, nothing is invented, order holds, and a repeat is marked redelivered.
//
// This package is not an API.
package traffic

import (
	"context"
	"sync"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// window caps a publisher's unconfirmed messages, and a consumer's unsettled ones.
const window = 100

// A stream is one queue with its clients.
type stream struct {
	ledger
	name, queue         string
	publisher, consumer protocol
	// acknowledges is false for a consumer that only holds its messages.
	acknowledges bool
}

// Traffic is a set of queues, with publishers and consumers on both protocols.
type Traffic struct{ streams []*stream }

// New declares the queues at the broker whose AMQP port is addr.
func New(t *testing.T, addr string) *Traffic {
	t.Helper()
	traffic := &Traffic{streams: []*stream{
		{name: "0-9-1 to 0-9-1, held", publisher: over091{}, consumer: over091{}},
		{name: "1.0 to 1.0, held", publisher: over10{}, consumer: over10{}},
		{name: "0-9-1 to 1.0, acknowledged", publisher: over091{}, consumer: over10{}, acknowledges: true},
		{name: "1.0 to 0-9-1, acknowledged", publisher: over10{}, consumer: over091{}, acknowledges: true},
	}}
	ch := harness.Endpoint{Addr: addr}.Channel(t)
	for _, s := range traffic.streams {
		s.queue = harness.Queue(t, ch, nil)
	}
	return traffic
}

// Run starts the clients. Once each queue has had that many more confirms and a
// delivery, it calls crash, which must end the clients' connections.
func (traffic *Traffic) Run(t *testing.T, publishAddr, consumeAddr string, confirms int, crash func()) {
	t.Helper()
	var clients sync.WaitGroup
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	goals := make([]int, len(traffic.streams))
	for i, s := range traffic.streams {
		s.beginVisit()
		before, _ := s.progress()
		goals[i] = before + confirms
		send := s.publisher.sender(t, harness.Endpoint{Addr: publishAddr}, s.queue)
		receive := s.consumer.receiver(t, harness.Endpoint{Addr: consumeAddr}, s.queue)
		clients.Go(func() { s.keepPublishing(ctx, send) })
		clients.Go(func() { s.keepConsuming(ctx, receive) })
	}
	for i, s := range traffic.streams {
		harness.Eventually(t, "traffic from "+s.name, func() bool {
			confirmed, last := s.progress()
			return confirmed >= goals[i] && last > 0
		})
	}
	crash()
	cancel()
	clients.Wait()
}

// StopRecording ignores what the clients see for the rest of this Run. Call it
// before copying the disk of a broker that goes on running.
func (traffic *Traffic) StopRecording() {
	for _, s := range traffic.streams {
		s.stopRecording()
	}
}

func (s *stream) keepPublishing(ctx context.Context, send sender) {
	type unconfirmed struct {
		n    uint64
		wait confirmation
	}
	pending := make(chan unconfirmed, window)
	go func() {
		defer close(pending)
		for ctx.Err() == nil {
			n := s.publish()
			wait, err := send(ctx, body(n))
			if err != nil {
				return
			}
			pending <- unconfirmed{n, wait}
		}
	}()
	for p := range pending {
		if p.wait(ctx) {
			s.confirm(p.n)
		}
	}
}

func (s *stream) keepConsuming(ctx context.Context, receive receiver) {
	for {
		d, err := receive(ctx)
		if err != nil {
			return
		}
		if s.deliver(d.body, d.redelivered) != 0 && s.acknowledges && d.acknowledge() != nil {
			return
		}
	}
}

// Verify reads every queue to its end, and judges the whole history.
func (traffic *Traffic) Verify(t *testing.T, addr string) {
	t.Helper()
	at := harness.Endpoint{Addr: addr}
	for _, s := range traffic.streams {
		s.beginVisit()
		end := s.publish()
		harness.Publish(t, at.ConfirmChannel(t), "", s.queue, amqp091.Publishing{Body: body(end), DeliveryMode: amqp091.Persistent})
		receive, ctx := s.consumer.receiver(t, at, s.queue), harness.Context(t)
		for n := uint64(0); n != end; {
			d, err := receive(ctx)
			harness.Check(t, err)
			harness.Check(t, d.acknowledge())
			if n = s.deliver(d.body, d.redelivered); n == end && d.redelivered {
				t.Errorf("%s: a message published after the last crash is marked redelivered", s.name)
			}
		}
		if err := s.check(s.acknowledges); err != nil {
			t.Errorf("%s: %v", s.name, err)
		}
		t.Logf("%s: %d messages were confirmed", s.name, len(s.confirmed))
	}
}
