package cluster

import (
	"context"
	"errors"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/hashicorp/raft"
)

const (
	checkpointTicks = 25
	// A quiet node takes snapshots too: after a crash, it has only the last one
	// to check logins with until it finds a majority.
	snapshotTicks = 300
	// A leader keeps the entries that a follower needs while that follower makes
	// progress, in up to catchUpAllowance more bytes.
	catchUpPatience  = 3 * time.Second
	catchUpAllowance = 2 << 30
)

func snapshotMetadata(index, term uint64, members raft.Configuration, membersIndex uint64) raft.SnapshotMeta {
	return raft.SnapshotMeta{
		Version: raft.SnapshotVersionMax, ID: strconv.FormatUint(index, 10),
		Index: index, Term: term, Configuration: members, ConfigurationIndex: membersIndex,
	}
}

// snapshotStore is a raft.SnapshotStore that keeps the latest snapshot's metadata, and no
// content. The content is the replica's store, which is durable up to that snapshot's index or beyond.
type snapshotStore struct{ *directory }

func (s snapshotStore) List() ([]*raft.SnapshotMeta, error) {
	if meta := s.record.Load().Snapshot; meta.Index > 0 {
		return []*raft.SnapshotMeta{&meta}, nil
	}
	return nil, nil
}

func (s snapshotStore) Open(string) (*raft.SnapshotMeta, io.ReadCloser, error) {
	return new(s.record.Load().Snapshot), io.NopCloser(strings.NewReader("")), nil
}

func (s snapshotStore) Create(_ raft.SnapshotVersion, index, term uint64, members raft.Configuration, membersIndex uint64, _ raft.Transport) (raft.SnapshotSink, error) {
	return &metadataSink{io.Discard, s.directory, snapshotMetadata(index, term, members, membersIndex)}, nil
}

type metadataSink struct {
	io.Writer
	directory *directory
	meta      raft.SnapshotMeta
}

func (s *metadataSink) ID() string  { return s.meta.ID }
func (*metadataSink) Cancel() error { return nil }

func (s *metadataSink) Close() error {
	d := s.directory
	foreign, overtaken := !d.log.Holds(s.meta.Index, s.meta.Term), false
	err := d.update(func(r *record) {
		overtaken = s.meta.Index < r.Snapshot.Index
		if overtaken {
			return
		}
		r.Snapshot = s.meta
		if foreign {
			r.Floor = s.meta.Index
		}
	})
	switch {
	case overtaken:
		return errors.New("a later snapshot has been installed")
	case err == nil && foreign:
		return d.log.DropThrough(s.meta.Index)
	}
	return err
}

// fsm is the replica as Raft sees it.
type fsm struct{ *Node }

func (f fsm) Apply(e *raft.Log) any { return f.ApplyBatch([]*raft.Log{e})[0] }

func (f fsm) ApplyBatch(entries []*raft.Log) []any {
	f.applying.Store(true)
	defer f.applying.Store(false)
	last := entries[len(entries)-1]
	// Raft has counted this node's copy, which may still be on its way to the disk.
	err := f.dir.log.Await(context.Background(), last.Index)
	if err == nil {
		f.transport.Announce(last)
	}
	for i := 0; i < len(entries) && err == nil; i++ {
		err = f.dir.replica.Apply(entries[i])
	}
	if err != nil {
		f.fail(err)
	}
	return make([]any, len(entries))
}

func (f fsm) Snapshot() (raft.FSMSnapshot, error) { return f, context.Cause(f.ctx) }
func (f fsm) Persist(raft.SnapshotSink) error     { return f.dir.replica.Flush() }
func (fsm) Release()                              {}

// Restore has nothing to do: the transport installs a snapshot's state before it tells Raft of it.
func (fsm) Restore(io.ReadCloser) error { return nil }

// backlogged bounds the entries in Raft's queue for the replica, which it counts in batches.
func (n *Node) backlogged() bool {
	r := n.raft.Load()
	return r != nil && n.applying.Load() && r.AppliedIndex() > n.dir.replica.View().Applied+2*maxAppendEntries
}

// keepStorage moves the state to the disk, and bounds the log.
func (n *Node) keepStorage() {
	limit, log := int64(n.config.LogSize), n.dir.log
	var trimmedTo int64
	for ticks := 1; n.nextTick(); ticks++ {
		if ticks%checkpointTicks == 0 && n.dir.replica.Checkpoint() != nil {
			return
		}
		due := log.Size() > trimmedTo+limit/4 || ticks%snapshotTicks == checkpointTicks
		if due && n.wait(n.raft.Load().Snapshot()) == nil {
			trimmedTo = log.Size()
		}
		if n.trim(limit/2) != nil {
			return
		}
		trimmedTo = min(trimmedTo, log.Size())
	}
}

// trim cuts the log down to size, as far as the snapshot and the followers allow.
func (n *Node) trim(size int64) error {
	covered := n.dir.record.Load().Snapshot.Index
	needed := covered
	for _, p := range n.transport.Followers(catchUpPatience) {
		needed = min(needed, max(p.Index, 1)-1) // an append names the entry before it
	}
	return errors.Join(n.dir.log.Trim(needed, size), n.dir.log.Trim(covered, int64(n.config.LogSize)+catchUpAllowance))
}

// Discarded estimates the bytes of the messages that have been deleted from the store.
func (n *Node) Discarded() int64 { return n.dir.replica.Discarded() }

// Reclaim gives their room back to the disk and, if that is urgent, the room of the log's history.
func (n *Node) Reclaim(ctx context.Context, urgent bool) error {
	if !urgent {
		return n.dir.replica.Reclaim(ctx)
	}
	if r := n.raft.Load(); r != nil {
		_ = n.wait(r.Snapshot()) // the previous one serves if there is nothing new
	}
	return errors.Join(n.trim(0), n.dir.log.DropSpares(), n.dir.replica.Reclaim(ctx))
}
