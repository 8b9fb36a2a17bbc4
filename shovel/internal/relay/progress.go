package relay

import (
	"fmt"
	"time"

	"github.com/tandemq/tandemq/management/api"
)

// Progress is what a relay has done so far.
type Progress struct {
	State, Reason      string
	SourceURI, DestURI string
	Forwarded          uint64
	Pending            int
	// Remaining is negative unless the relay ends after a count.
	Remaining int64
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
