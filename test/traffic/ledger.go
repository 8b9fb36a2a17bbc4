package traffic

import (
	"bytes"
	"encoding/binary"
	"sync"
	"time"
)

// A ledger records the history of one flow, which has one publisher and one
// consumer at a time. Messages are numbered from 1 in the order of publishing.
type ledger struct {
	mu sync.Mutex
	history
	deaf                bool // confirms and deliveries are not recorded
	publisher, confirms int
	lastDelivery        time.Time
	longestPause        time.Duration
	events              map[event]int
}

// body returns the content of message n. Now and then it takes several frames,
// or several entries of a cluster's log.
func body(n int) []byte {
	repeats := 1 + n%64
	switch {
	case n%1021 == 0:
		repeats = 90_000
	case n%257 == 0:
		repeats = 20_000
	}
	return bytes.Repeat(binary.BigEndian.AppendUint64(nil, uint64(n)), repeats)
}

// number returns the one that a content claims to have, or else 0.
func number(content []byte) uint64 {
	if len(content) < 8 {
		return 0
	}
	return binary.BigEndian.Uint64(content)
}

// beginPublisher starts recording for a publisher's new connection.
func (l *ledger) beginPublisher() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.publisher++
}

// beginVisit starts recording for a consumer's new connection.
func (l *ledger) beginVisit() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.visits++
}

// publish records a message that is about to be sent, and returns its number.
func (l *ledger) publish(m message) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	m.publisher, m.sent = l.publisher, time.Now()
	l.messages = append(l.messages, m)
	return len(l.messages)
}

// learn records what the publisher now knows of these messages.
func (l *ledger) learn(f fate, numbers ...int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.deaf && f == confirmed {
		return
	}
	for _, n := range numbers {
		l.messages[n-1].fate = f
		if f == confirmed {
			l.messages[n-1].confirmedIn = l.visits
			l.confirms++
		}
	}
}

func (l *ledger) setDeaf(deaf bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.deaf = deaf
}

// deliver records a delivery, unless the ledger is deaf.
func (l *ledger) deliver(content []byte, marked bool) (recorded bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.deaf {
		return false
	}
	d := delivery{visit: l.visits, marked: marked}
	if n := number(content); n != 0 && n <= uint64(len(l.messages)) && bytes.Equal(content, body(int(n))) {
		d.n, d.age = int(n), time.Since(l.messages[n-1].sent)
	} else {
		d.strange = bytes.Clone(content)
	}
	l.deliveries = append(l.deliveries, d)
	now := time.Now()
	if !l.lastDelivery.IsZero() {
		l.longestPause = max(l.longestPause, now.Sub(l.lastDelivery))
	}
	l.lastDelivery = now
	return true
}

// A position is how far a history has come.
type position struct{ published, confirms, deliveries int }

func (l *ledger) position() position {
	l.mu.Lock()
	defer l.mu.Unlock()
	return position{len(l.messages), l.confirms, len(l.deliveries)}
}

// deliveredSince returns the delivery of the newest message since p, which is zero if there is none.
func (l *ledger) deliveredSince(p position) (newest delivery) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, d := range l.deliveries[p.deliveries:] {
		if d.n > newest.n {
			newest = d
		}
	}
	return newest
}

// takePause returns the longest time between two deliveries since the last call.
func (l *ledger) takePause() (pause time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	pause, l.longestPause = l.longestPause, 0
	return pause
}
