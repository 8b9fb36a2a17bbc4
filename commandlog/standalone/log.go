// Package standalone is the log of a node without a cluster. It orders commands
// in memory, and makes their changes durable in groups.
//
// This package is not an API.
package standalone

import (
	"cmp"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/broker"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/level"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/store"
	"github.com/tandemq/tandemq/storage"
)

const (
	maxUnapplied = 2 << 20
	// Changes that no effect waits for are committed after lazyCommit, or once
	// they reach eagerBytes. At maxUnsealed the log waits for the disk.
	lazyCommit  = 50 * time.Millisecond
	eagerBytes  = 1 << 20
	maxUnsealed = 4 << 20
	// Ticks and cut batches wait for it from behindBytes on, so that clients seldom must.
	behindBytes = maxUnsealed / 4
	// dispatchRun lets connections start writing before a long round has ended.
	dispatchRun = 1024
	// maxKeptEffects lets the room of one huge step go.
	maxKeptEffects = 1 << 15
	// Clients count as active for this long after a command.
	quietMillis = 100
)

var (
	errStopped       = errors.New("the broker has stopped")
	errStorageFailed = errors.New("the broker has stopped because its storage failed")
)

// A Log is a queue of commands in memory. One goroutine applies it, and another
// commits each group of changes meanwhile.
type Log struct {
	*commandlog.Switchboard
	*commandlog.Intake
	reads chan reading
	stop  func()
	done  chan struct{}
	err   error // set before done closes
	// broken is closed by a shortcut that has failed.
	broken     chan struct{}
	backlogged atomic.Bool // the log waits for the disk

	// applying guards the rest.
	applying   sync.Mutex
	ended      error
	alarm      *commandlog.Alarm
	machine    *broker.Machine
	store      *storage.Store
	effects    []command.Effect
	unpaced    int // the cost of the effects since pace last dispatched
	durable    store.Epoch
	behind     bool           // the disk is, by behindBytes
	awaited    bool           // an effect waits for a commit
	committing *storage.Batch // nil while the committer is idle
	answers    []heldAnswer   // oldest first
	commits    chan *storage.Batch
	committed  chan error
	dirtySince time.Time
	lastClient message.Millis // when one's command was last applied
	restUntil  time.Time      // no tick comes sooner
}

// Start loads the state in st, raises it to the highest level, and serves it.
// The log owns st until Close.
func Start(st *storage.Store, inspect message.Inspector) (*Log, error) {
	return startAt(st, inspect, level.Highest)
}

// Settle restarts the state in st once, at its own level, and stops it cleanly.
// What was transient or in flight is then accounted for.
func Settle(st *storage.Store, inspect message.Inspector) error {
	l, err := startAt(st, inspect, st.Level())
	if err != nil {
		return err
	}
	return l.Close()
}

func startAt(st *storage.Store, inspect message.Inspector, at level.Level) (*Log, error) {
	stopping := make(chan struct{})
	intake := commandlog.NewIntake(maxUnapplied)
	l := &Log{
		Switchboard: commandlog.NewSwitchboard(intake),
		Intake:      intake,
		reads:       make(chan reading),
		stop:        sync.OnceFunc(func() { close(stopping) }),
		done:        make(chan struct{}),
		store:       st,
		commits:     make(chan *storage.Batch, 1),
		committed:   make(chan error, 1),
		broken:      make(chan struct{}),
		alarm:       commandlog.NewAlarm(),
	}
	if err := l.load(inspect, at); err != nil {
		return nil, fmt.Errorf("cannot load the stored state: %w", err)
	}
	l.Serve(l.machine.Incarnation(""))
	go func() {
		defer close(l.committed)
		for b := range l.commits {
			l.committed <- b.Commit()
		}
	}()
	go func() {
		defer close(l.done)
		l.finish(l.run(stopping))
	}()
	return l, nil
}

func (l *Log) load(inspect message.Inspector, at level.Level) (err error) {
	defer storage.Recover(&err)
	l.machine = broker.Load(l.store, inspect)
	// A store that does not load keeps its level, so that the earlier release can be put back.
	if err := l.store.Raise(at); err != nil {
		return err
	}
	l.machine.Raised()
	l.apply(commandlog.Now(), command.Batch{Commands: []command.Command{&command.Restart{}, &command.NodeUp{}}})
	return l.sync()
}

// Level is what the log runs at.
func (l *Log) Level() level.Level { return l.store.Level() }

// Done is closed once the log has stopped, by Close or by a failure of the disk.
func (l *Log) Done() <-chan struct{} { return l.done }

// Err returns the failure that stopped the log, if one has.
func (l *Log) Err() error {
	select {
	case <-l.done:
		return l.err
	default:
		return nil
	}
}

// Close applies what has been submitted and syncs it. It leaves the store open.
func (l *Log) Close() error {
	l.stop()
	<-l.done
	return l.err
}

// run returns errStopped, or why the log cannot go on.
func (l *Log) run(stopping <-chan struct{}) error {
	defer l.alarm.Stop()
	err := l.turn(func() error { return nil })
	for err == nil {
		submitted, rung := l.Submitted(), l.alarm.C()
		if l.backlogged.Load() {
			submitted, rung = nil, nil
		}
		select {
		case <-submitted:
			err = l.turn(func() error { l.applySubmitted(); return nil })
		case r := <-l.reads:
			err = l.turn(func() error { return l.serveReading(r) })
		case <-rung:
			err = l.turn(func() error { l.tick(); return nil })
		case commitErr := <-l.committed:
			err = l.turn(func() error { return l.endCommit(commitErr) })
		case <-stopping:
			stopping = nil
		case <-l.broken:
			err = l.turn(nil)
		}
		if stopping == nil && err == nil {
			err = l.turn(l.stopOnceDrained)
		}
	}
	return err
}

func (l *Log) turn(work func() error) error {
	l.applying.Lock()
	defer l.applying.Unlock()
	l.turnLocked(work)
	return l.ended
}

// turnLocked does some work and all that follows from it, unless the log has ended.
func (l *Log) turnLocked(work func() error) {
	if l.ended != nil {
		return
	}
	defer storage.Recover(&l.ended)
	l.ended = work()
	if l.ended != nil {
		return
	}
	l.dispatch()
	l.releaseAnswers()
	l.beginCommit()
	l.backlogged.Store(l.committing != nil && l.store.Unsealed() > maxUnsealed)
	if behind := l.committing != nil && l.store.Unsealed() > behindBytes; behind != l.behind {
		l.behind = behind
		l.HoldSlices(behind)
	}
	l.alarm.Set(l.nextWake())
}

// tick does the machine's own work. While clients are active, that gets a third of the time at most.
func (l *Log) tick() {
	l.alarm.Rang()
	start := time.Now()
	if due := l.nextTick(); due.IsZero() || due.After(start) {
		return
	}
	now := commandlog.Now()
	l.apply(now, command.Batch{Commands: []command.Command{&command.Tick{}}})
	if now < l.lastClient+quietMillis {
		l.restUntil = start.Add(3 * time.Since(start))
	}
}

// nextTick is zero if the machine needs none, or must wait for the disk.
func (l *Log) nextTick() time.Time {
	deadline, ok := l.machine.Deadline()
	if !ok || l.behind {
		return time.Time{}
	}
	if at := time.UnixMilli(int64(deadline)); at.After(l.restUntil) {
		return at
	}
	return l.restUntil
}

func (l *Log) applySubmitted() {
	batches, cost := l.Take()
	now := commandlog.Now()
	for i, b := range batches {
		first := len(l.effects)
		if i == 0 {
			l.apply(now, b)
		} else {
			l.applyMore(b)
		}
		l.pace(l.effects[first:])
		if len(l.effects) >= dispatchRun {
			l.dispatch()
		}
	}
	l.Release(cost)
}

func (l *Log) apply(now message.Millis, b command.Batch) {
	if b.Conn != 0 {
		l.lastClient = now
	}
	l.effects = l.machine.Apply(now, b, l.effects)
	l.store.Trim()
}

// applyMore applies a batch in the same round as the last.
func (l *Log) applyMore(b command.Batch) {
	l.effects = l.machine.ApplyMore(b, l.effects)
	l.store.Trim()
}

func (l *Log) dispatch() {
	l.awaited = l.Dispatch(l.effects, l.durable)
	clear(l.effects)
	l.effects = l.effects[:0]
	if cap(l.effects) > maxKeptEffects {
		l.effects = nil
	}
}

// nextWake is when the machine or a lazy commit is due, or zero.
func (l *Log) nextWake() time.Time {
	at := l.nextTick()
	if !l.dirtySince.IsZero() {
		if lazy := l.dirtySince.Add(lazyCommit); at.IsZero() || lazy.Before(at) {
			at = lazy
		}
	}
	return at
}

func (l *Log) beginCommit() {
	unsealed := l.store.Unsealed()
	if l.committing != nil || unsealed == 0 && !l.awaited && !l.machine.Unsaved() {
		return
	}
	if !l.awaited && unsealed < eagerBytes {
		if l.dirtySince.IsZero() {
			l.dirtySince = time.Now()
		}
		if time.Since(l.dirtySince) < lazyCommit {
			return
		}
	}
	l.machine.Save()
	l.committing, l.dirtySince = l.store.Seal(), time.Time{}
	l.commits <- l.committing
}

func (l *Log) endCommit(err error) error {
	b := l.committing
	l.committing = nil
	if err == nil {
		l.durable = l.store.Written(b)
	}
	return err
}

func (l *Log) sync() error {
	if l.committing != nil {
		if err := l.endCommit(<-l.committed); err != nil {
			return err
		}
	}
	l.machine.Save()
	l.committing, l.dirtySince = l.store.Seal(), time.Time{}
	return l.endCommit(l.committing.Commit())
}

// stopOnceDrained returns nil while cut batches or tasks are left. Those go on
// step by step, with commits between them, so that a stop needs no more memory.
func (l *Log) stopOnceDrained() error {
	if l.backlogged.Load() {
		return nil
	}
	l.applySubmitted()
	l.dispatch()
	if l.HasBacklog() {
		return nil
	}
	if incarnation := l.machine.Incarnation(""); incarnation != 0 {
		l.apply(commandlog.Now(), command.Batch{Commands: []command.Command{&command.NodeDown{Incarnation: incarnation}}})
	}
	if l.machine.HasTasks() {
		return nil
	}
	l.apply(commandlog.Now(), command.Batch{Commands: []command.Command{&command.Shutdown{}}})
	return cmp.Or(l.sync(), errStopped)
}

func (l *Log) finish(err error) {
	close(l.commits)
	for commitErr := range l.committed {
		err = errors.Join(err, commitErr)
	}
	l.Intake.Close()
	if errors.Is(err, errStopped) {
		l.Refuse(errStopped)
		return
	}
	l.err = fmt.Errorf("storage failed: %w", err)
	l.Refuse(errStorageFailed)
}
