package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	"github.com/rs/zerolog"

	"github.com/tandemq/tandemq/cluster/internal/peer"
	"github.com/tandemq/tandemq/cluster/internal/replica"
	"github.com/tandemq/tandemq/cluster/internal/transport"
	"github.com/tandemq/tandemq/cluster/internal/wait"
	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/level"
)

const (
	maxUnapplied     = 4 << 20
	maxAppendEntries = 32
	farewellTimeout  = time.Second
	advisedSecret    = 16 // bytes
)

var errStopped = errors.New("the broker has stopped")

// A Node is one member of a cluster. It is safe for concurrent use.
type Node struct {
	*commandlog.Switchboard
	*commandlog.Intake
	config    Config
	dir       *directory
	network   *peer.Network
	transport *transport.Transport
	raft      atomic.Pointer[raft.Raft] // nil until the node has a cluster

	// ctx ends when the node fails or closes.
	ctx     context.Context
	stop    context.CancelCauseFunc
	workers sync.WaitGroup
	close   func() error

	changed  wait.Signal // wakes the proposer: the leader or this node's lease has changed
	due      wait.Signal // wakes logTicks: the leader or the machine's deadline has changed
	requests chan request
	moved    chan peer.Member
	// changing is held by a leader around each change of members.
	changing          sync.Mutex
	applying, leaving atomic.Bool
	called            atomic.Bool // a proposal has come since the last tick
	// transferring is nil unless the leadership is being moved. The channel closes when that ends.
	transferring atomic.Pointer[chan struct{}]
}

// Start opens the node's directory and port. It does not wait for the other nodes.
func Start(config Config) (_ *Node, err error) {
	config.Listen, config.LogSize = cmp.Or(config.Listen, DefaultListen), cmp.Or(config.LogSize, DefaultLogSize)
	if err := config.validate(); err != nil {
		return nil, err
	}
	if len(config.Secret) < advisedSecret {
		config.Logger.Warn().Msgf("the cluster secret is short enough to be guessed: use %d random characters or more", advisedSecret)
	}
	intake := commandlog.NewIntake(maxUnapplied)
	n := &Node{
		Switchboard: commandlog.NewSwitchboard(intake),
		Intake:      intake,
		config:      config,
		changed:     wait.NewSignal(),
		due:         wait.NewSignal(),
		requests:    make(chan request),
		moved:       make(chan peer.Member, 1),
	}
	n.ctx, n.stop = context.WithCancelCause(context.Background())
	n.close = sync.OnceValue(n.shutDown)
	n.network, err = peer.New(peer.Config{
		Secret: config.Secret, Routes: config.Peers, Resolver: config.Resolver, Logger: config.Logger,
		Self: n.identity,
		Adopt: func(cluster string) error {
			return n.dir.update(func(r *record) { r.Cluster = cmp.Or(r.Cluster, cluster) })
		},
	})
	if err != nil {
		return nil, err
	}
	n.dir, err = openDirectory(config, replica.Config{
		Perform: func(effects []command.Effect) { n.Dispatch(effects, math.MaxUint64) },
		Skipped: func() { n.Refuse(errSkipped) },
		Changed: n.viewChanged,
		Fail:    n.fail,
	})
	if err != nil {
		return nil, err
	}
	if reason := n.dir.record.Load().Diverged; reason != "" {
		return nil, errors.Join(inDirectory(config.Dir, divergence(reason)), n.dir.close())
	}
	listener, err := net.Listen("tcp", config.Listen)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("cannot open the cluster port (cluster-listen): %w", err), n.dir.close())
	}
	n.transport = transport.New(transport.Config{
		Self: n.self(), Network: n.network, Log: n.dir.log, Replica: n.dir.replica,
		SnapshotIndex: func() uint64 { return n.dir.record.Load().Snapshot.Index },
		Leads:         n.leads,
		Backlogged:    n.backlogged,
	})
	n.network.Serve(listener, n.handle)
	n.workers.Go(n.run)
	return n, nil
}

func (n *Node) self() peer.Member {
	return peer.Member{Node: n.config.Node, Dir: n.dir.record.Load().Dir, Address: n.config.Peers[n.config.Node]}
}

func (n *Node) identity() peer.Identity {
	r := n.dir.record.Load()
	return peer.Identity{
		Member: n.self(), Level: level.Level(r.Level), Highest: level.Highest, Release: n.config.Release,
		Compares: true, Disagrees: r.disagreesWith(), Cluster: r.Cluster,
		Standalone: n.dir.standalone && r.Cluster == "", Peers: slices.Sorted(maps.Keys(n.config.Peers)),
	}
}

func (n *Node) viewChanged(before, now *replica.View) {
	if before.Lease(n.config.Node) != now.Lease(n.config.Node) || before.Installs != now.Installs {
		n.changed.Raise()
	}
	if !now.Deadline.IsZero() && !now.Deadline.Equal(before.Deadline) && n.leading() {
		n.due.Raise()
	}
}

func (n *Node) run() {
	founded, err := n.form()
	if err == nil {
		err = n.startRaft()
	}
	if err != nil {
		n.fail(err)
		return
	}
	if founded || slices.Equal(n.voters(), []peer.Member{n.self()}) {
		n.transport.Campaign()
	}
	n.workers.Go(n.keepStorage)
	n.workers.Go(n.logTicks)
	n.workers.Go(n.watchLeases)
	n.workers.Go(n.watchFitness)
	n.workers.Go(n.tendMembers)
	n.workers.Go(n.compareOutcomes)
	n.workers.Go(n.reportLevels)
	n.propose()
}

func (n *Node) startRaft() error {
	logger := hclog.NewInterceptLogger(&hclog.LoggerOptions{Output: io.Discard, Level: hclog.Off})
	logger.RegisterSink(&raftLogger{n.config.Logger})
	r, err := raft.NewRaft(&raft.Config{
		ProtocolVersion:    raft.ProtocolVersionMax,
		LocalID:            n.self().ID(),
		HeartbeatTimeout:   electionTimeout,
		ElectionTimeout:    electionTimeout,
		LeaderLeaseTimeout: electionTimeout,
		CommitTimeout:      electionTimeout, // only a fallback: the transport announces commits
		MaxAppendEntries:   maxAppendEntries,
		BatchApplyCh:       true,
		// keepStorage takes snapshots and trims the log, by bytes.
		SnapshotInterval:         time.Hour,
		SnapshotThreshold:        math.MaxUint64,
		TrailingLogs:             math.MaxUint64,
		NoSnapshotRestoreOnStart: true,
		NoLegacyTelemetry:        true,
		Logger:                   logger,
	}, fsm{n}, n.dir.log, n.dir, snapshotStore{n.dir}, n.transport)
	if err != nil {
		return err
	}
	r.RegisterObserver(raft.NewObserver(nil, false, func(o *raft.Observation) bool {
		if change, ok := o.Data.(raft.LeaderObservation); ok && change.LeaderID != "" {
			n.config.Logger.Info().Str("leader", peer.Parse(change.LeaderID).Node).Uint64("term", r.CurrentTerm()).Msg("the cluster has a leader")
			n.changed.Raise()
			n.due.Raise()
		}
		return false
	}))
	n.raft.Store(r)
	return nil
}

// raftLogger keeps Raft's own account for debugging. It reports each retry as an error.
type raftLogger struct{ log zerolog.Logger }

func (l *raftLogger) Accept(_ string, _ hclog.Level, text string, fields ...any) {
	if event := l.log.Debug(); event.Enabled() {
		event.Str("part", "raft").Str("detail", fmt.Sprintf("%v", fields)).Msg(text)
	}
}

// handle serves a connection that another member has opened.
func (n *Node) handle(c *peer.Conn) {
	for {
		kind, payload, err := c.Receive()
		if err != nil {
			return
		}
		switch kind {
		case peer.Proposal:
			n.called.Store(true)
			if n.leading() && n.recognise(c.Peer.Member) {
				n.logEntry(payload, 0) // whatever becomes of it, the sender sees it in the log or sends it again
			}
		case peer.Admin:
			err = n.answerOrder(c, payload)
		case peer.Outcomes:
			err = n.answerOutcomes(c, payload)
		case peer.PreVote:
			n.recognise(c.Peer.Member)
			fallthrough
		default:
			err = n.transport.Handle(c, kind, payload)
		}
		if err != nil {
			level := zerolog.DebugLevel
			if kind == peer.Snapshot {
				level = zerolog.WarnLevel
			}
			n.config.Logger.WithLevel(level).Err(err).Str("peer", c.Peer.Node).Msg("a peer's request has failed")
			return
		}
	}
}

func (n *Node) fail(err error) {
	if n.ctx.Err() == nil {
		n.stop(fmt.Errorf("storage failed: %w", err))
		n.Refuse(errors.New("the broker has stopped because its storage failed"))
	}
}

// Done is closed once the node has stopped, by Close or by a failure of the disk.
func (n *Node) Done() <-chan struct{} { return n.ctx.Done() }

// Err returns the failure that stopped the node, if one has.
func (n *Node) Err() error {
	if err := context.Cause(n.ctx); !errors.Is(err, errStopped) {
		return err
	}
	return nil
}

// Close applies what has been submitted, ends the node's incarnation if the
// cluster can be reached, and releases the directory and the port.
func (n *Node) Close() error { return n.close() }

func (n *Node) shutDown() error {
	n.drain()
	n.leaving.Store(true)
	n.HandOver()
	ctx, cancel := context.WithTimeout(n.ctx, farewellTimeout)
	defer cancel()
	_ = n.await(ctx, replica.End) // else its lease ends it

	n.stop(errStopped)
	_ = n.transport.Close()
	n.stopRaft()
	n.workers.Wait()
	n.stopRaft() // it may have started meanwhile
	n.network.Close()
	n.Intake.Close()
	if n.Err() == nil {
		n.Refuse(errStopped)
	}
	return cmp.Or(n.Err(), n.dir.close())
}

func (n *Node) stopRaft() {
	if r := n.raft.Load(); r != nil {
		_ = r.Shutdown().Error() // always nil
	}
}

// wait returns a future's error. Raft leaves some unanswered when it shuts down.
func (n *Node) wait(f raft.Future) error {
	done := make(chan error, 1)
	go func() { done <- f.Error() }()
	select {
	case err := <-done:
		return err
	case <-n.ctx.Done():
		return errStopped
	}
}
