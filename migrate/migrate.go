// Package migrate moves a live RabbitMQ into TandemQ: first its definitions, and then
// its messages.
//
// A message is acknowledged on the source only after the destination has confirmed it,
// and at most Window are in between. Definitions are only ever added. All that a run
// must remember is kept on the brokers, so it may be killed at any point and run again
// from anywhere. This package is not an API.
package migrate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// Window bounds the messages that a kill can repeat, over all queues.
	Window  = 1000
	workers = 4
	// A worker always takes the same number. A quorum queue hands out requeued messages in the
	// order of their return, so a run that took only some of them could reorder them.
	batchSize = Window / workers

	// followTurn is how many messages a queue moves before the others get their turn.
	followTurn  = 20 * Window
	followPause = 200 * time.Millisecond
	retryPause  = 2 * time.Second
	// grace lets the messages that are on their way arrive after an interrupt.
	grace = 5 * time.Second
	// wrapUpTimeout bounds the last count, which an interrupt does not end.
	wrapUpTimeout = 2 * time.Minute
)

// Options describe a migration.
type Options struct {
	From, To Broker
	// VHosts and Match choose virtual hosts, and queues by name. By default all are chosen.
	VHosts []string
	Match  *regexp.Regexp

	DryRun, Follow, SkipDefinitions bool

	// Approve is asked before the first change, with what a dry run would report.
	Approve func(*Report) error
	// Progress and Say are called one at a time. Say tells of trouble as it happens.
	Progress func(moved, waiting int64)
	Say      func(text string)
}

type migration struct {
	Options
	source, destination *side
	started             time.Time

	vhosts []string // those chosen, as last listed
	queues map[queueName]*queue
	// handled has the definitions that this run has dealt with. It does not bring
	// back one that the operator deletes meanwhile.
	handled map[string]bool
	counter counter
	report  Report

	moved, waiting atomic.Int64
	speaking       sync.Mutex
}

// Run migrates until it is done, or with Follow until ctx ends. Once it has begun to
// change things it returns a report, even beside an error.
func Run(ctx context.Context, options Options) (*Report, error) {
	m := &migration{Options: options, started: time.Now(), queues: map[queueName]*queue{}}
	var err error
	if m.source, err = newSide(options.From, "from", m.say); err != nil {
		return nil, err
	}
	if m.destination, err = newSide(options.To, "to", m.say); err != nil {
		return nil, err
	}
	m.counter.source = m.source
	defer m.counter.close()
	defer m.source.leave()
	defer m.destination.leave()
	if err := m.checkBrokers(ctx); err != nil {
		return nil, err
	}

	if m.DryRun || m.Approve != nil {
		if err := m.rehearse(ctx); err != nil {
			return nil, err
		}
		if m.DryRun {
			return m.summary(), nil
		}
		if err := m.Approve(m.summary()); err != nil {
			return nil, err
		}
	}
	m.restart(false)
	err = m.migrate(ctx)
	if ctx.Err() != nil {
		err = nil
		m.report.Interrupted = !m.Follow
	}
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), wrapUpTimeout)
	defer cancel()
	if err == nil {
		err = m.countLeft(last, ctx.Err() == nil)
	}
	err = errors.Join(err, m.repay(last, m.source), m.repay(last, m.destination))
	return m.summary(), err
}

func (m *migration) restart(dryRun bool) {
	m.report, m.handled = newReport(dryRun), map[string]bool{}
	clear(m.queues)
}

func (m *migration) rehearse(ctx context.Context) error {
	m.restart(true)
	if err := m.prepare(ctx); err != nil {
		return err
	}
	// Where it may not ask the queues themselves, a dry run lets the statistics catch up.
	if slices.ContainsFunc(m.sorted(), func(q *queue) bool { return !m.source.mayEnter(q.VHost) }) && m.DryRun {
		sleep(ctx, 2*m.source.statisticsLag)
		m.restart(true)
		if err := m.prepare(ctx); err != nil {
			return err
		}
	}
	for _, q := range m.sorted() {
		q.Left, q.Unacked = q.listed.Ready, q.listed.Unacked
		if m.source.mayEnter(q.VHost) {
			q.fail(m.counter.count(ctx, q))
		}
		if q.isStream() {
			point, err := m.bookmark(ctx, q)
			q.fail(err)
			q.Left, q.Unacked = max(0, q.Left-point.Copied), 0
		}
		m.warn(q)
	}
	return ctx.Err()
}

// prepare copies the definitions that are new, and lets the migrating users in.
func (m *migration) prepare(ctx context.Context) error {
	found, err := m.readSource(ctx)
	if err != nil {
		return err
	}
	m.track(found.queues)
	if !m.SkipDefinitions {
		if err := m.copyDefinitions(ctx, found); err != nil {
			return err
		}
	}
	if err := cmp.Or(m.borrow(ctx, m.source), m.borrow(ctx, m.destination)); err != nil {
		return err
	}
	return m.checkIdentity(ctx)
}

func (m *migration) migrate(ctx context.Context) error {
	if err := m.prepare(ctx); err != nil {
		return err
	}
	hard, abort := context.WithCancelCause(context.WithoutCancel(ctx))
	defer abort(nil)
	defer context.AfterFunc(ctx, func() { time.AfterFunc(grace, func() { abort(errors.New("interrupted")) }) })()
	crew := make([]*worker, workers)
	for i := range crew {
		crew[i] = &worker{migration: m, stopping: ctx}
		defer crew[i].hangUp()
	}
	defer m.showProgress()()

	if m.Follow {
		m.follow(ctx, hard, crew)
		return nil
	}
	m.pass(ctx, hard, crew)
	// The second pass takes what has arrived meanwhile, and what a killed run still held.
	sleep(ctx, time.Until(m.started.Add(m.source.statisticsLag)))
	if err := m.prepare(ctx); err != nil {
		return err
	}
	m.pass(ctx, hard, crew)
	return nil
}

func (m *migration) follow(ctx, hard context.Context, crew []*worker) {
	var trouble string
	for due := time.Now().Add(retryPause); ctx.Err() == nil; {
		began, before := time.Now(), m.moved.Load()
		m.pass(ctx, hard, crew)
		if m.moved.Load() == before {
			sleep(ctx, min(retryPause, max(followPause, time.Since(began))))
		}
		began = time.Now()
		if began.Before(due) {
			continue
		}
		switch err := m.prepare(ctx); {
		case err == nil:
			trouble = ""
		case err.Error() != trouble && ctx.Err() == nil:
			trouble = err.Error()
			m.say(trouble + "; trying again")
		}
		due = time.Now().Add(max(retryPause, 5*time.Since(began))) // a large broker is slow to list
	}
}

// pass gives each queue that has messages one turn.
func (m *migration) pass(ctx, hard context.Context, crew []*worker) {
	var due []*queue
	var waiting int64
	for _, q := range m.sorted() {
		if ctx.Err() != nil {
			return
		}
		if m.isDue(ctx, q) {
			due = append(due, q)
		}
		if !q.gone && !q.caughtUp { // one that is in trouble still has what it last had
			waiting += q.Left
		}
	}
	m.waiting.Store(waiting)

	var next atomic.Int64
	var all sync.WaitGroup
	for _, w := range crew {
		all.Go(func() {
			for i := next.Add(1); i <= int64(len(due)) && ctx.Err() == nil; i = next.Add(1) {
				m.settle(ctx, due[i-1], w.visit(hard, due[i-1]))
			}
		})
	}
	all.Wait()
}

// isDue counts a queue anew, unless it is to be left alone for now.
func (m *migration) isDue(ctx context.Context, q *queue) bool {
	if q.gone || q.abandoned || m.Follow && time.Now().Before(q.retryAt) {
		return false
	}
	if err := m.counter.count(ctx, q); err != nil {
		m.settle(ctx, q, err)
		return false
	}
	m.warn(q)
	if q.isStream() { // only reading it shows whether it has grown
		return !q.gone && (m.Follow || !q.caughtUp)
	}
	return q.Left > 0
}

// settle records how a queue's turn has ended.
func (m *migration) settle(ctx context.Context, q *queue, err error) {
	if err == nil {
		q.Problem = ""
	} else if ctx.Err() == nil {
		if err.Error() != q.Problem {
			m.say(fmt.Sprintf("%v: %v", q.queueName, err))
		}
		q.Problem, q.retryAt = err.Error(), time.Now().Add(retryPause)
	}
}

func (m *migration) say(text string) {
	m.speaking.Lock()
	defer m.speaking.Unlock()
	m.Say(text)
}

func (m *migration) showProgress() (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var showing sync.WaitGroup
	showing.Go(func() {
		for sleep(ctx, followPause) {
			m.speaking.Lock()
			m.Progress(m.moved.Load(), max(0, m.waiting.Load()))
			m.speaking.Unlock()
		}
	})
	return func() { cancel(); showing.Wait() }
}

func (m *migration) chooses(vhost string) bool {
	return len(m.VHosts) == 0 || slices.Contains(m.VHosts, vhost)
}

// sleep reports whether ctx has lasted that long.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
