// Package wait holds the ways in which a node's goroutines wait: for a time, or
// for each other. This package is not an API.
package wait

import (
	"context"
	"time"
)

// Sleep waits for d, and reports whether ctx has lasted that long.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

// UntilNext is the time to the clock's next multiple of period. Timers that use
// it ring together, and so wake an idle process less often.
func UntilNext(period time.Duration) time.Duration {
	now := time.Now()
	return now.Truncate(period).Add(period).Sub(now)
}

// A Signal wakes one goroutine. Raising it never blocks.
type Signal chan struct{}

// NewSignal returns a signal that is not raised.
func NewSignal() Signal { return make(Signal, 1) }

// Raise wakes the goroutine, now or when it next waits.
func (s Signal) Raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}
