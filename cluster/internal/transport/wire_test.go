package transport

import (
	"bytes"
	"reflect"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/tandemq/tandemq/core/codec"
)

func FuzzWire(f *testing.F) {
	parts, _ := encodeAppend(&raft.AppendEntriesRequest{Term: 2, PrevLogEntry: 7, PrevLogTerm: 1, LeaderCommitIndex: 6, Entries: []*raft.Log{
		{Term: 2, Type: raft.LogNoop, AppendedAt: time.UnixMilli(1000)}, {Term: 2, Data: []byte("data"), AppendedAt: time.UnixMilli(2000)},
	}})
	f.Add(bytes.Join(parts, nil))
	f.Fuzz(func(t *testing.T, payload []byte) {
		snapshot := func(w *codec.Walker) { walkSnapshot(w, new(raft.InstallSnapshotRequest)) }
		for _, walk := range []func(*codec.Walker){new(answer).walk, new(ballot).walk, new(notice).walk, snapshot} {
			_ = codec.Decode(payload, walk)
		}
		var first, second raft.AppendEntriesRequest
		if decodeAppend(payload, &first) != nil {
			return
		}
		parts, _ := encodeAppend(&first)
		if err := decodeAppend(bytes.Join(parts, nil), &second); err != nil || len(first.Entries) != len(second.Entries) {
			t.Fatalf("%+v came back as %+v (%v)", first, second, err)
		}
		for i, e := range first.Entries {
			if len(e.Data) > 0 && !reflect.DeepEqual(e, second.Entries[i]) {
				t.Errorf("%+v came back as %+v", e, second.Entries[i])
			}
		}
	})
}
