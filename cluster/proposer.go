package cluster

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tandemq/tandemq/cluster/internal/peer"
	"github.com/tandemq/tandemq/cluster/internal/replica"
	"github.com/tandemq/tandemq/cluster/internal/wait"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/report"
)

const (
	// An entry is closed at entryTarget, and a longer payload is cut into pieces of maxPayload.
	entryTarget = 256 << 10
	maxPayload  = 500 << 10
	// Commands gather while this many proposals are unapplied.
	gatherDepth = 4
	// window is how many proposals may be on their way.
	window = 16
)

var (
	errSkipped    = errors.New("this node fell too far behind its cluster, and is catching up from a snapshot")
	errNoMajority = errors.New("this node cannot reach a majority of its cluster")
	errFenced     = errors.New("the cluster has not heard from this node in time, and has closed its connections")
	errRemoved    = errors.New("this node has been removed from its cluster")
)

// A request asks for an entry of some kind after all that has been submitted.
type request struct {
	kind replica.Kind
	done chan<- error
}

type proposal struct {
	data []byte
	cost int
	done chan<- error // may be nil
}

// A proposer gets this node's commands into the log, once each and in order.
type proposer struct {
	*Node
	nonce uint64
	// incarnation is 0 while the node has no lease. A Begin has then been sent to follow predecessor, if asked.
	incarnation, predecessor command.Incarnation
	asked                    bool
	installs                 int

	unapplied []proposal
	applied   uint64 // the number of unapplied[0]
	sent      int    // how many of them the route has had
	route     *route
	quiet     int // ticks since the last progress
	// doubting sends just one proposal again, in case the cluster is only slow.
	doubting bool
	// renewals counts those sent behind unapplied proposals. They may exceed the window.
	renewals int
	scratch  []byte
}

func (n *Node) propose() {
	p := &proposer{Node: n}
	p.endLease(n.obstacle())
	defer p.setRoute(nil)
	ticker := time.NewTimer(tick)
	defer ticker.Stop()
	renewal := time.NewTimer(renewPeriod)
	defer renewal.Stop()
	for {
		p.follow()
		p.send()
		submitted := n.Submitted()
		if len(p.unapplied) >= gatherDepth {
			submitted = nil
		}
		select {
		case <-submitted:
			p.gather()
		case <-n.changed:
		case r := <-n.requests:
			p.take(r)
		case <-ticker.C:
			p.tick()
			ticker.Reset(wait.UntilNext(tick))
		case <-renewal.C:
			p.renew()
			renewal.Reset(wait.UntilNext(renewPeriod))
		case <-n.ctx.Done():
			return
		}
	}
}

// follow brings the lease up to date with what has been applied.
func (p *proposer) follow() {
	view := p.dir.replica.View()
	s := view.Lease(p.config.Node)
	if p.incarnation == 0 {
		if s.Up && s.Nonce == p.nonce {
			p.incarnation, p.applied, p.installs, p.quiet = s.Incarnation, s.Next, view.Installs, 0
			p.Serve(s.Incarnation)
			p.config.Logger.Info().Uint32("incarnation", uint32(s.Incarnation)).Msg("serving clients")
		} else if s.Incarnation != p.predecessor {
			p.predecessor, p.asked = s.Incarnation, false
		}
		return
	}
	switch {
	case view.Installs != p.installs:
		p.endLease(errSkipped)
	case s.Incarnation != p.incarnation || !s.Up:
		p.endLease(errFenced)
	case s.Next > p.applied:
		n := int(s.Next - p.applied)
		p.settle(n, nil)
		p.applied, p.sent, p.quiet = s.Next, max(p.sent-n, 0), 0
		p.doubting, p.renewals = false, max(p.renewals-n, 0)
	}
}

func (p *proposer) settle(n int, err error) {
	cost := 0
	for _, done := range p.unapplied[:n] {
		cost += done.cost
		if done.done != nil {
			done.done <- err
		}
	}
	p.unapplied = slices.Delete(p.unapplied, 0, n)
	p.Release(cost)
}

// endLease closes the node's clients, and drops what they have submitted.
func (p *proposer) endLease(reason error) {
	if p.leaving.Load() {
		reason = errStopped
	} else if p.incarnation != 0 {
		if !p.votes() {
			reason = errRemoved
		}
		p.config.Logger.Warn().Str("reason", reason.Error()).Msg("closing all clients")
	}
	p.Refuse(reason)
	p.settle(len(p.unapplied), reason)
	var nonce [8]byte
	_, _ = rand.Read(nonce[:])
	p.nonce, p.incarnation, p.asked, p.sent, p.quiet = binary.BigEndian.Uint64(nonce[:]), 0, false, 0, 0
	p.renewals = 0
	p.predecessor = p.dir.replica.View().Lease(p.config.Node).Incarnation
}

// renew keeps the lease of a node that has nothing to propose, or is too busy to see
// its proposals applied. The leader ends a lease that has had nothing applied.
func (p *proposer) renew() {
	switch {
	case p.incarnation == 0:
	case len(p.unapplied) == 0:
		p.add(replica.Commands, nil)
	case p.busy():
		p.add(replica.Commands, nil)
		p.doubting = false
		p.renewals++
	}
}

// busy reports whether the node is in the middle of a long step, or is working off
// a long lag. That it sees no progress then says nothing of its majority or of other nodes.
func (n *Node) busy() bool {
	took, applying := n.dir.replica.Applying()
	if !applying || took > longestStep || n.transport.Stalled() > silence {
		return false
	}
	r := n.raft.Load()
	return took > tick/10 || r != nil && r.CommitIndex() > n.dir.replica.View().Applied+longLag
}

func (p *proposer) tick() {
	if p.incarnation != 0 && p.busy() {
		return
	}
	p.quiet++
	switch {
	case p.incarnation == 0:
		p.Refuse(p.obstacle())
	case !p.votes():
		p.endLease(errRemoved)
	case len(p.unapplied) == 0:
		return
	case p.quiet >= leaseTicks && p.transport.Stalled() > silence:
		p.endLease(p.obstacle())
	case p.quiet >= leaseTicks:
		p.endLease(errNoMajority)
	}
	if p.quiet%(2*resendTicks) == resendTicks {
		p.setRoute(nil)
		p.doubting = true
	}
}

// obstacle says why the node has no lease.
func (n *Node) obstacle() error {
	self, member := n.member(n.self().ID())
	_, led := n.leader()
	switch complaint := n.network.Complaint(); {
	case n.transport.Stalled() > silence:
		return errors.New("this node's disk is stalled")
	case !led && complaint != nil:
		return fmt.Errorf("%w: %w", errNoMajority, complaint)
	case !led && !member && len(n.members()) > 0:
		return errRemoved
	case !led:
		return errNoMajority
	case !self.voter:
		return errors.New("this node is joining its cluster")
	default:
		return errors.New("this node is catching up with its cluster")
	}
}

func (p *proposer) take(r request) {
	p.gather()
	if p.incarnation == 0 {
		r.done <- p.obstacle()
		return
	}
	p.add(r.kind, nil).done = r.done
}

func (p *proposer) add(kind replica.Kind, payload []byte) *proposal {
	if len(p.unapplied) == 0 {
		p.quiet = 0
	}
	e := replica.Entry{Kind: kind, Incarnation: p.incarnation, Sequence: p.applied + uint64(len(p.unapplied)), Payload: payload}
	p.unapplied = append(p.unapplied, proposal{data: e.Encode()})
	return &p.unapplied[len(p.unapplied)-1]
}

// gather turns what has been submitted into proposals.
func (p *proposer) gather() {
	batches, total := p.Take()
	w, cost := codec.Writer(p.scratch[:0]), 0
	for i := range batches {
		// Others come from connections that were closed when an earlier lease ended.
		if b := &batches[i]; p.incarnation != 0 && (b.Conn == 0 || b.Conn.Incarnation() == p.incarnation) {
			b.Walk(&w)
			cost += b.Cost()
		}
		payload := w.Buffer()
		if len(payload) == 0 || i < len(batches)-1 && len(payload) < entryTarget && len(payload)+batches[i+1].Cost() <= maxPayload {
			continue
		}
		for ; len(payload) > maxPayload; payload = payload[maxPayload:] {
			p.add(replica.Piece, payload[:maxPayload])
		}
		cost = min(cost, total)
		p.add(replica.Commands, payload).cost = cost
		w, total, cost = codec.Writer(w.Buffer()[:0]), total-cost, 0
	}
	p.scratch = w.Buffer()
	if cap(p.scratch) > 4*maxPayload {
		p.scratch = nil
	}
	if total > 0 {
		p.Release(total)
	}
}

// send passes on what the leader has not had. A new route starts from the last applied.
func (p *proposer) send() {
	r := p.raft.Load()
	term := r.CurrentTerm()
	if _, id := r.LeaderWithID(); id != "" && (p.route == nil || p.route.leader.ID() != id || p.route.term != term) {
		if leader, ok := p.leader(); ok {
			p.setRoute(p.openRoute(leader, term))
		}
	}
	if p.route == nil {
		return
	}
	if p.incarnation == 0 && !p.asked && !p.leaving.Load() && p.votes() {
		p.asked = p.route.offer(replica.Entry{Kind: replica.Begin, Node: p.config.Node, Incarnation: p.predecessor, Nonce: p.nonce}.Encode())
	}
	for p.sent < min(len(p.unapplied), window+p.renewals) && (p.sent == 0 || !p.doubting) && p.route.offer(p.unapplied[p.sent].data) {
		p.sent++
	}
}

func (p *proposer) setRoute(r *route) {
	if p.route != nil {
		p.route.close()
	}
	p.route, p.sent, p.asked = r, 0, false
}

// A route takes entries to one leader, in order, on a goroutine that may block.
// If it breaks it drops them, until the proposer sees no progress and opens another.
type route struct {
	leader  peer.Member
	term    uint64
	entries chan []byte
	close   context.CancelFunc
}

func (r *route) offer(entry []byte) bool {
	select {
	case r.entries <- entry:
		return true
	default:
		return false
	}
}

func (n *Node) openRoute(leader peer.Member, term uint64) *route {
	ctx, cancel := context.WithCancel(n.ctx)
	r := &route{leader, term, make(chan []byte, window), cancel}
	n.workers.Go(func() {
		send := func(entry []byte) error {
			n.logEntry(entry, silence)
			return ctx.Err()
		}
		if leader.ID() != n.self().ID() {
			c, err := n.network.Dial(ctx, leader)
			if err != nil {
				return
			}
			context.AfterFunc(ctx, c.Close)
			send = func(entry []byte) error { return c.Send(peer.Proposal, entry) }
		}
		for {
			select {
			case entry := <-r.entries:
				if send(entry) != nil {
					return
				}
			case <-ctx.Done():
				return
			}
		}
	})
	return r
}

// await logs an entry after all that has been submitted, and returns once this node has applied it.
func (n *Node) await(ctx context.Context, kind replica.Kind) error {
	if err := n.Ready(); err != nil {
		return err
	}
	done := make(chan error, 1)
	for requests := n.requests; ; requests = nil {
		select {
		case requests <- request{kind, done}:
		case err := <-done:
			return err
		case <-ctx.Done():
			return ctx.Err()
		case <-n.ctx.Done():
			return errStopped
		}
	}
}

// Query implements commandlog.Log. Without a majority it fails once the node's lease is over.
func (n *Node) Query(ctx context.Context, q report.Query) (report.Result, error) {
	if err := n.await(ctx, replica.Commands); err != nil {
		return nil, err
	}
	return n.QueryLocal(ctx, q)
}

// QueryLocal implements commandlog.Log.
func (n *Node) QueryLocal(_ context.Context, q report.Query) (report.Result, error) {
	return n.dir.replica.Query(q)
}

// drain waits until the machine has had the cut batches of this node's clients.
// The end of the lease drops them, so it returns without a majority too.
func (n *Node) drain() {
	for !n.IsIdle() {
		ctx, cancel := context.WithTimeout(n.ctx, farewellTimeout)
		err := n.await(ctx, replica.Commands)
		cancel()
		if !n.HasBacklog() || err != nil && !errors.Is(err, context.DeadlineExceeded) {
			return
		}
	}
}
