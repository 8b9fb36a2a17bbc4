package harness

import (
	"errors"
	"fmt"
	"os"
	"testing"
)

// A Broker is the nodes of the topology under test.
type Broker struct {
	// Publisher and Consumer are different nodes, if there are several.
	Publisher, Consumer *Endpoint
	Nodes               []*Node
}

// Shared returns the broker that ordinary tests share. Never stop it.
func Shared(t testing.TB) *Broker {
	t.Helper()
	b, err := run.shared()
	Check(t, err)
	for _, n := range b.Nodes {
		from := len(n.Log())
		t.Cleanup(func() { n.showLogOnFailure(t, from) })
	}
	return b
}

// Private starts a broker for one test, which may kill and restart it.
// Each node gets the flags after those that place it.
func Private(t testing.TB, flags ...string) *Broker {
	t.Helper()
	b, err := startBroker(flags)
	Check(t, err)
	for _, n := range b.Nodes {
		n.Own(t)
	}
	return b
}

// newNodes prepares the nodes of the chosen topology.
func newNodes(flags []string) ([]*Node, error) {
	switch topology := os.Getenv("TANDEMQ_TEST_TOPOLOGY"); topology {
	case "", "standalone":
		n, err := newNode(flags)
		return []*Node{n}, err
	case "cluster":
		c, err := newCluster(3, flags)
		if err != nil {
			return nil, err
		}
		return c.Nodes, nil
	default:
		return nil, fmt.Errorf("TANDEMQ_TEST_TOPOLOGY is %q, not standalone or cluster", topology)
	}
}

// BrokerOf returns a broker that is one node.
func BrokerOf(n *Node) *Broker { return newBroker([]*Node{n}) }

func newBroker(nodes []*Node) *Broker {
	return &Broker{Publisher: &nodes[0].Endpoint, Consumer: &nodes[len(nodes)-1].Endpoint, Nodes: nodes}
}

func startBroker(flags []string) (*Broker, error) {
	nodes, err := newNodes(flags)
	if err != nil {
		return nil, err
	}
	b := newBroker(nodes)
	if err := b.start(); err != nil {
		b.Kill()
		return nil, err
	}
	return b, nil
}

// Start starts every node again on its data, after Kill or Stop. Ports may
// change, so dial anew.
func (b *Broker) Start(t testing.TB) {
	t.Helper()
	Check(t, b.start())
}

func (b *Broker) start() error {
	for _, step := range []func(*Node) error{(*Node).launch, (*Node).awaitReady} {
		for _, n := range b.Nodes {
			if err := step(n); err != nil {
				return err
			}
		}
	}
	return nil
}

// Kill is kill -9 for every node.
func (b *Broker) Kill() {
	for _, n := range b.Nodes {
		n.Kill()
	}
}

// Stop sends every node SIGTERM, and fails the test unless each exits with status 0.
func (b *Broker) Stop(t testing.TB) {
	t.Helper()
	Check(t, b.stop())
}

func (b *Broker) stop() (err error) {
	for _, n := range b.Nodes {
		err = errors.Join(err, n.stop())
	}
	return err
}

func (b *Broker) finish() (err error) {
	if len(b.Nodes) > 1 {
		err = compareDigests(b.Nodes)
	}
	return errors.Join(err, b.stop())
}
