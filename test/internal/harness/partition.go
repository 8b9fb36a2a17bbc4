package harness

import (
	"net"
	"sync"
	"testing"
)

// StartPartitionable is StartCluster with a proxy for each node's calls to each
// other, so that the test can cut the network.
func StartPartitionable(t testing.TB, size int, flags ...string) *Cluster {
	t.Helper()
	c := NewPartitionable(t, size, flags...)
	c.Start(t)
	return c
}

// NewPartitionable is StartPartitionable without the start.
func NewPartitionable(t testing.TB, size int, flags ...string) *Cluster {
	t.Helper()
	c := NewCluster(t, size, flags...)
	c.links = map[[2]*Node]*link{}
	for _, from := range c.Nodes {
		for _, to := range c.Others(from) {
			c.links[[2]*Node{from, to}] = newLink(t, to.ClusterAddr)
		}
		from.SetFlag("--cluster-peers", c.peersOf(from))
	}
	return c
}

// Block holds back every byte from one node to another, both its calls and its
// answers. As with lost packets neither end is told, and the bytes arrive after Heal.
func (c *Cluster) Block(from, to *Node) {
	c.links[[2]*Node{from, to}].calls.shut()
	c.links[[2]*Node{to, from}].answers.shut()
}

// BlockCalls is like a firewall: one node cannot call another, but still answers it.
func (c *Cluster) BlockCalls(from, to *Node) { c.links[[2]*Node{from, to}].calls.shut() }

// Isolate blocks all that a node sends and receives.
func (c *Cluster) Isolate(n *Node) {
	for _, other := range c.Others(n) {
		c.Block(n, other)
		c.Block(other, n)
	}
}

// Disconnect closes every connection between nodes, and loses what was held back.
func (c *Cluster) Disconnect() {
	for _, l := range c.links {
		l.disconnect()
	}
}

// Heal ends every block.
func (c *Cluster) Heal() {
	for _, l := range c.links {
		l.calls.open()
		l.answers.open()
	}
}

// A link is a proxy for the connections that one node dials to another.
type link struct {
	listener       net.Listener
	calls, answers gate
	sockets        sync.Map // the callee of each caller
}

func newLink(t testing.TB, target string) *link {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	Check(t, err)
	l := &link{listener: listener}
	t.Cleanup(func() {
		_ = listener.Close()
		l.disconnect()
		l.calls.open()
		l.answers.open()
	})
	go func() {
		for {
			caller, err := listener.Accept()
			if err != nil {
				return
			}
			go l.serve(caller, target)
		}
	}()
	return l
}

func (l *link) serve(caller net.Conn, target string) {
	defer caller.Close()
	l.calls.pass()
	callee, err := net.DialTimeout("tcp", target, Timeout)
	if err != nil {
		return
	}
	l.sockets.Store(caller, callee)
	defer l.sockets.Delete(caller)
	var both sync.WaitGroup
	both.Go(func() { l.calls.carry(callee, caller) })
	l.answers.carry(caller, callee)
	both.Wait()
}

func (l *link) disconnect() {
	for caller, callee := range l.sockets.Range {
		_ = caller.(net.Conn).Close()
		_ = callee.(net.Conn).Close()
	}
}

// A gate holds up those who pass while it is shut.
type gate struct {
	mu     sync.Mutex
	opened chan struct{} // nil unless shut
}

func (g *gate) shut() {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.opened == nil {
		g.opened = make(chan struct{})
	}
}

func (g *gate) open() {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.opened != nil {
		close(g.opened)
		g.opened = nil
	}
}

func (g *gate) pass() {
	g.mu.Lock()
	opened := g.opened
	g.mu.Unlock()
	if opened != nil {
		<-opened
	}
}

// carry copies a stream through the gate. The stream's end has to pass it too.
func (g *gate) carry(to, from net.Conn) {
	defer to.Close()
	buffer := make([]byte, 32<<10)
	for {
		n, err := from.Read(buffer)
		g.pass()
		if _, failed := to.Write(buffer[:n]); failed != nil || err != nil {
			return
		}
	}
}
