package transport

import (
	"time"

	"github.com/hashicorp/raft"

	"github.com/tandemq/tandemq/cluster/internal/peer"
	"github.com/tandemq/tandemq/cluster/internal/wait"
	"github.com/tandemq/tandemq/core/codec"
)

// Progress is what a leader knows of a follower.
type Progress struct {
	// Index is what the follower has on disk, or is being sent a snapshot of.
	Index     uint64
	Restoring bool
	// At is when it last showed that.
	At time.Time
}

type follower struct {
	Progress
	member peer.Member
	term   uint64
	notify wait.Signal
}

func (t *Transport) reached(member peer.Member, term, index uint64) {
	t.record(member, term, Progress{Index: index})
}

func (t *Transport) record(member peer.Member, term uint64, p Progress) {
	t.mu.Lock()
	defer t.mu.Unlock()
	f := t.followers[member.ID()]
	if f != nil && f.term > term || t.ctx.Err() != nil {
		return
	}
	if f == nil || f.term != term || f.member != member {
		f = &follower{member: member, term: term, notify: wait.NewSignal()}
		t.followers[member.ID()] = f
		t.workers.Go(func() { t.sendNotices(f) })
	}
	p.At = time.Now()
	f.Progress = p
}

// Followers returns those that have answered this node within d, in its latest time as leader.
func (t *Transport) Followers(d time.Duration) map[raft.ServerID]Progress {
	t.mu.Lock()
	defer t.mu.Unlock()
	recent := map[raft.ServerID]Progress{}
	for id, f := range t.followers {
		if time.Since(f.At) < d {
			recent[id] = f.Progress
		}
	}
	return recent
}

// Announce tells this node's followers, if it has any, that an entry is
// committed. Raft would tell them only with the next append.
func (t *Transport) Announce(e *raft.Log) {
	t.announced.Store(&notice{e.Index, e.Term})
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, f := range t.followers {
		f.notify.Raise()
	}
}

func (t *Transport) sendNotices(f *follower) {
	check := time.NewTicker(time.Second)
	defer check.Stop()
	var c *peer.Conn
	hangUp := func() {
		if c != nil {
			c.Close()
			c = nil
		}
	}
	defer hangUp()
	for {
		select {
		case <-f.notify:
			if c == nil {
				c, _ = t.config.Network.Dial(t.ctx, f.member)
			}
			if c == nil {
				wait.Sleep(t.ctx, retryDelay)
				continue
			}
			c.Limit(shortCall)
			if c.Send(peer.Notice, codec.Encode(t.announced.Load().walk)) != nil {
				hangUp()
			}
		case <-check.C:
			leads := t.config.Leads(f.term, f.member)
			t.mu.Lock()
			silent := time.Since(f.At) > shortCall
			if !leads && t.followers[f.member.ID()] == f {
				delete(t.followers, f.member.ID())
			}
			t.mu.Unlock()
			if !leads {
				return
			}
			if silent { // nothing else would show that this connection has died too
				hangUp()
			}
		case <-t.ctx.Done():
			return
		}
	}
}

func (t *Transport) hear(payload []byte) error {
	n := new(notice)
	if err := codec.Decode(payload, n.walk); err != nil {
		return err
	}
	t.heard.Store(n)
	t.learn.Raise()
	return nil
}

// learnCommits applies what notices name, straight from the log. That is safe
// whoever leads by now: a log that holds a committed entry holds all before it.
func (t *Transport) learnCommits() {
	for {
		select {
		case <-t.learn:
			if n := t.heard.Load(); t.config.Log.Holds(n.index, n.term) {
				// A failure of the disk stops the node by itself, and Raft makes up for any other.
				_ = t.config.Replica.Replay(t.ctx, t.config.Log, t.config.SnapshotIndex(), n.index)
			}
		case <-t.ctx.Done():
			return
		}
	}
}
