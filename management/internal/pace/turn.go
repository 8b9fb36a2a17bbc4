package pace

import (
	"context"
	"fmt"
	"slices"
	"time"
)

const (
	// Turns get one part in share of the time. What they leave is saved up, to at most burst.
	share = 4
	burst = time.Second
	// A job gives way at its first chance after turnLength. After maxTurn, the others go on beside it.
	turnLength = 4 * time.Millisecond
	maxTurn    = 200 * time.Millisecond
	// maxDebt keeps a turn that was held up, as by an import, from stopping all work for long.
	maxDebt = 200 * time.Millisecond
)

// Work returns once it is the job's turn. Call it between small pieces of work.
// The turn lasts until a later call of Work, or until Rest.
func Work(ctx context.Context) error {
	j := Of(ctx)
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	if j == nil || !j.askForTurn() {
		return nil
	}
	select {
	case <-j.wake:
		return nil
	case <-ctx.Done():
		j.leaveQueues()
		return fmt.Errorf("the broker is busy with other requests: %w", context.Cause(ctx))
	}
}

// Rest ends the job's turn, if it has one. Call it before waiting for anything.
func Rest(ctx context.Context) {
	j := Of(ctx)
	if j == nil {
		return
	}
	j.pool.mu.Lock()
	defer j.pool.mu.Unlock()
	j.pool.endTurn(j)
}

// askForTurn reports whether the job has joined the queue.
func (j *Job) askForTurn() bool {
	p := j.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.running == j && time.Since(j.turnBegan) < turnLength {
		return false
	}
	if !j.counted {
		j.counted = true
		p.ofUser[j.user]++
	}
	p.queued = append(p.queued, j)
	p.endTurn(j)
	p.giveTurn()
	return true
}

// leaveQueues is for a job that gives up waiting, perhaps just as its wait has ended.
func (j *Job) leaveQueues() {
	p := j.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	isThis := func(other *Job) bool { return other == j }
	p.queued, p.cramped = slices.DeleteFunc(p.queued, isThis), slices.DeleteFunc(p.cramped, isThis)
	select {
	case <-j.wake:
	default:
	}
	p.endTurn(j)
}

// charge counts time against the job, and against all.
func (p *Pool) charge(j *Job, spent time.Duration) {
	p.earn()
	j.used += spent
	p.credit = max(p.credit-spent, -maxDebt)
}

func (p *Pool) earn() {
	now := time.Now()
	p.credit, p.credited = min(p.credit+now.Sub(p.credited)/share, burst), now
}

func (p *Pool) endTurn(j *Job) {
	if j.turnBegan.IsZero() {
		return
	}
	p.charge(j, time.Since(j.turnBegan))
	j.turnBegan = time.Time{}
	if p.running == j {
		p.running = nil
		p.giveTurn()
	}
}

// giveTurn starts the next turn, now or when there is time for it.
func (p *Pool) giveTurn() {
	if len(p.queued) == 0 {
		return
	}
	p.earn()
	wait := -p.credit * share
	if p.running != nil {
		wait = max(wait, maxTurn-time.Since(p.running.turnBegan))
	}
	if wait > 0 {
		p.giveTurnAfter(wait)
		return
	}
	i := p.next()
	p.running = p.queued[i]
	p.queued = slices.Delete(p.queued, i, i+1)
	p.running.turnBegan = time.Now()
	p.running.wake <- struct{}{}
	if len(p.queued) > 0 {
		p.giveTurnAfter(maxTurn)
	}
}

func (p *Pool) giveTurnAfter(wait time.Duration) {
	if p.timer != nil {
		p.timer.Reset(wait)
		return
	}
	p.timer = time.AfterFunc(wait, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.giveTurn()
	})
}

// next picks the oldest job, so that long ones finish, and then the one that has
// had least, so that short ones need not wait for those, and so on.
func (p *Pool) next() (best int) {
	p.oldestsTurn = !p.oldestsTurn
	var lowest int64
	for i, j := range p.queued {
		rank := int64(j.used+turnLength) * int64(p.ofUser[j.user])
		if p.oldestsTurn {
			rank = j.serial
		}
		if i == 0 || rank < lowest {
			best, lowest = i, rank
		}
	}
	return best
}
