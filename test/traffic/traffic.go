// Package traffic keeps a broker busy with confirmed, durable messages while a
// test breaks it, and then checks what the clients saw: nothing confirmed is
// lost, nothing is invented, order holds, a repeat is marked redelivered, a
// transaction is whole or absent, a resumed link repeats nothing, a higher
// priority goes first, nothing comes before its time, and a dead letter dies once.
//
// This package is not an API.
package traffic

import (
	"context"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// lightPace keeps the traffic of Roam and Stay to about 50 messages a second in each flow.
const lightPace = 50 * time.Millisecond

// Traffic is a set of flows, each with its queues, a publisher and a consumer.
type Traffic struct{ flows []*flow }

// New declares plain queues, for both protocols, at the broker whose AMQP port is addr.
func New(t *testing.T, addr string) *Traffic {
	t.Helper()
	return declare(t, addr, plainFlows())
}

// NewMix is New with transactions, resumed links, dead letters, delays,
// priorities, a single active consumer and a stream as well.
func NewMix(t *testing.T, addr string) *Traffic {
	t.Helper()
	return declare(t, addr, append(plainFlows(), featureFlows()...))
}

func declare(t *testing.T, addr string, flows []*flow) *Traffic {
	t.Helper()
	ch := harness.Endpoint{Addr: addr}.Channel(t)
	for _, f := range flows {
		f.declare(t, ch)
	}
	return &Traffic{flows}
}

// A crowd is clients that stop together.
type crowd struct {
	ctx     context.Context
	cancel  func()
	clients sync.WaitGroup
}

func newCrowd(t *testing.T) *crowd {
	c := new(crowd)
	c.ctx, c.cancel = context.WithCancel(t.Context())
	t.Cleanup(c.stop)
	return c
}

func (c *crowd) stop() {
	c.cancel()
	c.clients.Wait()
}

// stay runs a client, if there is one, on a connection that must last until the crowd stops.
func (c *crowd) stay(t *testing.T, f *flow, run client, addr string) {
	if run == nil {
		return
	}
	c.clients.Go(func() {
		if err := f.connect(c.ctx, run, addr, 0); c.ctx.Err() == nil {
			t.Errorf("%s: a client at %s has ended: %v", f.name, addr, err)
		}
	})
}

// Run starts the clients of New, at full speed. Once each flow has had that many more
// confirms and a delivery, it calls crash, which must end the clients' connections.
func (traffic *Traffic) Run(t *testing.T, publishAddr, consumeAddr string, confirms int, crash func()) {
	t.Helper()
	c := newCrowd(t)
	defer c.stop()
	starts := traffic.positions()
	for _, f := range traffic.flows {
		f.setDeaf(false)
		c.clients.Go(func() { _ = f.connect(c.ctx, f.publisher, publishAddr, 0) })
		c.clients.Go(func() { _ = f.connect(c.ctx, f.consumer, consumeAddr, 0) })
	}
	for i, f := range traffic.flows {
		harness.Eventually(t, "traffic from "+f.name, func() bool {
			now := f.position()
			return now.confirms >= starts[i].confirms+confirms && now.deliveries > starts[i].deliveries
		})
	}
	crash()
}

// StopRecording ignores what the clients see for the rest of this Run. Call it
// before copying the disk of a broker that goes on running.
func (traffic *Traffic) StopRecording() {
	for _, f := range traffic.flows {
		f.setDeaf(true)
	}
}

// Stay starts light traffic from clients that must notice nothing but pauses: the
// test fails if one loses its connection or gets a redelivery before stop is called.
func (traffic *Traffic) Stay(t *testing.T, publishAddr, consumeAddr string) (stop func()) {
	c := newCrowd(t)
	for _, f := range traffic.flows {
		f.pace = lightPace
		c.stay(t, f, f.publisher, publishAddr)
		c.stay(t, f, f.mover, publishAddr)
		c.stay(t, f, f.consumer, consumeAddr)
	}
	return func() {
		c.stop()
		for _, f := range traffic.flows {
			if err := f.checkUndisturbed(); err != nil {
				t.Errorf("%s: %v", f.name, err)
			}
		}
	}
}

// Roam starts light traffic from clients that move between the nodes, of their own
// accord and when theirs fails.
func (traffic *Traffic) Roam(t *testing.T, seed uint64, addrs []string) (stop func()) {
	c := newCrowd(t)
	for i, f := range traffic.flows {
		f.pace, f.rules = lightPace, f.roaming
		for j, run := range []client{f.publisher, f.mover, f.consumer} {
			if run == nil {
				continue
			}
			c.clients.Go(func() {
				if err := f.roam(c.ctx, run, addrs, rand.New(rand.NewPCG(seed, uint64(3*i+j)))); err != nil {
					t.Errorf("%s: a client has ended %v", f.name, err)
				}
			})
		}
	}
	return c.stop
}

func (traffic *Traffic) positions() (all []position) {
	for _, f := range traffic.flows {
		all = append(all, f.position())
	}
	return all
}

// AwaitProgress waits until each flow has had a confirm and, unless its consumer
// only holds messages, has delivered one that was published after the call.
func (traffic *Traffic) AwaitProgress(t *testing.T) {
	t.Helper()
	for i, start := range traffic.positions() {
		f := traffic.flows[i]
		harness.Eventually(t, "a confirm in "+f.name, func() bool { return f.position().confirms > start.confirms })
		harness.Eventually(t, "a delivery in "+f.name, func() bool { return f.holding || f.deliveredSince(start).n > start.published })
	}
}

// TakePause returns the longest that a plain queue's consumer has waited for its
// next message since the last call.
func (traffic *Traffic) TakePause() (pause time.Duration) {
	for _, f := range traffic.flows[:len(plainFlows())] {
		if waited := f.takePause(); !f.holding {
			pause = max(pause, waited)
		}
	}
	return pause
}

// Verify reads every flow to its end, and judges the whole history. The clients must have stopped.
func (traffic *Traffic) Verify(t *testing.T, addr string) {
	t.Helper()
	var total position
	for _, f := range traffic.flows {
		f.drain(t, addr)
		if err := f.check(f.rules); err != nil {
			t.Errorf("%s: %v", f.name, err)
		}
		total.confirms, total.deliveries = total.confirms+f.confirms, total.deliveries+len(f.deliveries)
	}
	t.Logf("checked %d confirms and %d deliveries in %d flows", total.confirms, total.deliveries, len(traffic.flows))
}

// drain consumes up to a last message, which it sends once all that was held is back in its queue.
func (f *flow) drain(t *testing.T, addr string) {
	t.Helper()
	ch := harness.Endpoint{Addr: addr}.ConfirmChannel(t)
	for _, queue := range []string{f.entrance, f.exit} {
		harness.AwaitConsumers(t, ch, queue, 0)
	}
	f.setDeaf(false)
	f.holding = false
	f.beginPublisher()
	last := f.publish(message{})
	harness.Publish(t, ch, f.exchange, f.entrance, f.publishing(last, 0))
	f.learn(confirmed, last)

	start, c := f.position(), newCrowd(t)
	defer c.stop()
	c.stay(t, f, f.mover, addr)
	c.stay(t, f, f.consumer, addr)
	for seen := start; f.deliveredSince(start).n != last; {
		harness.Eventually(t, "the rest of "+f.name, func() bool { return f.position() != seen })
		seen = f.position()
	}
	if f.deliveredSince(start).marked {
		t.Errorf("%s: a message published after the last fault is marked redelivered", f.name)
	}
}
