// Package replica applies committed Raft entries to the state machine, and keeps
// the result in storage together with the index that it has reached.
//
// The stored state may lag the log, which replays the rest, or lead it: entries
// that are already applied are skipped. A Replica is safe for concurrent use.
// This package is not an API.
package replica

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/bits"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/tandemq/tandemq/core/broker"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/level"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/core/store"
	"github.com/tandemq/tandemq/storage"
)

var errClosed = errors.New("the replica is closed")

// Config is what a replica needs of its node. The functions must not block.
type Config struct {
	Storage storage.Options
	Inspect message.Inspector
	// Perform takes the effects of each entry. It must not keep the slice.
	Perform func([]command.Effect)
	// Skipped is told that a snapshot has replaced entries, and their effects.
	Skipped func()
	// Changed is told of each new View.
	Changed func(before, now *View)
	// AtLevel is told the level of each state that is loaded or raised, and may wait for the disk.
	AtLevel func(level.Level) error
	// Fail is told if the state can no longer be kept.
	Fail func(error)
}

// A View is what can be known of a replica without waiting for it.
type View struct {
	Applied uint64
	Level   level.Level
	Leases  []Lease
	// Deadline is when the machine needs a Tick, or zero.
	Deadline time.Time
	// Installs counts the snapshots installed since Open.
	Installs int
	// Hashed is the index of the latest Hash entry.
	Hashed uint64
}

// Lease returns a node's lease, which is zero if it has had none.
func (v *View) Lease(node string) Lease {
	if i := slices.IndexFunc(v.Leases, func(s Lease) bool { return s.Node == node }); i >= 0 {
		return v.Leases[i]
	}
	return Lease{}
}

// A Replica is one node's copy of the shared state.
type Replica struct {
	config       Config
	view         atomic.Pointer[View]
	digest       atomic.Pointer[Digest]
	waitingSince atomic.Pointer[time.Time]
	// applyingSince is when the machine took up the entry in hand, in nanoseconds from opened. It is 0 between entries.
	applyingSince atomic.Int64
	tickTime      atomic.Int64
	opened        time.Time
	outcomes      outcomes
	// pinned is shared by those who use the store outside mu, and is taken first.
	pinned sync.RWMutex

	mu sync.Mutex
	progress
	store       *storage.Store
	machine     *broker.Machine
	effects     []command.Effect
	unperformed int     // the bytes in effects
	outcome     uint64  // of the entry's effects that have been performed
	sealed      uint64  // the index in the newest sealed batch
	committing  *commit // nil while none is under way
	hashed      uint64
	stopDigest  func()
	installs    int
	err         error
}

// Open loads the stored state, which may be empty. Call storage.FinishReplace first.
func Open(config Config) (*Replica, error) {
	config.Storage.Replicated, config.Storage.CacheBytes = true, cmp.Or(config.Storage.CacheBytes, defaultCacheBytes)
	r := &Replica{config: config, opened: time.Now(), stopDigest: func() {}}
	r.view.Store(new(View))
	r.digest.Store(new(Digest))
	if err := config.Storage.FS.RemoveAll(r.transferDir()); err != nil {
		return nil, err
	}
	if err := r.load(); err != nil {
		return nil, errors.Join(err, r.closeStore())
	}
	return r, nil
}

func (r *Replica) load() (err error) {
	defer storage.Recover(&err)
	if r.store, err = storage.Open(r.config.Storage); err != nil {
		return err
	}
	r.progress = progress{}
	store.Read(r.store.Durable(), store.Replica.Key(), r.walk)
	r.machine, r.sealed = broker.Load(r.store, r.config.Inspect), r.applied
	r.outcomes.restart(r.applied)
	if err := r.config.AtLevel(r.store.Level()); err != nil {
		return err
	}
	r.publish()
	return nil
}

// Close stores the state, unless it has failed.
func (r *Replica) Close() error {
	_ = r.Flush() // Fail has been told
	r.pinned.Lock()
	defer r.pinned.Unlock()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.err = errClosed
	return r.closeStore()
}

func (r *Replica) closeStore() error {
	if r.store == nil {
		return nil
	}
	r.stopDigest()
	err := r.endCommit()
	err, r.store = errors.Join(err, r.store.Close()), nil
	return err
}

// locked runs step, unless the replica has failed. An error of step fails it.
func (r *Replica) locked(step func() error) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.err != nil {
		return r.err
	}
	func() {
		defer storage.Recover(&r.err)
		r.err = step()
	}()
	if r.err != nil {
		r.config.Fail(r.err)
	}
	return r.err
}

// View returns the latest view, which must not be changed.
func (r *Replica) View() *View { return r.view.Load() }

func (r *Replica) publish() {
	v := &View{Applied: r.applied, Level: r.store.Level(), Leases: slices.Clone(r.leases), Installs: r.installs, Hashed: r.hashed}
	if deadline, ok := r.machine.Deadline(); ok {
		v.Deadline = time.UnixMilli(int64(deadline))
	}
	r.config.Changed(r.view.Swap(v), v)
}

// Query answers between two entries. A refusal is a *command.Error.
func (r *Replica) Query(q report.Query) (report.Result, error) {
	var (
		result  report.Result
		refusal *command.Error
	)
	err := r.locked(func() error {
		result, refusal = r.machine.Answer(q)
		return nil
	})
	if refusal != nil {
		return nil, refusal
	}
	return result, err
}

// Apply applies a committed entry. No command between the last applied and it may be left out.
func (r *Replica) Apply(e *raft.Log) error {
	if e.Index <= r.View().Applied {
		return nil
	}
	return r.locked(func() error {
		if e.Index <= r.applied {
			return nil
		}
		r.applied = e.Index
		if e.Type == raft.LogCommand {
			if err := r.applyGuarded(e); err != nil {
				return fmt.Errorf(`entry %d of the Raft log: %w (if it stops every node, see "tandemq cluster recover --before %d")`, e.Index, err, e.Index)
			}
			r.perform()
			r.outcomes.add(e, r.outcome)
			r.outcome = 0
		}
		r.publish()
		return r.keepUp()
	})
}

// performBytes bounds what an entry has read for its connections before they get it.
// The node bounds what waits for clients, but only from then on.
const performBytes = 4 << 20

// maxKeptEffects lets the room of one huge step go.
const maxKeptEffects = 1 << 15

// endBatch follows a batch, and takes the number of effects before it.
func (r *Replica) endBatch(before int) {
	r.store.Trim()
	for i := before; i < len(r.effects); i++ {
		r.unperformed += r.effects[i].Cost()
	}
	if r.unperformed >= performBytes {
		r.perform()
	}
}

func (r *Replica) perform() {
	r.outcome = bits.RotateLeft64(r.outcome, 1) ^ r.machine.Outcome(r.effects)
	r.config.Perform(r.effects)
	clear(r.effects)
	r.effects, r.unperformed = r.effects[:0], 0
	if cap(r.effects) > maxKeptEffects {
		r.effects = nil
	}
}

// TickTime is how long all ticks have taken since Open.
func (r *Replica) TickTime() time.Duration { return time.Duration(r.tickTime.Load()) }

// Applying returns how long the machine has been at work on one entry, if it is at work.
func (r *Replica) Applying() (time.Duration, bool) {
	since := r.applyingSince.Load()
	return time.Since(r.opened) - time.Duration(since), since != 0
}

// applyGuarded turns a bug's panic into an error. Every replica meets the same
// bug, at each start, so the operator needs the entry's index and the way out.
func (r *Replica) applyGuarded(e *raft.Log) (err error) {
	r.applyingSince.Store(int64(time.Since(r.opened)) + 1)
	defer func() {
		r.applyingSince.Store(0)
		cause := recover()
		if _, failure := cause.(store.Failure); failure {
			panic(cause)
		}
		if cause != nil {
			r.config.Storage.Logger.Error().Str("stack", string(debug.Stack())).Msg("the state machine has panicked")
			err = fmt.Errorf("applying it has panicked: %v", cause)
		}
	}()
	return r.applyEntry(e)
}

// Replay applies the log's entries up to index, which must be committed. The
// state has all up to covered, which is the index of the node's snapshot.
func (r *Replica) Replay(ctx context.Context, log raft.LogStore, covered, index uint64) error {
	for next := max(r.View().Applied, covered) + 1; next <= index && ctx.Err() == nil; next = r.View().Applied + 1 {
		var e raft.Log
		if err := log.GetLog(next, &e); err != nil {
			return err
		}
		if err := r.Apply(&e); err != nil {
			return err
		}
	}
	return ctx.Err()
}
