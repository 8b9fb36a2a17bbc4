// Package relay moves one shovel's messages, through amqp091-go and go-amqp.
//
// It sends what has arrived as one batch, while the next arrives, and acknowledges
// at the source only what the destination has confirmed. A message that is refused
// is offered again before any that has not been sent. This package is not an API.
package relay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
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

// A source delivers messages until its link fails.
type source struct {
	link
	deliveries chan *parcel
	// ack acknowledges the oldest deliveries that are open.
	ack   func([]*parcel) error
	close func()
	// length is that of the queue when the source was opened.
	length int64
}

// deliver reports whether the source is still open.
func (s *source) deliver(p *parcel) bool {
	s.hold(p.size)
	select {
	case s.deliveries <- p:
		return true
	case <-s.ctx.Done():
		return false
	}
}

// A sink takes messages until its link fails.
type sink struct {
	link
	// send marks the parcels that have arrived. It returns a refusal if the sink is still usable.
	send  func([]*parcel) error
	close func()
	// atomic says that a full queue refuses a batch as a whole.
	atomic bool
}

// A refusal is the destination's answer to a message that it may take later.
type refusal string

func (r refusal) Error() string { return string(r) }

// errUnreadable is a message that the source's client cannot decode.
var errUnreadable = errors.New("the source holds a message that cannot be read")

// Progress is what a relay has done so far.
type Progress struct {
	State, Reason      string
	SourceURI, DestURI string
	Forwarded          uint64
	Pending            int
	// Remaining is negative unless the relay ends after a count.
	Remaining int64
}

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

// Progress is safe for concurrent use.
func (r *Relay) Progress() Progress {
	r.mu.Lock()
	defer r.mu.Unlock()
	p := r.progress
	if !r.sending.IsZero() && time.Since(r.sending) > stall && p.State == api.ShovelRunning {
		p.State, p.Reason = api.ShovelBlocked, "the destination is slow to take messages, or holds its publishers back"
	}
	return p
}

func (r *Relay) update(change func(*Progress)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	before := r.progress
	change(&r.progress)
	r.progress.Forwarded, r.progress.Remaining, r.progress.Pending = r.Forwarded, r.Remaining, len(r.pending)
	if r.source != nil {
		r.progress.Pending += len(r.source.deliveries)
	}
	if p := r.progress; p.State != before.State || p.Reason != before.Reason {
		r.Changed(p.State, p.Reason)
	}
}

func (r *Relay) report(state, reason string) {
	if r.ctx.Err() == nil {
		r.update(func(p *Progress) { p.State, p.Reason = state, fmt.Sprintf("%.1000s", reason) })
	}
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

func (r *Relay) openSink() (err error) {
	open := r.openSink091
	if r.Dest.Protocol == spec.AMQP10 {
		open = r.openSink10
	}
	if r.sink, err = connect(r, &r.Dest.End, open); err != nil {
		if r.readsQueue() && r.AckMode != spec.NoAck { // any other source may drop what is given back
			r.closeSource()
		}
		return fmt.Errorf("destination %w", err)
	}
	r.update(func(p *Progress) { p.DestURI = r.sink.uri.Shown })
	if r.source != nil && r.refusals == 0 {
		r.report(api.ShovelRunning, "")
	}
	return nil
}

func (r *Relay) readsQueue() bool {
	address, _ := codec10.ParseAddress(r.Source.Address)
	return r.Source.Queue != "" || address.Kind == codec10.AddressQueue || address.Kind == codec10.AddressDeclaredQueue
}

func (r *Relay) openSource() (err error) {
	open := r.openSource091
	if r.Source.Protocol == spec.AMQP10 {
		open = r.openSource10
	}
	if r.source, err = connect(r, &r.Source.End, open); err != nil {
		return fmt.Errorf("source %w", err)
	}
	if r.DeleteAfter == spec.QueueLength && (r.Remaining < 0 || r.source.length < r.Remaining) {
		r.Remaining = r.source.length
	}
	r.update(func(p *Progress) { p.SourceURI = r.source.uri.Shown })
	if r.oneByOne == 0 {
		r.report(api.ShovelRunning, "")
	}
	return nil
}

func (r *Relay) prefetch() int {
	switch {
	case r.oneByOne > 0:
		return 1
	case r.Remaining > 0:
		return int(min(r.Remaining, int64(r.Source.Prefetch)))
	}
	return r.Source.Prefetch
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
		if r.oneByOne = max(0, r.oneByOne-n); r.oneByOne == 0 {
			r.closeSource() // to open it with its whole prefetch
		}
	}
}

// A blockage is a failure that is down to one message.
type blockage struct{ error }

func (r *Relay) batchFailed(batch []*parcel, err error) error {
	r.window = 1
	r.refusals++
	_, usable := errors.AsType[refusal](err)
	if usable && !r.sink.atomic {
		r.cautiousTill = time.Now().Add(caution)
	}
	if len(batch) == 1 && r.refusals > 1 {
		err = blockage{fmt.Errorf("the destination does not take %s: %w", batch[0], err)}
	}
	if !usable {
		return r.sinkFailed(err)
	}
	if r.refusals > 7 { // a busy queue that is often full is no news
		r.report(api.ShovelBlocked, err.Error())
	}
	r.sleep(backOff(5*time.Millisecond, time.Second, r.refusals-1))
	return nil
}

func (r *Relay) sinkFailed(err error) error {
	err = fmt.Errorf("destination %s: %w", r.sink.uri.Shown, err)
	r.closeSink()
	return err
}

func (r *Relay) sourceFailed(err error) error {
	err = fmt.Errorf("source %s: %w", r.source.uri.Shown, err)
	if r.closeSource(); errors.Is(err, errUnreadable) {
		r.oneByOne = r.Source.Prefetch
		return blockage{err}
	}
	return err
}

func (r *Relay) closeSink() {
	if r.sink != nil {
		r.sink.end(r.sink.close)
		r.sink = nil
	}
}

// closeSource gives back what is pending.
func (r *Relay) closeSource() {
	if r.source != nil {
		r.source.end(r.source.close)
		r.source, r.pending, r.refusals = nil, nil, 0
	}
}

// recover reports a failure, and waits until it is time to connect again.
func (r *Relay) recover(err error) {
	first, longest := 100*time.Millisecond, 5*time.Second
	if d := r.ReconnectDelay; d != nil {
		first, longest = max(*d, first), max(*d, 10*time.Second)
		if *d == 0 {
			r.closeSink()
			r.closeSource()
			r.report(api.ShovelTerminated, err.Error()+" (reconnect-delay is 0, so it stays stopped until it is restarted)")
			<-r.ctx.Done()
			return
		}
	}
	state := api.ShovelTerminated
	if _, blocked := errors.AsType[blockage](err); blocked {
		state = api.ShovelBlocked
	}
	r.report(state, err.Error())
	if time.Since(r.troubled) > time.Minute {
		r.failures = 0
	}
	r.sleep(backOff(first, longest, r.failures))
	r.failures, r.troubled = r.failures+1, time.Now()
}

// backOff doubles, and adds up to a quarter so that shovels do not call in step.
func backOff(first, longest time.Duration, failures int) time.Duration {
	for ; failures > 0 && first < longest; failures-- {
		first = min(2*first, longest)
	}
	return first + rand.N(first/4)
}

func (r *Relay) sleep(d time.Duration) {
	select {
	case <-time.After(d):
	case <-r.ctx.Done():
	}
}
