package transport

import (
	"time"

	"github.com/hashicorp/raft"

	"github.com/tandemq/tandemq/core/codec"
)

// An answer is the response to any of Raft's requests.
type answer struct {
	term, lastLog      uint64
	success, noBackoff bool
}

func (a *answer) walk(w *codec.Walker) {
	codec.Uint(w, &a.term)
	codec.Uint(w, &a.lastLog)
	w.Flags(&a.success, &a.noBackoff)
}

func answerOf(response any) answer {
	switch r := response.(type) {
	case *raft.AppendEntriesResponse:
		return answer{r.Term, r.LastLog, r.Success, r.NoRetryBackoff}
	case *raft.RequestVoteResponse:
		return answer{term: r.Term, success: r.Granted}
	case *raft.RequestPreVoteResponse:
		return answer{term: r.Term, success: r.Granted}
	case *raft.InstallSnapshotResponse:
		return answer{term: r.Term, success: r.Success}
	default:
		return answer{}
	}
}

// header names the sender of a request. It is not on the wire: the connection has proved it.
func header(id raft.ServerID) raft.RPCHeader {
	return raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte(id), Addr: []byte(id)}
}

// A ballot asks for a vote or a pre-vote.
type ballot struct {
	term, lastIndex, lastTerm uint64
	transfer                  bool
}

func (b *ballot) walk(w *codec.Walker) {
	codec.Uint(w, &b.term)
	codec.Uint(w, &b.lastIndex)
	codec.Uint(w, &b.lastTerm)
	w.Flags(&b.transfer)
}

// A notice names an entry that is committed.
type notice struct{ index, term uint64 }

func (n *notice) walk(w *codec.Walker) {
	codec.Uint(w, &n.index)
	codec.Uint(w, &n.term)
}

func walkSnapshot(w *codec.Walker, r *raft.InstallSnapshotRequest) {
	codec.Uint(w, &r.Term)
	codec.Uint(w, &r.LastLogIndex)
	codec.Uint(w, &r.LastLogTerm)
	codec.Uint(w, &r.ConfigurationIndex)
	w.Bytes(&r.Configuration)
}

// walkAppend walks all but the entries' data, which follows it uncopied.
func walkAppend(w *codec.Walker, r *raft.AppendEntriesRequest) (sizes []uint32) {
	codec.Uint(w, &r.Term)
	codec.Uint(w, &r.PrevLogEntry)
	codec.Uint(w, &r.PrevLogTerm)
	codec.Uint(w, &r.LeaderCommitIndex)
	codec.List(w, &r.Entries, func(entry **raft.Log) {
		if w.Reading() {
			*entry = &raft.Log{Index: r.PrevLogEntry + 1 + uint64(len(sizes))}
		}
		e := *entry
		at, size := e.AppendedAt.UnixMilli(), uint32(len(e.Data))
		codec.Uint(w, &e.Term)
		codec.Uint(w, &e.Type)
		codec.Int(w, &at)
		codec.Uint(w, &size)
		if w.Reading() {
			e.AppendedAt, sizes = time.UnixMilli(at), append(sizes, size)
		}
	})
	return sizes
}

func encodeAppend(r *raft.AppendEntriesRequest) (parts [][]byte, size int) {
	parts = append(make([][]byte, 0, 1+len(r.Entries)), codec.Encode(func(w *codec.Walker) { walkAppend(w, r) }))
	for _, e := range r.Entries {
		parts, size = append(parts, e.Data), size+len(e.Data)
	}
	return parts, size
}

func decodeAppend(payload []byte, r *raft.AppendEntriesRequest) error {
	w := codec.Reader(payload)
	sizes := walkAppend(&w, r)
	data := w.Buffer()
	for i, size := range sizes {
		if int64(size) > int64(len(data)) {
			return codec.ErrDamaged
		}
		r.Entries[i].Data, data = data[:size:size], data[size:]
	}
	if len(data) > 0 {
		return codec.ErrDamaged
	}
	return w.Err()
}

func isHeartbeat(r *raft.AppendEntriesRequest) bool {
	return r.PrevLogEntry == 0 && len(r.Entries) == 0 && r.LeaderCommitIndex == 0
}
