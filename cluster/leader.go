package cluster

import (
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/tandemq/tandemq/cluster/internal/peer"
	"github.com/tandemq/tandemq/cluster/internal/replica"
	"github.com/tandemq/tandemq/cluster/internal/wait"
	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/command"
)

// yieldStall is how long a leader's disk may stall while a follower's works.
const yieldStall = 700 * time.Millisecond

func (n *Node) nextTick() bool { return wait.Sleep(n.ctx, wait.UntilNext(tick)) }

func (n *Node) leading() bool {
	r := n.raft.Load()
	return r != nil && r.State() == raft.Leader
}

func (n *Node) leads(term uint64, follower peer.Member) bool {
	m, _ := n.member(follower.ID())
	return n.leading() && n.raft.Load().CurrentTerm() == term && m.Member == follower
}

// logTicks logs a Tick, while the node leads, whenever the machine's deadline has come.
func (n *Node) logTicks() {
	alarm := commandlog.NewAlarm()
	defer alarm.Stop()
	pace := tickPace{replica: n.dir.replica}
	for n.ctx.Err() == nil {
		switch deadline := n.dir.replica.View().Deadline; {
		case deadline.IsZero() || !n.leading():
		case time.Until(deadline) > 0:
			alarm.Set(deadline)
		default:
			if rest := pace.after(n.logTick); rest > 0 {
				wait.Sleep(n.ctx, rest)
			}
			continue
		}
		select {
		case <-n.due:
		case <-alarm.C():
			alarm.Rang()
		case <-n.ctx.Done():
		}
	}
}

func (n *Node) logTick() error {
	return n.wait(n.logEntry(replica.Entry{Kind: replica.Tick}.Encode(), 0))
}

// A tickPace keeps a run of long ticks from taking all of every node's time while clients are active.
type tickPace struct {
	replica  *replica.Replica
	applied  uint64 // after the last tick
	clientAt time.Time
}

// after logs a tick, and returns how long to rest.
func (p *tickPace) after(logTick func() error) time.Duration {
	const active, longestRest = 100 * time.Millisecond, 100 * time.Millisecond
	before := p.replica.TickTime()
	if logTick() != nil {
		return tick
	}
	applied := p.replica.View().Applied
	if applied > p.applied+1 {
		p.clientAt = time.Now()
	}
	p.applied = applied
	if time.Since(p.clientAt) > active {
		return 0
	}
	// The work that it leaves for the disk and the collector is several times its own.
	return min(4*(p.replica.TickTime()-before), longestRest)
}

// leaseWatch is where a lease was last seen, and for how many ticks it has been there.
type leaseWatch struct {
	next  uint64
	quiet int
}

// watchLeases ends, while the node leads, the incarnations that have had nothing
// applied for a lease. A leader whose state lags does no harm: an End counts
// only if the incarnation is still where the leader saw it.
func (n *Node) watchLeases() {
	var leases map[command.Incarnation]leaseWatch
	for n.nextTick() {
		if !n.leading() {
			leases = nil
			continue
		}
		if n.busy() {
			continue
		}
		before, members := leases, n.members()
		leases = map[command.Incarnation]leaseWatch{}
		for _, s := range n.dir.replica.View().Leases {
			if !s.Up {
				continue
			}
			l := leaseWatch{next: s.Next}
			if old, ok := before[s.Incarnation]; ok && old.next == s.Next {
				l.quiet = old.quiet + 1
			}
			if l.quiet >= leaseTicks || !slices.ContainsFunc(members, func(m member) bool { return m.Node == s.Node }) {
				n.config.Logger.Warn().Str("peer", s.Node).Msg("a node's lease has ended: closing its connections")
				n.logEntry(replica.Entry{Kind: replica.End, Incarnation: s.Incarnation, Sequence: s.Next}.Encode(), tick)
				l.quiet = leaseTicks - renewTicks
			}
			leases[s.Incarnation] = l
		}
	}
}

// watchFitness hands over the leadership of a node that cannot write, or cannot
// be called. Raft would leave it there for as long as it sends heartbeats.
func (n *Node) watchFitness() {
	for uncalled := 0; n.nextTick(); {
		uncalled++
		if n.called.Swap(false) || !n.leading() {
			uncalled = 0
		}
		switch {
		case !n.leading():
		case n.aloneInStalling():
			n.config.Logger.Warn().Msg("this node's disk is stalled: handing the leadership over")
			n.HandOver()
		case uncalled >= 2*renewTicks && len(n.answering()) > len(n.voters())/2:
			n.config.Logger.Warn().Msg("the other nodes cannot call this one: handing the leadership over")
			n.HandOver()
			uncalled = 0
		}
	}
}

// aloneInStalling spares a cluster whose disks are all slow an election.
func (n *Node) aloneInStalling() bool {
	if n.transport.Stalled() < yieldStall {
		return false
	}
	stuckAt := n.dir.log.Synced()
	if n.dir.replica.Stalled() >= yieldStall {
		stuckAt = n.dir.replica.View().Applied
	}
	for _, p := range n.transport.Followers(2 * silence) {
		if p.Index > stuckAt {
			return true
		}
	}
	return false
}
