package auth

import (
	"context"
	"fmt"
	"net/netip"
	"runtime"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

const (
	// After freeFailures, a source's refusals come late: by firstDelay, and then
	// by twice as much each time.
	freeFailures         = 5
	firstDelay, maxDelay = 50 * time.Millisecond, 2 * time.Second
	// forgiveAfter is the time without a failure that clears a source's record.
	forgiveAfter = time.Minute
	maxSources   = 1 << 16
	// maxLaneWait bounds the wait for a turn to check a password.
	maxLaneWait = 6 * time.Second
)

// A throttle slows the sources whose logins keep failing. It refuses nobody for
// that, since good clients may share an address and a user with a bad one.
type throttle struct {
	mu      sync.Mutex
	sources *simplelru.LRU[netip.Prefix, record]
	// Hashing leaves half of the processors to messages. Failing sources share a
	// lane of their own, where they hold up nobody else.
	lane, slowLane lane
}

type record struct {
	failures int
	last     time.Time
}

func newThrottle() *throttle {
	sources, _ := simplelru.NewLRU[netip.Prefix, record](maxSources, nil) // the size is positive
	return &throttle{sources: sources, lane: make(lane, max(1, runtime.GOMAXPROCS(0)/2)), slowLane: make(lane, 1)}
}

// sourceOf takes an IPv6 network as one source, as one host may have all of it.
func sourceOf(peer netip.Addr) netip.Prefix {
	source, _ := peer.Prefix(min(peer.BitLen(), 64)) // the length fits
	return source
}

func (t *throttle) recent(peer netip.Addr) int {
	if r, _ := t.sources.Peek(sourceOf(peer)); time.Since(r.last) < forgiveAfter {
		return r.failures
	}
	return 0
}

func (t *throttle) isFailing(peer netip.Addr) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.recent(peer) >= freeFailures
}

// fail records a failure, and returns how long to hold back the refusal.
func (t *throttle) fail(peer netip.Addr) time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	before := t.recent(peer)
	t.sources.Add(sourceOf(peer), record{before + 1, time.Now()})
	if before < freeFailures {
		return 0
	}
	return min(firstDelay<<min(before-freeFailures, 16), maxDelay)
}

// A lane bounds how many run at once. The others wait in order.
type lane chan struct{}

func (l lane) run(ctx context.Context, work func()) error {
	select {
	case l <- struct{}{}:
		defer func() { <-l }()
		work()
		return nil
	case <-time.After(maxLaneWait):
		return fmt.Errorf("%w: too many are waiting", ErrUnavailable)
	case <-ctx.Done():
		return fmt.Errorf("%w: the broker is shutting down", ErrUnavailable)
	}
}
