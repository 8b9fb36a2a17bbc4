package traffic

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"
)

// A ledger is the history of one queue, which has one publisher and one consumer
// at a time. Messages are numbered from 1 in the order of publishing.
type ledger struct {
	mu        sync.Mutex
	deaf      bool // confirms and deliveries are not recorded
	published uint64
	confirmed []uint64
	// seen has the visit in which each message was last delivered.
	seen map[uint64]int
	// visit counts the consumers so far, and last is the current one's latest message.
	visit        int
	last, newest uint64
	fault        error
}

// body returns the content of message n. Now and then it takes several frames.
func body(n uint64) []byte {
	repeats := 1 + int(n%64)
	if n%257 == 0 {
		repeats = 20_000
	}
	return bytes.Repeat(binary.BigEndian.AppendUint64(nil, n), repeats)
}

// publish returns the number of the next message.
func (l *ledger) publish() uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.published++
	return l.published
}

func (l *ledger) confirm(n uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.deaf {
		l.confirmed = append(l.confirmed, n)
	}
}

// beginVisit starts recording for a new publisher and consumer.
func (l *ledger) beginVisit() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.seen == nil {
		l.seen = map[uint64]int{}
	}
	l.deaf, l.visit, l.last = false, l.visit+1, 0
}

func (l *ledger) stopRecording() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.deaf = true
}

// progress returns the number of confirms so far, and the current consumer's latest message.
func (l *ledger) progress() (confirms int, last uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.confirmed), l.last
}

// deliver returns the number of a delivered message, or 0 if it was not recorded.
func (l *ledger) deliver(content []byte, redelivered bool) (n uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.deaf {
		return 0
	}
	if len(content) >= 8 {
		n = binary.BigEndian.Uint64(content)
	}
	var fault error
	switch {
	case n == 0 || n > l.published || !bytes.Equal(content, body(n)):
		fault = fmt.Errorf("nobody published these %d bytes: %.16x", len(content), content)
	case n <= l.last:
		fault = fmt.Errorf("message %d came after %d on one connection", n, l.last)
	case l.seen[n] == 0 && n < l.newest:
		fault = fmt.Errorf("message %d first came after %d", n, l.newest)
	case l.seen[n] != 0 && !redelivered:
		fault = fmt.Errorf("message %d came again, and was not marked redelivered", n)
	}
	if l.fault == nil {
		l.fault = fault
	}
	l.seen[n], l.last, l.newest = l.visit, n, max(l.newest, n)
	return n
}

// check judges the history, once the queue has been read to its end. If nothing
// was acknowledged before, that last visit must have had every confirmed message.
func (l *ledger) check(acknowledged bool) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, n := range l.confirmed {
		if l.seen[n] == 0 || !acknowledged && l.seen[n] != l.visit {
			return errors.Join(l.fault, fmt.Errorf("message %d was confirmed, and is lost", n))
		}
	}
	return l.fault
}
