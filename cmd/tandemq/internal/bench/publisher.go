package bench

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"
)

// A signal wakes one goroutine, and is remembered until then.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// A publisher sends numbered messages as fast as its limits allow.
type publisher struct {
	plan   *Plan
	id     uint16
	quota  uint64
	flows  []*flow
	sender sender
	// room is raised by confirms and deliveries.
	room signal

	sent, confirmed atomic.Uint64
	finished        atomic.Bool
	// oldest is the first message without a confirm.
	oldest atomic.Uint64
	// unconfirmed is a ring of the times of sending, from oldest on.
	unconfirmed []time.Duration
	latency     histogram
	lastConfirm time.Duration
}

const (
	// answered marks a place in the ring whose confirm overtook an older one.
	answered = -1
	// coarseSleep is what the runtime's timers may be late by.
	coarseSleep = 2 * time.Millisecond
)

// limit is the number of the first message that must wait.
func (p *publisher) limit() uint64 {
	limit := p.quota
	if p.plan.Confirms > 0 {
		limit = min(limit, p.oldest.Load()+uint64(p.plan.Confirms))
	}
	if p.plan.Ahead > 0 {
		for _, f := range p.flows {
			limit = min(limit, f.arrived.Load()+uint64(p.plan.Ahead))
		}
	}
	return limit
}

// publish ends at the quota, or with ctx. With a rate, each message bears the time
// at which it was due, so that a broker that holds publishers back is charged for it.
func (p *publisher) publish(ctx context.Context, start time.Time, n noise) error {
	interval := p.plan.interval()
	var alarm *alarm
	if interval > 0 {
		alarm = newAlarm()
		defer alarm.close()
	}
	turn := float64(p.id) / float64(p.plan.publishers()) // publishers take turns within an interval
	due := func(number uint64) time.Duration { return time.Duration((float64(number) + turn) * interval) }

	body := make([]byte, p.plan.Size)
	batch := uint64(max(writeSize/(len(body)+64), 1))
	for number := uint64(0); number < p.quota && ctx.Err() == nil; {
		end, now := min(p.limit(), number+batch), time.Since(start)
		if end <= number {
			select {
			case <-p.room:
			case <-ctx.Done():
			}
			continue
		}
		if early := due(number) - now; early > coarseSleep {
			sleep(ctx, early-coarseSleep)
			continue
		} else if early > 0 {
			alarm.sleep(early)
			continue
		}
		for ; number < end && due(number) <= now; number++ {
			s := stamp{publisher: p.id, number: number, sent: now}
			if interval > 0 {
				s.sent = due(number)
			}
			if p.plan.Confirms > 0 {
				p.unconfirmed[number%uint64(p.plan.Confirms)] = s.sent
			}
			n.write(body, s)
			p.sent.Store(number + 1)
			if err := p.sender.send(number, body); err != nil {
				return err
			}
		}
		if err := p.sender.flush(); err != nil {
			return err
		}
	}
	return nil
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}

// confirm takes the broker's word for the messages from first to last.
func (p *publisher) confirm(first, last uint64, now time.Duration) error {
	oldest, sent, size := p.oldest.Load(), p.sent.Load(), uint64(len(p.unconfirmed))
	if last >= sent || size == 0 {
		return fmt.Errorf("the broker confirmed message %d, which awaits no confirm", last+1)
	}
	fresh := uint64(0)
	for number := max(first, oldest); number <= last; number++ {
		if at := &p.unconfirmed[number%size]; *at != answered {
			p.latency.add(now - *at)
			*at = answered
			fresh++
		}
	}
	for oldest < sent && p.unconfirmed[oldest%size] == answered {
		oldest++
	}
	p.lastConfirm = now
	p.oldest.Store(oldest)
	p.confirmed.Add(fresh)
	p.room.raise()
	return nil
}
