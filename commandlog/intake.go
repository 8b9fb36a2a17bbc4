package commandlog

import (
	"sync"
	"time"

	"github.com/tandemq/tandemq/core/command"
)

// An Intake collects the batches that connections submit, for one goroutine to take.
// It also offers again what the machine hands back.
type Intake struct {
	ready chan struct{}
	limit int

	mu         sync.Mutex
	room       sync.Cond
	filling    gathering
	taken      gathering
	backlogs   backlogs
	slicesHeld bool
	unapplied  int
	closed     bool
}

type gathering struct {
	batches  []command.Batch
	commands []command.Command // backs the batches
	cost     int
}

// NewIntake returns an intake that admits connections while the cost of what is
// not yet released is within limit.
func NewIntake(limit int) *Intake {
	in := &Intake{ready: make(chan struct{}, 1), limit: limit}
	in.room.L = &in.mu
	return in
}

// Submit implements Log.
func (in *Intake) Submit(b command.Batch) {
	cost := b.Cost()
	in.mu.Lock()
	if behind := in.backlogs.byConn[b.Conn]; behind != nil {
		behind.commands = append(behind.commands, b.Commands...)
	} else {
		in.add(b, cost)
		if len(in.backlogs.byConn) > 0 {
			in.backlogs.othersAt = time.Now()
		}
	}
	in.mu.Unlock()
	in.signal()
}

func (in *Intake) add(b command.Batch, cost int) {
	if in.closed {
		return
	}
	g := &in.filling
	start := len(g.commands)
	g.commands = append(g.commands, b.Commands...)
	g.batches = append(g.batches, command.Batch{Conn: b.Conn, Commands: g.commands[start:]})
	g.cost += cost
	in.unapplied += cost
}

func (in *Intake) signal() {
	select {
	case in.ready <- struct{}{}:
	default:
	}
}

// Admit implements Log.
func (in *Intake) Admit(id command.ConnID) {
	in.mu.Lock()
	defer in.mu.Unlock()
	for !in.closed && (in.unapplied > in.limit || in.backlogs.byConn[id] != nil) {
		in.room.Wait()
	}
}

// Submitted has a value after a Submit.
func (in *Intake) Submitted() <-chan struct{} { return in.ready }

// Take returns the batches so far, valid until the next call, and their cost.
func (in *Intake) Take() (batches []command.Batch, cost int) {
	spent := in.taken
	clear(spent.batches)
	clear(spent.commands)
	in.mu.Lock()
	defer in.mu.Unlock()
	in.taken, in.filling = in.filling, gathering{batches: spent.batches[:0], commands: spent.commands[:0]}
	return in.taken.batches, in.taken.cost
}

// IsEmpty reports whether Take would return nothing, and the connection has no backlog.
func (in *Intake) IsEmpty(id command.ConnID) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	return len(in.filling.batches) == 0 && in.backlogs.byConn[id] == nil
}

// Release makes room once batches of that cost have been applied.
func (in *Intake) Release(cost int) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.unapplied -= cost
	in.room.Broadcast()
}

// Close admits everyone, and drops what is submitted from now on.
func (in *Intake) Close() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.closed = true
	in.room.Broadcast()
}
