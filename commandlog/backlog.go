package commandlog

import (
	"slices"
	"time"

	"github.com/tandemq/tandemq/core/command"
)

const (
	// maxOffers is how many connections may have a slice under way. Each slice
	// can take a whole budget, and other clients' commands wait behind them.
	maxOffers = 2
	// A slice has twice the commands that last fitted, within these bounds. In a
	// cluster, those that do not fit are logged in vain.
	minSlice     = 8
	maxSliceCost = 256 << 10
	// retryDelay is the pause after a slice whose first command had to wait for a task.
	retryDelay = 2 * time.Millisecond
	// Other clients count as active for this long after a command.
	activePeriod = 100 * time.Millisecond
	briefSlice   = 1500 * time.Microsecond
	maxRest      = 100 * time.Millisecond
)

// A backlog has a connection's commands from the moment that the machine cuts one of
// its batches until it has applied them all. core/command/cut.go draws the exchange.
type backlog struct {
	conn command.ConnID
	// returned gathers what the machine hands back before the first Resume. Those
	// commands are older than the others, and go in front once all have come.
	returned  []command.Command
	commands  []command.Command
	offered   int // how many of commands are in the slice under way
	fitted    int
	offeredAt time.Time
}

// backlogs are guarded by their intake's mutex.
type backlogs struct {
	byConn map[command.ConnID]*backlog
	queue  []*backlog // those that wait to offer a slice, oldest first
	offers int
	// othersAt is when a connection without a backlog last submitted, while there were backlogs.
	othersAt time.Time
}

// takeBack handles a Cut or a Sliced effect.
func (in *Intake) takeBack(e *command.Effect) {
	in.mu.Lock()
	defer in.mu.Unlock()
	b := in.backlogs.byConn[e.Conn]
	switch {
	case e.Kind == command.Cut && b == nil:
		in.startBacklog(e)
	case e.Kind == command.Cut:
		b.returned = append(b.returned, e.Reply.Rest...)
	case b != nil:
		in.endSlice(b, e)
	}
	in.offerSlices()
}

func (in *Intake) startBacklog(e *command.Effect) {
	b := &backlog{conn: e.Conn, returned: e.Reply.Rest, fitted: int(e.Tag)}
	if in.backlogs.byConn == nil {
		in.backlogs.byConn = map[command.ConnID]*backlog{}
	}
	in.backlogs.byConn[b.conn] = b
	in.offer(b)
}

func (in *Intake) endSlice(b *backlog, e *command.Effect) {
	in.backlogs.offers--
	stuck := b.offered > 0 && e.Tag == 0
	if b.offered == 0 {
		b.commands = append(b.returned, b.commands...)
		b.returned = nil
	} else {
		// The machine may have replaced the first command that it hands back.
		done := b.offered - len(e.Reply.Rest)
		clear(b.commands[:done])
		b.commands = b.commands[done:]
		copy(b.commands, e.Reply.Rest)
		b.fitted = int(e.Tag)
	}
	switch {
	case len(b.commands) == 0:
		in.endBacklog(b)
	case stuck:
		time.AfterFunc(retryDelay, func() { in.retry(b) })
	case b.wasHeavy() && time.Since(in.backlogs.othersAt) < activePeriod:
		// A slice leaves work for the disk and the collector too, so it gets a third of the time.
		time.AfterFunc(min(2*time.Since(b.offeredAt), maxRest), func() { in.retry(b) })
	default:
		in.backlogs.queue = append(in.backlogs.queue, b)
	}
}

// wasHeavy reports whether the last slice took long, or had commands that each
// reach so many queues that saving those will.
func (b *backlog) wasHeavy() bool {
	return b.fitted < minSlice || time.Since(b.offeredAt) > briefSlice
}

func (in *Intake) endBacklog(b *backlog) {
	delete(in.backlogs.byConn, b.conn)
	if len(in.backlogs.byConn) == 0 {
		in.backlogs = backlogs{}
	}
	in.room.Broadcast()
}

func (in *Intake) retry(b *backlog) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.backlogs.byConn[b.conn] == b {
		in.backlogs.queue = append(in.backlogs.queue, b)
		in.offerSlices()
	}
}

func (in *Intake) offerSlices() {
	for !in.slicesHeld && in.backlogs.offers < maxOffers && len(in.backlogs.queue) > 0 {
		b := in.backlogs.queue[0]
		in.backlogs.queue[0] = nil
		in.backlogs.queue = in.backlogs.queue[1:]
		b.offered = b.sliceLength()
		in.offer(b)
	}
}

func (b *backlog) sliceLength() int {
	most := min(max(2*b.fitted, minSlice), len(b.commands))
	if b.fitted == 0 {
		most = 1 // the first may have to wait again
	}
	cost := 0
	for i := range most {
		one := command.Batch{Commands: b.commands[i : i+1]}
		cost += one.Cost()
		if cost > maxSliceCost {
			return max(i, 1)
		}
	}
	return most
}

func (in *Intake) offer(b *backlog) {
	in.backlogs.offers++
	b.offeredAt = time.Now()
	slice := command.Batch{Conn: b.conn, Commands: slices.Concat([]command.Command{&command.Resume{}}, b.commands[:b.offered])}
	in.add(slice, slice.Cost())
	in.signal()
}

// HoldSlices stops or resumes the offering of slices. A log whose disk falls
// behind holds them first, so that it need not stop all clients.
func (in *Intake) HoldSlices(held bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.slicesHeld = held
	in.offerSlices()
}

// dropBacklogs forgets the commands of connections that have all been evicted.
func (in *Intake) dropBacklogs() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.backlogs = backlogs{}
	in.room.Broadcast()
}

// IsIdle reports whether all that was submitted has been applied.
func (in *Intake) IsIdle() bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.unapplied == 0 && len(in.backlogs.byConn) == 0
}

// HasBacklog reports whether any commands wait to be offered again.
func (in *Intake) HasBacklog() bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	return len(in.backlogs.byConn) > 0
}
