// Package pace shares out what HTTP requests may take of a node, however many there are.
//
// Each request is a Job. Work that grows with the broker is done in short turns, one
// job at a time, and all turns together get a fixed share of one processor. A job also
// says how much memory it holds, and waits for room before it gathers more. A request
// that does neither, such as a health check or a login, never waits here.
//
// This package is not an API.
package pace

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// A Pool is the time and the memory that jobs share. It is safe for concurrent use.
type Pool struct {
	started atomic.Int64
	mu      sync.Mutex

	// credit is the time that turns may take now. It was last brought up to date at credited.
	credit   time.Duration
	credited time.Time
	running  *Job
	queued   []*Job
	// ofUser counts the jobs that have asked for a turn.
	ofUser      map[string]int
	oldestsTurn bool
	timer       *time.Timer

	budget, held int64
	// spender is the one job that may exceed the budget, so that one always finishes.
	spender *Job
	cramped []*Job // they wait for room, oldest first
	stalled map[*Job]bool
}

// NewPool takes the bytes that jobs may hold together.
func NewPool(budget int64) *Pool {
	return &Pool{credit: burst, credited: time.Now(), ofUser: map[string]int{}, budget: budget, stalled: map[*Job]bool{}}
}

// A Job is one request. A nil job never waits, and counts nothing.
type Job struct {
	pool   *Pool
	serial int64 // rises with each job
	// hangUp ends the reads and writes that wait for the client.
	hangUp func()
	// wake is signalled once the job has left the queue that it was in.
	wake chan struct{}

	// The pool's lock guards the rest.
	user    string
	counted bool // in ofUser
	used    time.Duration
	// turnBegan is zero between turns.
	turnBegan time.Time

	held int64
	// waited is for how long the client has kept it waiting, before stalledSince.
	waited       time.Duration
	stalledSince time.Time
}

type jobKey struct{}

// Start returns a job, which must be ended, and a context that carries it.
func (p *Pool) Start(ctx context.Context, hangUp func()) (*Job, context.Context) {
	j := &Job{pool: p, serial: p.started.Add(1), hangUp: hangUp, wake: make(chan struct{}, 1)}
	return j, context.WithValue(ctx, jobKey{}, j)
}

// Of returns the job of a context, or nil.
func Of(ctx context.Context) *Job {
	j, _ := ctx.Value(jobKey{}).(*Job)
	return j
}

// Name says whose job it is, before its first turn. One user's many jobs count as one long job.
func (j *Job) Name(user string) {
	if j == nil {
		return
	}
	j.pool.mu.Lock()
	defer j.pool.mu.Unlock()
	if !j.counted {
		j.user = user
	}
}

// End gives back all that the job has.
func (j *Job) End() {
	p := j.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	if j.counted {
		p.ofUser[j.user]--
		if p.ofUser[j.user] == 0 {
			delete(p.ofUser, j.user)
		}
	}
	p.endTurn(j)
	p.held -= j.held
	if p.spender == j {
		p.spender = nil
	}
	p.admitCramped()
}
