// Package transport carries Raft's requests between members.
//
// It also completes the log's promise, since the log syncs in the background: a
// follower answers an append only once it is on disk, and a leader announces as
// committed only what is on its own disk. It tells followers of each commit at
// once, and moves a snapshot's state outside of Raft, which sees only its metadata.
//
// Each follower has one append in flight, which takes all that has gathered.
// Raft's own pipeline is not used: it can hang after a follower stalls.
//
// This package is not an API.
package transport

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/tandemq/tandemq/cluster/internal/peer"
	"github.com/tandemq/tandemq/cluster/internal/raftlog"
	"github.com/tandemq/tandemq/cluster/internal/replica"
	"github.com/tandemq/tandemq/cluster/internal/wait"
	"github.com/tandemq/tandemq/core/codec"
)

const (
	shortCall  = time.Second
	appendCall = 3 * time.Second // and a second for each MiB
	// Raft alone would send heartbeats more often, and to each follower at another moment.
	heartbeatPeriod = 100 * time.Millisecond
	retryDelay      = 50 * time.Millisecond
	longestRound    = 800 * time.Millisecond // of an election
	// A node whose disk has stalled for this long stands for no election, or sends no heartbeats.
	candidateStall = 300 * time.Millisecond
	leaderStall    = 3 * time.Second
)

var errStalled = errors.New("this node's disk is stalled")

// Config is what a transport needs of its node.
type Config struct {
	Self    peer.Member
	Network *peer.Network
	Log     *raftlog.Log
	Replica *replica.Replica
	// SnapshotIndex is the index of the node's latest snapshot.
	SnapshotIndex func() uint64
	// Leads reports whether the node leads that member, at that address, in that term.
	Leads func(term uint64, member peer.Member) bool
	// Backlogged reports whether Raft holds many entries that the replica has yet to take.
	Backlogged func() bool
}

// A Transport implements raft.Transport.
type Transport struct {
	config     Config
	ctx        context.Context
	cancel     context.CancelFunc
	workers    sync.WaitGroup
	requests   chan raft.RPC
	installing sync.Mutex
	// rivals counts the pre-votes that this node has refused.
	rivals atomic.Uint64

	announced, heard atomic.Pointer[notice]
	learn            wait.Signal

	mu        sync.Mutex
	followers map[raft.ServerID]*follower
}

// New returns a transport, which runs until Close.
func New(config Config) *Transport {
	t := &Transport{config: config, requests: make(chan raft.RPC), learn: wait.NewSignal(), followers: map[raft.ServerID]*follower{}}
	t.ctx, t.cancel = context.WithCancel(context.Background())
	t.workers.Go(t.learnCommits)
	return t
}

// Close implements raft.WithClose. It may be called more than once.
func (t *Transport) Close() error {
	t.mu.Lock()
	t.cancel()
	t.mu.Unlock()
	t.workers.Wait()
	return nil
}

// Consumer implements raft.Transport.
func (t *Transport) Consumer() <-chan raft.RPC { return t.requests }

// LocalAddr implements raft.Transport.
func (t *Transport) LocalAddr() raft.ServerAddress { return raft.ServerAddress(t.config.Self.ID()) }

// EncodePeer implements raft.Transport. Raft records a vote under it, so it is the id.
func (*Transport) EncodePeer(id raft.ServerID, _ raft.ServerAddress) []byte { return []byte(id) }

// DecodePeer implements raft.Transport.
func (*Transport) DecodePeer(id []byte) raft.ServerAddress { return raft.ServerAddress(id) }

// SetHeartbeatHandler implements raft.Transport, and declines the fast path. The
// handler changes the term outside Raft's main loop, so a deposed leader could log an
// entry under its successor's term, and keep it for ever (hashicorp/raft's issue 695).
func (*Transport) SetHeartbeatHandler(func(raft.RPC)) {}

// AppendEntriesPipeline implements raft.Transport.
func (*Transport) AppendEntriesPipeline(raft.ServerID, raft.ServerAddress) (raft.AppendPipeline, error) {
	return nil, raft.ErrPipelineReplicationNotSupported
}

// Stalled returns how long the node has been waiting for its disk.
func (t *Transport) Stalled() time.Duration {
	return max(t.config.Log.Stalled(), t.config.Replica.Stalled())
}

func (t *Transport) call(to peer.Member, limit time.Duration, kind peer.Kind, parts ...[]byte) (a answer, err error) {
	payload, err := t.config.Network.Call(t.ctx, to, limit, kind, parts...)
	if err == nil {
		err = codec.Decode(payload, a.walk)
	}
	return a, err
}

// AppendEntries implements raft.Transport.
func (t *Transport) AppendEntries(_ raft.ServerID, address raft.ServerAddress, request *raft.AppendEntriesRequest, response *raft.AppendEntriesResponse) error {
	send := t.sendEntries
	if isHeartbeat(request) {
		send = t.sendHeartbeat
	}
	a, err := send(peer.Parse(address), *request)
	*response = raft.AppendEntriesResponse{Term: a.term, LastLog: a.lastLog, Success: a.success, NoRetryBackoff: a.noBackoff}
	return err
}

func (t *Transport) sendHeartbeat(to peer.Member, request raft.AppendEntriesRequest) (answer, error) {
	wait.Sleep(t.ctx, wait.UntilNext(heartbeatPeriod))
	if t.Stalled() > leaderStall {
		return answer{}, errStalled
	}
	parts, _ := encodeAppend(&request)
	return t.call(to, shortCall, peer.Append, parts...)
}

// sendEntries does its own retrying. Raft would back off for up to 10 s, and
// keep a member that has returned waiting that long.
func (t *Transport) sendEntries(to peer.Member, request raft.AppendEntriesRequest) (answer, error) {
	request.LeaderCommitIndex = min(request.LeaderCommitIndex, t.config.Log.Synced())
	parts, size := encodeAppend(&request)
	for {
		a, err := answer{}, errStalled
		if t.Stalled() <= leaderStall {
			a, err = t.call(to, appendCall+time.Duration(size>>20)*time.Second, peer.Append, parts...)
		}
		if err == nil && a.success {
			t.reached(to, request.Term, request.PrevLogEntry+uint64(len(request.Entries)))
		}
		if err == nil || !t.awaitRetry(request.Term, to) {
			return a, err
		}
	}
}

func (t *Transport) awaitRetry(term uint64, to peer.Member) bool {
	return wait.Sleep(t.ctx, retryDelay) && t.config.Leads(term, to)
}

func (t *Transport) canvass(address raft.ServerAddress, kind peer.Kind, b ballot) (answer, error) {
	if t.Stalled() > candidateStall {
		return answer{}, errStalled
	}
	return t.call(peer.Parse(address), shortCall, kind, codec.Encode(b.walk))
}

// RequestVote implements raft.Transport.
func (t *Transport) RequestVote(_ raft.ServerID, address raft.ServerAddress, r *raft.RequestVoteRequest, response *raft.RequestVoteResponse) error {
	a, err := t.canvass(address, peer.Vote, ballot{r.Term, r.LastLogIndex, r.LastLogTerm, r.LeadershipTransfer})
	response.Term, response.Granted = a.term, a.success
	return err
}

// RequestPreVote implements raft.WithPreVote. A member refuses until it has missed
// the leader itself. If it then stands with a shorter log, it is refused in turn, and
// Raft would leave both waiting for the next round. So it is asked again at once.
func (t *Transport) RequestPreVote(_ raft.ServerID, address raft.ServerAddress, r *raft.RequestPreVoteRequest, response *raft.RequestPreVoteResponse) error {
	b, rivals := ballot{term: r.Term, lastIndex: r.LastLogIndex, lastTerm: r.LastLogTerm}, t.rivals.Load()
	a, err := t.canvass(address, peer.PreVote, b)
	for end := time.Now().Add(longestRound); err == nil && !a.success && a.term < r.Term && time.Now().Before(end) && wait.Sleep(t.ctx, retryDelay); {
		if now := t.rivals.Load(); now != rivals {
			rivals = now
			a, err = t.canvass(address, peer.PreVote, b)
		}
	}
	response.Term, response.Granted = a.term, a.success
	return err
}

// TimeoutNow implements raft.Transport. It makes a follower stand for election at once.
func (t *Transport) TimeoutNow(_ raft.ServerID, address raft.ServerAddress, _ *raft.TimeoutNowRequest, _ *raft.TimeoutNowResponse) error {
	_, err := t.call(peer.Parse(address), shortCall, peer.TimeoutNow)
	return err
}

// Campaign makes this node, which must be a voter, stand for election now.
func (t *Transport) Campaign() {
	_, _ = t.deliver(&raft.TimeoutNowRequest{RPCHeader: header(t.config.Self.ID())}) // else it stands after its time-out
}
