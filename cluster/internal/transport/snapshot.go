package transport

import (
	"bufio"
	"errors"
	"io"
	"time"

	"github.com/hashicorp/raft"

	"github.com/tandemq/tandemq/cluster/internal/peer"
	"github.com/tandemq/tandemq/core/codec"
)

// A snapshot is sent in three parts:
//
//  1. Its metadata. The receiver answers whether it wants the state.
//  2. The state in chunks, if it is wanted.
//  3. An empty chunk. The receiver's Raft answers it.
const (
	chunkSize    = 256 << 10
	chunkTimeout = 10 * time.Second
	// installTimeout is for syncing the state and loading it.
	installTimeout = 2 * time.Minute
)

// InstallSnapshot implements raft.Transport.
func (t *Transport) InstallSnapshot(_ raft.ServerID, address raft.ServerAddress, r *raft.InstallSnapshotRequest, response *raft.InstallSnapshotResponse, _ io.Reader) error {
	to := peer.Parse(address)
	c, err := t.config.Network.Dial(t.ctx, to)
	if err != nil {
		// Fail just once, when it is back. Raft then offers its latest snapshot.
		for t.awaitRetry(r.Term, to) {
			if c, err := t.config.Network.Dial(t.ctx, to); err == nil {
				c.Close()
				break
			}
		}
		return err
	}
	defer c.Close()
	sent := make(chan struct{})
	defer close(sent)
	go t.watchRestore(c, to, r, sent)

	c.Limit(chunkTimeout)
	wanted, err := c.Call(peer.Snapshot, codec.Encode(func(w *codec.Walker) { walkSnapshot(w, r) }))
	if err != nil {
		return err
	}
	if len(wanted) > 0 {
		out := bufio.NewWriterSize(chunkWriter{c}, chunkSize)
		if err := errors.Join(t.config.Replica.Export(out), out.Flush()); err != nil {
			return err
		}
	}
	c.Limit(installTimeout)
	payload, err := c.Call(peer.Chunk)
	var a answer
	if err == nil {
		err = codec.Decode(payload, a.walk)
	}
	response.Term, response.Success = a.term, a.success
	return err
}

// watchRestore keeps the log after the snapshot from being trimmed, and ends
// the transfer if this node stops leading.
func (t *Transport) watchRestore(c *peer.Conn, to peer.Member, r *raft.InstallSnapshotRequest, sent <-chan struct{}) {
	for t.config.Leads(r.Term, to) {
		t.record(to, r.Term, Progress{Index: r.LastLogIndex, Restoring: true})
		select {
		case <-time.After(shortCall):
		case <-sent:
			return
		}
	}
	c.Close()
}

type chunkWriter struct{ conn *peer.Conn }

func (w chunkWriter) Write(p []byte) (int, error) {
	w.conn.Limit(chunkTimeout)
	return len(p), w.conn.Send(peer.Chunk, p)
}

type chunkReader struct {
	conn *peer.Conn
	rest []byte
	err  error
}

func (r *chunkReader) Read(p []byte) (int, error) {
	if len(r.rest) == 0 && r.err == nil {
		r.conn.Limit(chunkTimeout)
		switch kind, payload, err := r.conn.Receive(); {
		case err != nil || kind != peer.Chunk:
			r.err = errors.New("the snapshot was cut short")
		case len(payload) == 0:
			r.err = io.EOF
		default:
			r.rest = payload
		}
	}
	n := copy(p, r.rest)
	r.rest = r.rest[n:]
	return n, r.err
}

func (t *Transport) receiveSnapshot(c *peer.Conn, metadata []byte) error {
	r := &raft.InstallSnapshotRequest{RPCHeader: header(c.Peer.ID()), SnapshotVersion: raft.SnapshotVersionMax}
	if err := codec.Decode(metadata, func(w *codec.Walker) { walkSnapshot(w, r) }); err != nil {
		return err
	}
	if !t.installing.TryLock() {
		return c.Answer(nil, errors.New("another snapshot is being installed"))
	}
	defer t.installing.Unlock()

	var (
		request any = r
		wanted      = []byte{1}
	)
	// Raft would take a snapshot that it has no need of, and fall back to its membership.
	if r.LastLogIndex <= t.config.SnapshotIndex() || t.config.Log.Holds(r.LastLogIndex, r.LastLogTerm) {
		request, wanted = &raft.AppendEntriesRequest{RPCHeader: r.RPCHeader, Term: r.Term}, nil
	}
	if err := c.Answer(wanted, nil); err != nil {
		return err
	}
	state := &chunkReader{conn: c}
	if wanted != nil {
		if err := t.config.Replica.Install(state); err != nil {
			return err
		}
	}
	if _, err := io.Copy(io.Discard, state); err != nil {
		return err
	}
	a, err := t.deliver(request)
	c.Limit(chunkTimeout)
	return c.Answer(codec.Encode(a.walk), err)
}
