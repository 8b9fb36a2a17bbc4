package cluster

import (
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"
	"github.com/hashicorp/raft"
	"github.com/rs/zerolog"

	"github.com/tandemq/tandemq/cluster/internal/raftlog"
	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/protocol/bridge"
	"github.com/tandemq/tandemq/storage/journal"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, condition func() bool) {
	t.Helper()
	for start := time.Now(); !condition(); time.Sleep(10 * time.Millisecond) {
		if time.Since(start) > 30*time.Second {
			t.Fatal("still waiting for " + what)
		}
	}
}

// A testNode runs in this process, on a disk that can stall or break.
type testNode struct {
	*Node
	settings        Config
	stalled, broken atomic.Bool
	// slow makes the next look into a message outlast a lease.
	slow atomic.Bool
}

func (n *testNode) inspect(m *message.Message) message.View {
	if n.slow.Swap(false) {
		time.Sleep((leaseTicks + 2*renewTicks) * tick)
	}
	return bridge.Inspect(m)
}

func (n *testNode) start(t *testing.T) {
	node, err := Start(n.settings)
	check(t, err)
	n.Node = node
	t.Cleanup(func() {
		n.stalled.Store(false)
		_ = node.Close()
	})
}

func (n *testNode) beforeOp(op errorfs.Op) error {
	if op.Kind.ReadOrWrite() != errorfs.OpIsWrite {
		return nil
	}
	for n.stalled.Load() {
		time.Sleep(time.Millisecond)
	}
	if n.broken.Load() && strings.Contains(op.Path, filepath.Join("raft", "log")) {
		return errorfs.ErrInjected
	}
	return nil
}

// startCluster returns three ready nodes, the leader first.
func startCluster(t *testing.T) (nodes []*testNode) {
	t.Parallel()
	peers := map[string]string{}
	var reserved []net.Listener
	for _, name := range []string{"a", "b", "c"} {
		socket, err := net.Listen("tcp", "127.0.0.1:0")
		check(t, err)
		reserved, peers[name] = append(reserved, socket), socket.Addr().String()
		n := new(testNode)
		n.settings = Config{
			Dir: t.TempDir(), FS: errorfs.Wrap(vfs.Default, errorfs.InjectorFunc(n.beforeOp)),
			Node: name, Listen: peers[name], Peers: peers, Secret: "the secret of a test", LogSize: minLogSize, Inspect: n.inspect,
			Logger: zerolog.New(zerolog.NewTestWriter(t)).Level(zerolog.InfoLevel).With().Str("node", name).Timestamp().Logger(),
		}
		nodes = append(nodes, n)
	}
	for i, n := range nodes {
		check(t, reserved[i].Close())
		n.start(t)
	}
	awaitReady(t, nodes...)
	check(t, nodes[0].TransferLeader(t.Context(), "a"))
	return nodes
}

func awaitReady(t *testing.T, nodes ...*testNode) {
	t.Helper()
	for _, n := range nodes {
		eventually(t, "node "+n.settings.Node, func() bool { return n.Ready() == nil })
	}
}

func checkDigests(t *testing.T, nodes ...*testNode) {
	t.Helper()
	want, err := nodes[0].Digest(t.Context())
	check(t, err)
	for _, n := range nodes {
		eventually(t, "a digest", func() bool { return n.Status().Digest.Index == want.Index })
		if got := n.Status().Digest; got != want {
			t.Errorf("node %s has the digest %v, want %v", n.settings.Node, got, want)
		}
	}
}

// A publisher is a connection that fills one queue.
type publisher struct {
	node      *testNode
	id        command.ConnID
	sent      uint64
	confirmed atomic.Uint64
	evicted   atomic.Bool
}

func connect(t *testing.T, n *testNode) *publisher {
	p := &publisher{node: n}
	var err error
	p.id, err = n.Connect(p)
	check(t, err)
	n.Submit(command.Batch{Conn: p.id, Commands: []command.Command{
		&command.OpenConnection{VHost: "/", User: "guest", Trusted: true}, &command.OpenChannel{Channel: 1},
		&command.DeclareQueue{On: command.On{Channel: 1}, Name: "q", Durable: true},
	}})
	return p
}

func (p *publisher) Evict(string) { p.evicted.Store(true) }

func (p *publisher) Receive(effects []command.Effect) {
	for _, e := range effects {
		if e.Kind == command.Confirmed && e.Verdict == command.Stored {
			p.confirmed.Add(e.Last - e.Tag + 1)
		}
	}
}

func (p *publisher) send(count, size int) {
	for range count {
		p.sent++
		m := message.Message{Format: message.AMQP091, RoutingKey: "q", Data: make([]byte, size), Split: 2, Durable: true}
		p.node.Submit(command.Batch{Conn: p.id, Commands: []command.Command{&command.Publish{On: command.On{Channel: 1}, Tag: p.sent, Message: m}}})
	}
}

func (p *publisher) publish(t *testing.T, count, size int) {
	t.Helper()
	p.send(count, size)
	if _, err := p.node.Query(t.Context(), &report.Status{}); err != nil || p.confirmed.Load() != p.sent || p.evicted.Load() {
		t.Fatalf("%d of %d messages are confirmed, and evicted is %v (%v)", p.confirmed.Load(), p.sent, p.evicted.Load(), err)
	}
}

// hashicorp/raft's issue 683.
func TestLeaderWithStalledDiskIsReplaced(t *testing.T) {
	nodes := startCluster(t)
	p := connect(t, nodes[1])
	p.publish(t, 10, 100)
	nodes[0].stalled.Store(true)
	p.publish(t, 10, 100)
	eventually(t, "another leader", func() bool { return nodes[1].leading() || nodes[2].leading() })
	p.publish(t, 10, 100)
	nodes[0].stalled.Store(false)
	awaitReady(t, nodes...)
	checkDigests(t, nodes...)
}

// hashicorp/raft's issue 612.
func TestFollowerCatchesUpAfterItsDiskHasStalled(t *testing.T) {
	nodes := startCluster(t)
	p := connect(t, nodes[0])
	nodes[2].stalled.Store(true)
	eventually(t, "the stalled node to give up", func() bool {
		p.publish(t, 1, 100)
		return nodes[2].Ready() != nil
	})
	if err := nodes[2].Ready(); !strings.Contains(err.Error(), "disk is stalled") {
		t.Errorf("the reason is %q", err)
	}
	nodes[2].stalled.Store(false)
	check(t, nodes[1].Close()) // from here on nothing commits without the third
	p.publish(t, 10, 100)
	awaitReady(t, nodes[2])
	checkDigests(t, nodes[0], nodes[2])
}

// hashicorp/raft's issue 697.
func TestLongConflictingLogTakesOneSnapshot(t *testing.T) {
	nodes := startCluster(t)
	deposed := nodes[2]
	term := deposed.Status().Term
	check(t, deposed.Close())
	log, err := raftlog.Open(journal.Options{FS: vfs.Default, Dir: filepath.Join(deposed.settings.Dir, "raft", "log"), SegmentSize: maxSegmentSize})
	check(t, err)
	check(t, nodes[0].TransferLeader(t.Context(), "b"))
	// It gets the real entries of that term, and then many that were never committed.
	for index := log.Synced() + 1; index < 5000; index++ {
		var e raft.Log
		if nodes[1].dir.log.GetLog(index, &e) != nil || e.Term != term {
			e = raft.Log{Index: index, Term: term, Data: []byte("applying this would stop the node")}
		}
		check(t, log.StoreLog(&e))
	}
	check(t, errors.Join(log.Await(t.Context(), 4999), log.Close()))

	p, common := connect(t, nodes[0]), nodes[1].Status().AppliedIndex
	for range 12 {
		p.publish(t, 1, 100<<10)
	}
	eventually(t, "the log to be trimmed", func() bool {
		first, _ := nodes[1].dir.log.FirstIndex()
		return first > common+1
	})
	deposed.start(t)
	awaitReady(t, deposed)
	if installed := deposed.Status().SnapshotsInstalled; installed != 1 {
		t.Errorf("%d snapshots were installed, want 1", installed)
	}
	check(t, deposed.Close())
	deposed.start(t)
	awaitReady(t, deposed)
	check(t, deposed.TransferLeader(t.Context(), "c"))
	p.publish(t, 10, 100)
	checkDigests(t, nodes...)
}

func TestLeaderConfirmsOnlyWhatAMajorityHasSynced(t *testing.T) {
	for _, stalled := range [][]int{{1, 2}, {0, 2}} {
		t.Run(fmt.Sprint(stalled), func(t *testing.T) {
			nodes := startCluster(t)
			publishers := []*publisher{connect(t, nodes[0]), connect(t, nodes[1])}
			for _, p := range publishers {
				p.publish(t, 1, 100)
			}
			for _, i := range stalled {
				nodes[i].stalled.Store(true)
			}
			for _, p := range publishers {
				p.send(1, 100)
			}
			eventually(t, "the clients to be closed", func() bool {
				if s := nodes[1].Status(); s.Leader == "a" && s.CommitIndex > nodes[0].dir.log.Synced() {
					t.Fatalf("a follower was told that entry %d is committed, which its leader has not synced", s.CommitIndex)
				}
				for _, n := range nodes {
					if acked := nodes[0].transport.Followers(time.Minute)[n.self().ID()].Index; acked > n.dir.log.Synced() {
						t.Fatalf("node %s has acknowledged entry %d before its sync", n.settings.Node, acked)
					}
				}
				return publishers[0].evicted.Load() && publishers[1].evicted.Load()
			})
			for _, p := range publishers {
				if p.confirmed.Load() != 1 {
					t.Error("a message that one disk has was confirmed")
				}
			}
			for _, n := range nodes {
				n.stalled.Store(false)
			}
		})
	}
}

func TestFailedLogWriteStopsTheNode(t *testing.T) {
	nodes := startCluster(t)
	p := connect(t, nodes[0])
	p.publish(t, 1, 100)
	nodes[0].broken.Store(true)
	p.send(1, 100)
	eventually(t, "the node to stop", func() bool { return nodes[0].Err() != nil && p.evicted.Load() })
	if err := nodes[0].Close(); !errors.Is(err, errorfs.ErrInjected) {
		t.Errorf("Close returns %v, want the disk's error", err)
	}
	connect(t, nodes[1]).publish(t, 1, 100)
}

func TestChangesOfLeaderRepeatNothing(t *testing.T) {
	nodes := startCluster(t)
	var publishers []*publisher
	for _, n := range nodes {
		publishers = append(publishers, connect(t, n))
	}
	for round := range 6 {
		for _, p := range publishers {
			p.send(50, 100)
		}
		publishers[round%3].send(1, maxPayload+1)
		check(t, nodes[0].TransferLeader(t.Context(), nodes[(round+1)%3].settings.Node))
	}
	for _, p := range publishers {
		p.publish(t, 1, 100)
	}
	checkDigests(t, nodes...)
}

func TestClosingEndsTheIncarnationAtOnce(t *testing.T) {
	nodes := startCluster(t)
	check(t, nodes[0].Close())
	status, err := commandlog.Ask(t.Context(), nodes[1], &report.Status{})
	check(t, err)
	up := map[string]bool{}
	for _, n := range status.Nodes {
		up[n.Name] = n.Up
	}
	if up["a"] || !up["b"] {
		t.Errorf("the nodes are %+v", status.Nodes)
	}
}

func TestReclaimTrimsTheLog(t *testing.T) {
	nodes := startCluster(t)
	p := connect(t, nodes[1])
	for range 4 {
		p.publish(t, 1, 100<<10)
	}
	eventually(t, "a short log", func() bool {
		check(t, nodes[1].Reclaim(t.Context(), true))
		return nodes[1].Status().LogBytes < 200<<10
	})
	checkDigests(t, nodes...)
}

func TestNodeThatCannotSaveItsTermStops(t *testing.T) {
	nodes := startCluster(t)
	check(t, nodes[2].dir.bolt.Close())
	check(t, nodes[0].TransferLeader(t.Context(), "b"))
	eventually(t, "the node to stop", func() bool { return nodes[2].Err() != nil })
	if err := nodes[2].Close(); !strings.Contains(fmt.Sprint(err), "raft.db") {
		t.Errorf("it stopped with %v", err)
	}
}

// hashicorp/raft's issue 696.
func TestFailedTransfersLeaveTheLeaderWorking(t *testing.T) {
	nodes := startCluster(t)
	p := connect(t, nodes[1])
	p.publish(t, 1, 100)
	check(t, nodes[2].Close())
	p.publish(t, 1, 100)
	gone, _ := nodes[0].member(nodes[2].self().ID())
	for range 3 {
		if err := nodes[0].transferTo(gone.Member); err == nil {
			t.Fatal("the leadership went to a node that has stopped")
		}
		p.publish(t, 1, 100)
	}
	for _, next := range []string{"b", "a"} {
		check(t, nodes[0].TransferLeader(t.Context(), next))
		p.publish(t, 1, 100)
	}
}
