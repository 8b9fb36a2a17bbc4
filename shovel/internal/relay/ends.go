package relay

import (
	"errors"
	"fmt"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/shovel/internal/spec"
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
