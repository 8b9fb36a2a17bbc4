package transport

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/hashicorp/raft"

	"github.com/tandemq/tandemq/cluster/internal/peer"
	"github.com/tandemq/tandemq/cluster/internal/wait"
	"github.com/tandemq/tandemq/core/codec"
)

// Handle serves one frame from a member. After an error the connection is of no more use.
func (t *Transport) Handle(c *peer.Conn, kind peer.Kind, payload []byte) error {
	var (
		a    answer
		b    ballot
		err  error
		from = header(c.Peer.ID())
	)
	switch kind {
	case peer.Notice:
		return t.hear(payload)
	case peer.Snapshot:
		return t.receiveSnapshot(c, payload)
	case peer.Append:
		request := &raft.AppendEntriesRequest{RPCHeader: from}
		if err = decodeAppend(payload, request); err == nil {
			a, err = t.receiveAppend(request)
		}
	case peer.Vote:
		if err = codec.Decode(payload, b.walk); err == nil {
			a, err = t.deliver(&raft.RequestVoteRequest{RPCHeader: from, Term: b.term, LastLogIndex: b.lastIndex, LastLogTerm: b.lastTerm, LeadershipTransfer: b.transfer})
		}
	case peer.PreVote:
		if err = codec.Decode(payload, b.walk); err == nil {
			a, err = t.deliver(&raft.RequestPreVoteRequest{RPCHeader: from, Term: b.term, LastLogIndex: b.lastIndex, LastLogTerm: b.lastTerm})
		}
		if err == nil && !a.success {
			t.rivals.Add(1)
		}
	case peer.TimeoutNow:
		a, err = t.deliver(&raft.TimeoutNowRequest{RPCHeader: from})
	default:
		return fmt.Errorf("frame kind %d is unknown", kind)
	}
	return c.Answer(codec.Encode(a.walk), err)
}

// deliver passes a request to Raft, and waits for its response.
func (t *Transport) deliver(request any) (answer, error) {
	responses := make(chan raft.RPCResponse, 1)
	rpc := raft.RPC{Command: request, Reader: strings.NewReader(""), RespChan: responses}
	select {
	case t.requests <- rpc:
	case <-time.After(appendCall):
		return answer{}, errors.New("this node is too busy to take the request")
	case <-t.ctx.Done():
		return answer{}, t.ctx.Err()
	}
	select {
	case r := <-responses:
		return answerOf(r.Response), r.Error
	case <-t.ctx.Done():
		return answer{}, t.ctx.Err()
	}
}

func (t *Transport) receiveAppend(r *raft.AppendEntriesRequest) (answer, error) {
	if isHeartbeat(r) {
		return t.deliver(r)
	}
	ctx, cancel := context.WithTimeout(t.ctx, appendCall)
	defer cancel()
	for t.config.Backlogged() {
		if !wait.Sleep(ctx, time.Millisecond) {
			return answer{}, ctx.Err()
		}
	}
	// Raft would commit up to the end of its log, which may be a deposed leader's.
	last := r.PrevLogEntry + uint64(len(r.Entries))
	r.LeaderCommitIndex = min(r.LeaderCommitIndex, last)
	// What a snapshot covers is committed, and so matches. Raft would look for it
	// in the log, refuse the append, and be sent snapshots for ever.
	if covered := t.config.SnapshotIndex(); r.PrevLogEntry <= covered {
		r.Entries = r.Entries[min(covered, last)-r.PrevLogEntry:]
		r.PrevLogEntry, r.PrevLogTerm = 0, 0
	}
	a, err := t.deliver(r)
	if err != nil || !a.success {
		return a, err
	}
	if n := t.heard.Load(); n != nil && n.index > t.config.Replica.View().Applied {
		t.learn.Raise()
	}
	return a, t.config.Log.Await(ctx, last)
}
