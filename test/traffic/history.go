package traffic

import (
	"errors"
	"fmt"
	"time"
)

// A history is what one flow's clients did and saw.
type history struct {
	messages   []message // message n is at n-1
	deliveries []delivery
	visits     int // the consumer's connections so far
}

type message struct {
	fate fate
	// publisher counts the connections that published.
	publisher int
	// Order holds only within a priority.
	priority uint8
	// joined is set if the message shares a transaction with the one before.
	joined bool
	// confirmedIn is the consumer's visit at the time of the confirm.
	confirmedIn int
	sent        time.Time
}

// A fate is what a publisher knows of a message.
type fate uint8

const (
	inDoubt fate = iota
	confirmed
	// withdrawn is a message in a transaction that was never asked to commit.
	withdrawn
)

type delivery struct {
	// n is 0, and strange is the content, if that had not been published.
	n       int
	strange []byte
	visit   int
	marked  bool // as redelivered
	age     time.Duration
}

// rules say what differs between histories that are sound.
type rules struct {
	// lateRequeues lets marked deliveries come out of order. A consumer that
	// reconnects can be ahead of the broker in noticing that it had gone.
	lateRequeues bool
	// stragglers lets a lost connection's messages in doubt arrive after the next one's.
	stragglers bool
	// once allows no repeat, marked or not.
	once bool
	// held says that nothing was acknowledged before the last visit, which must have it all.
	held bool
	// wait is how long the broker must keep each message back.
	wait time.Duration
}

// check judges a history whose queue has been read to its end. It reports the
// first breach of each rule.
func (h *history) check(r rules) error {
	return errors.Join(h.checkInvention(), h.checkLoss(r), h.checkTransactions(), h.checkGaps(), h.checkRepeats(r), h.checkOrder(r),
		h.checkPriorities(), h.checkWaits(r))
}

// lastVisits returns the visit in which each message was last delivered, or else 0.
func (h *history) lastVisits() []int {
	visits := make([]int, len(h.messages)+1)
	for _, d := range h.deliveries {
		visits[d.n] = d.visit
	}
	return visits[1:]
}

func (h *history) checkInvention() error {
	for _, d := range h.deliveries {
		if d.n == 0 {
			return fmt.Errorf("nobody published these %d bytes: %.16x", len(d.strange), d.strange)
		}
		if h.messages[d.n-1].fate == withdrawn {
			return fmt.Errorf("message %d came, and was never committed", d.n)
		}
	}
	return nil
}

func (h *history) checkLoss(r rules) error {
	for i, visit := range h.lastVisits() {
		if h.messages[i].fate == confirmed && (visit == 0 || r.held && visit != h.visits) {
			return fmt.Errorf("message %d was confirmed, and is lost", i+1)
		}
	}
	return nil
}

func (h *history) checkTransactions() error {
	visits := h.lastVisits()
	for i, m := range h.messages {
		if m.joined && (visits[i] == 0) != (visits[i-1] == 0) {
			return fmt.Errorf("messages %d and %d are in one transaction, and only one came", i, i+1)
		}
	}
	return nil
}

// A lane is the messages of one priority from one connection, or from all if publisher is -1.
type lane struct {
	publisher int
	priority  uint8
}

// checkGaps requires that a connection which fails loses only the end of what it sent.
func (h *history) checkGaps() error {
	missing := map[lane]int{}
	for i, visit := range h.lastVisits() {
		m := h.messages[i]
		switch l := (lane{m.publisher, m.priority}); {
		case visit == 0 && m.fate == inDoubt:
			missing[l] = i + 1
		case visit != 0 && missing[l] != 0:
			return fmt.Errorf("message %d came without %d, which its connection had sent before", i+1, missing[l])
		}
	}
	return nil
}

func (h *history) checkRepeats(r rules) error {
	seen := map[int]bool{}
	for _, d := range h.deliveries {
		switch {
		case d.n != 0 && seen[d.n] && r.once:
			return fmt.Errorf("message %d came twice", d.n)
		case d.n != 0 && seen[d.n] && !d.marked:
			return fmt.Errorf("message %d came again, and was not marked redelivered", d.n)
		}
		seen[d.n] = true
	}
	return nil
}

func (h *history) checkOrder(r rules) error {
	seen := map[int]bool{}
	firsts, visit := map[lane]int{}, 0
	var inVisit map[lane]int
	for _, d := range h.deliveries {
		first := !seen[d.n]
		seen[d.n] = true
		if d.n == 0 || d.marked && r.lateRequeues {
			continue
		}
		if d.visit != visit {
			visit, inVisit = d.visit, map[lane]int{}
		}
		if ahead := h.pass(inVisit, d.n, r); ahead != 0 {
			return fmt.Errorf("message %d came after %d on one connection", d.n, ahead)
		}
		if first {
			if ahead := h.pass(firsts, d.n, r); ahead != 0 {
				return fmt.Errorf("message %d first came after %d", d.n, ahead)
			}
		}
	}
	return nil
}

// pass notes n in newest. It returns a message that had passed and must not have, or else 0.
func (h *history) pass(newest map[lane]int, n int, r rules) (ahead int) {
	m := h.messages[n-1]
	own, all := lane{m.publisher, m.priority}, lane{-1, m.priority}
	ahead = newest[all]
	if r.stragglers && m.fate != confirmed {
		ahead = newest[own]
	}
	newest[own], newest[all] = max(newest[own], n), max(newest[all], n)
	if ahead < n {
		return 0
	}
	return ahead
}

// checkPriorities requires that no message passes one of a higher priority which was
// surely ready: confirmed before the consumer came or the other was sent, and never delivered.
func (h *history) checkPriorities() error {
	visit, newest := 0, map[uint8]int{}
	for _, d := range h.deliveries {
		if d.n == 0 {
			continue
		}
		if d.visit != visit {
			visit, newest = d.visit, map[uint8]int{}
		}
		m := h.messages[d.n-1]
		for lower := range m.priority {
			if ahead := newest[lower]; ahead != 0 && !d.marked && m.fate == confirmed && (m.confirmedIn < visit || ahead > d.n) {
				return fmt.Errorf("message %d waited for %d, which has a lower priority", d.n, ahead)
			}
		}
		newest[m.priority] = max(newest[m.priority], d.n)
	}
	return nil
}

// clockSlack allows for the broker's clock, which counts whole milliseconds and may be slewed.
const clockSlack = 10 * time.Millisecond

func (h *history) checkWaits(r rules) error {
	for _, d := range h.deliveries {
		if d.n != 0 && d.age < r.wait-clockSlack {
			return fmt.Errorf("message %d came before its wait of %v was over", d.n, r.wait)
		}
	}
	return nil
}

// checkUndisturbed requires that no delivery is marked redelivered.
func (h *history) checkUndisturbed() error {
	for _, d := range h.deliveries {
		if d.marked {
			return fmt.Errorf("message %d is marked redelivered, and no consumer had gone", d.n)
		}
	}
	return nil
}
