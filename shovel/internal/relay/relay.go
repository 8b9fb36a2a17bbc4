// Package relay moves one shovel's messages, through amqp091-go and go-amqp.
//
// It sends what has arrived as one batch, while the next arrives, and acknowledges
// at the source only what the destination has confirmed. A message that is refused
// is offered again before any that has not been sent. This package is not an API.
package relay

import (
	"cmp"
	"context"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/shovel/internal/spec"
)

const (
	maxBatch      = 1000
	maxBatchBytes = 4 << 20
	// stopGrace is how long a relay that is stopped waits for confirms, and for each close.
	stopGrace = 2 * time.Second
	// caution is how long batches stay at one message after a refusal, where a
	// later message of a batch could overtake one that is refused.
	caution = 30 * time.Second
	// stall is how long a batch may take before the shovel counts as blocked.
	stall = 2 * time.Second
)

// Config describes a relay.
type Config struct {
	*spec.Shovel
	// By names the broker in forward headers.
	Name, VHost, By string
	// Forwarded and Remaining are those of an earlier run of the same definition.
	Forwarded uint64
	Remaining int64
	DialLocal func(context.Context, *spec.URI) (net.Conn, error)
	// Changed is told of each new state or reason. It must not block.
	Changed func(state, reason string)
}

// A Relay runs once. Only Progress may be called meanwhile.
type Relay struct {
	Config
	// ctx ends when the relay is told to stop, and lastCall a little later.
	ctx, lastCall context.Context

	source *source
	sink   *sink
	// pending has been taken from the source, and not acknowledged.
	pending      []*parcel
	window       int
	cautiousTill time.Time
	// failures counts the pauses, and refusals the failed batches, since there was progress.
	failures, refusals int
	troubled           time.Time
	// oneByOne counts the messages still to be fetched singly, to get as far as an unreadable one.
	oneByOne int

	mu       sync.Mutex
	progress Progress
	sending  time.Time
}

// New returns a relay that is starting.
func New(c Config) *Relay {
	return &Relay{Config: c, window: 1, progress: Progress{State: api.ShovelStarting, Forwarded: c.Forwarded, Remaining: c.Remaining}}
}

// Run moves messages until ctx ends, or until as many as the definition asks for
// have been moved, which it reports.
func (r *Relay) Run(ctx context.Context) (finished bool) {
	lastCall, cut := context.WithCancel(context.Background())
	defer cut()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(stopGrace, cut) })()
	r.ctx, r.lastCall = ctx, lastCall
	defer r.closeSource()
	defer r.closeSink()
	for ctx.Err() == nil && r.Remaining != 0 {
		if err := r.step(); err != nil {
			r.recover(err)
		}
	}
	return r.Remaining == 0
}

// step opens the destination first, so that nothing is taken that has nowhere to go.
func (r *Relay) step() (err error) {
	switch {
	case r.source != nil && r.source.ctx.Err() != nil:
		return r.sourceFailed(context.Cause(r.source.ctx))
	case r.sink == nil:
		return r.openSink()
	case r.source == nil:
		return r.openSource()
	}
	if len(r.pending) == 0 {
		select {
		case p := <-r.source.deliveries:
			r.pending = append(r.pending, p)
		case <-r.source.ctx.Done():
			return nil
		case <-r.sink.ctx.Done():
			return r.sinkFailed(context.Cause(r.sink.ctx))
		case <-r.ctx.Done():
			return nil
		}
	}
	return r.forward(r.nextBatch())
}

// nextBatch returns the oldest parcels that have not arrived.
func (r *Relay) nextBatch() (batch []*parcel) {
	for i, size := 0, 0; len(batch) < r.window && size < maxBatchBytes && int64(i) != r.Remaining; i++ {
		if i == len(r.pending) {
			if len(r.source.deliveries) == 0 {
				break
			}
			r.pending = append(r.pending, <-r.source.deliveries)
		}
		if p := r.pending[i]; !p.arrived {
			batch, size = append(batch, p), size+p.size
		}
	}
	return batch
}

func (r *Relay) forward(batch []*parcel) error {
	if r.AckMode == spec.NoAck {
		if err := r.ack(r.pending); err != nil {
			return err
		}
	}
	r.update(func(*Progress) { r.sending = time.Now() })
	err := r.sink.send(batch)
	n := 0
	for ; n < len(r.pending) && r.pending[n].arrived; n++ {
		r.source.hold(-r.pending[n].size)
	}
	r.Forwarded += uint64(n)
	lost := r.ack(r.pending[:n])
	if lost == nil && n > 0 {
		r.advance(n)
	}
	r.update(func(*Progress) { r.sending = time.Time{} })
	if err != nil {
		return cmp.Or(r.batchFailed(batch, err), lost)
	}
	if r.window < max(1, min(maxBatch, r.Source.Prefetch/2)) && len(batch) == r.window && time.Now().After(r.cautiousTill) {
		r.window = min(2*r.window, maxBatch, r.Source.Prefetch/2)
	}
	if lost == nil {
		r.report(api.ShovelRunning, "")
	}
	return lost
}

func (r *Relay) ack(parcels []*parcel) error {
	for len(parcels) > 0 && parcels[0].acked {
		parcels = parcels[1:]
	}
	if len(parcels) == 0 {
		return nil
	}
	if err := r.source.ack(parcels); err != nil {
		return r.sourceFailed(r.source.explain(err))
	}
	for _, p := range parcels {
		p.acked = true
	}
	return nil
}

// advance forgets the first n pending parcels, which have been moved.
func (r *Relay) advance(n int) {
	r.pending, r.failures, r.refusals = slices.Delete(r.pending, 0, n), 0, 0
	if r.Remaining > 0 {
		r.Remaining -= int64(n)
	}
	if r.oneByOne > 0 {
		r.oneByOne = max(0, r.oneByOne-n)
		if r.oneByOne == 0 {
			r.closeSource() // to open it with its whole prefetch
		}
	}
}
