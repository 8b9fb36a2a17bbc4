package transport

import (
	"testing"

	"github.com/hashicorp/raft"
)

// hashicorp/raft's issue 695.
func TestHeartbeatsGoThroughRaftsMainLoop(t *testing.T) {
	transport := New(Config{})
	defer transport.Close()
	transport.SetHeartbeatHandler(func(rpc raft.RPC) {
		t.Error("a heartbeat took the fast path")
		rpc.Respond(nil, nil)
	})
	go func() {
		rpc := <-transport.Consumer()
		rpc.Respond(&raft.AppendEntriesResponse{Term: 7, Success: true}, nil)
	}()
	a, err := transport.receiveAppend(&raft.AppendEntriesRequest{Term: 7})
	if err != nil || a.term != 7 || !a.success {
		t.Errorf("the heartbeat was answered with %+v (%v)", a, err)
	}
}
