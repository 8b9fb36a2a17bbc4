package pace

import (
	"context"
	"fmt"
	"slices"
	"time"
)

const (
	// A job that holds up to tinyBytes never waits for room. One that holds up to
	// smallBytes waits only beyond twice the budget, so large ones do not hold it up.
	tinyBytes  = 16 << 10
	smallBytes = 512 << 10
	// stallBytes is counted for a job that waits for its client to read: it has a page of a listing.
	stallBytes = 512 << 10
	// patience is for how long, in all, a client may keep memory that is needed.
	patience = 3 * time.Second
)

// Hold counts bytes that the job keeps until it ends, and may be given an estimate.
func Hold(ctx context.Context, bytes int) {
	j := Of(ctx)
	if j == nil {
		return
	}
	j.pool.mu.Lock()
	defer j.pool.mu.Unlock()
	j.held += int64(bytes)
	j.pool.held += int64(bytes)
}

// Room returns once the job may hold more.
func Room(ctx context.Context) error {
	j := Of(ctx)
	if j == nil || !j.askForRoom() {
		return nil
	}
	ticker := time.NewTicker(patience / 4)
	defer ticker.Stop()
	for {
		select {
		case <-j.wake:
			return nil
		case <-ticker.C:
			j.pool.mu.Lock()
			j.pool.hangUpOnStalled()
			j.pool.admitCramped()
			j.pool.mu.Unlock()
		case <-ctx.Done():
			j.leaveQueues()
			return fmt.Errorf("other requests hold the %d MiB that all may use: %w", j.pool.budget>>20, context.Cause(ctx))
		}
	}
}

// askForRoom reports whether the job has joined the queue.
func (j *Job) askForRoom() bool {
	p := j.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.admit(j) {
		return false
	}
	p.endTurn(j)
	p.cramped = append(p.cramped, j)
	return true
}

func (p *Pool) admit(j *Job) bool {
	switch {
	case j.held <= tinyBytes, p.held <= p.budget:
		return true
	case j.held <= smallBytes && p.heldBesideSpender() <= 2*p.budget:
		return true
	case p.spender == nil:
		p.spender = j
	}
	return p.spender == j
}

func (p *Pool) heldBesideSpender() int64 {
	if p.spender == nil {
		return p.held
	}
	return p.held - p.spender.held
}

func (p *Pool) admitCramped() {
	p.cramped = slices.DeleteFunc(p.cramped, func(j *Job) bool {
		admitted := p.admit(j)
		if admitted {
			j.wake <- struct{}{}
		}
		return admitted
	})
}

// hangUpOnStalled frees the memory of the jobs whose clients have kept them waiting too long.
func (p *Pool) hangUpOnStalled() {
	for j := range p.stalled {
		if j.waited+time.Since(j.stalledSince) > patience {
			delete(p.stalled, j)
			j.hangUp()
		}
	}
}

// await runs a read or a write, which waits for the client while the job has that many more bytes.
func (j *Job) await(bytes int64, transfer func()) {
	p := j.pool
	p.mu.Lock()
	p.endTurn(j)
	if p.heldBesideSpender() > 2*p.budget {
		p.hangUpOnStalled()
	}
	p.held += bytes
	j.stalledSince = time.Now()
	if j.held+bytes > tinyBytes {
		p.stalled[j] = true
	}
	p.mu.Unlock()

	defer func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		delete(p.stalled, j)
		p.held -= bytes
		j.waited += time.Since(j.stalledSince)
	}()
	transfer()
}
