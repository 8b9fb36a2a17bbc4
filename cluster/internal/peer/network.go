// Package peer connects the members of a cluster.
//
// Every connection is TLS 1.3, in which both ends prove the cluster secret. Then
// each says who it is. Frames flow only if the two belong to one cluster, and the
// caller has reached the very data directory that it asked for.
//
// This package is not an API.
package peer

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/tandemq/tandemq/cluster/internal/wait"
)

const (
	handshakeTimeout = 2 * time.Second
	maxHandshakes    = 256
	maxIdle          = 4 // connections to each member
	// A complaint is logged once in complaintInterval, and shown for complaintLife.
	complaintInterval = 30 * time.Second
	complaintLife     = 3 * time.Second
	maxComplaints     = 64
	maxMet            = 256
)

// ErrUnable reports a call that the member's release would not understand.
var ErrUnable = errors.New("its release cannot answer that")

// Config is what a Network needs of its node.
type Config struct {
	Secret string
	// Routes replace the addresses that nodes advertise.
	Routes   map[string]string
	Resolver *net.Resolver
	Self     func() Identity
	// Adopt makes a node without a cluster a member of the one that has called it.
	Adopt  func(cluster string) error
	Logger zerolog.Logger
}

// A Network is one node's connections. It is safe for concurrent use.
type Network struct {
	config  Config
	tls     *tls.Config
	ctx     context.Context
	cancel  context.CancelFunc
	serving sync.WaitGroup

	mu         sync.Mutex
	idle       map[Member][]*Conn
	met        map[string]Identity // by node
	logged     map[string]time.Time
	complaint  error
	complained time.Time
}

// New returns a network that can dial.
func New(config Config) (*Network, error) {
	secure, err := tlsConfig(config.Secret)
	if err != nil {
		return nil, err
	}
	n := &Network{
		config: config, tls: secure,
		idle: map[Member][]*Conn{}, met: map[string]Identity{}, logged: map[string]time.Time{},
	}
	n.ctx, n.cancel = context.WithCancel(context.Background())
	return n, nil
}

// Close ends every connection, and waits for the handlers.
func (n *Network) Close() {
	n.cancel()
	n.serving.Wait()
}

// Serve runs handle for each connection that a member opens, until Close.
func (n *Network) Serve(listener net.Listener, handle func(*Conn)) {
	handshakes := make(chan struct{}, maxHandshakes)
	n.serving.Go(func() {
		<-n.ctx.Done()
		_ = listener.Close()
	})
	n.serving.Go(func() {
		for n.ctx.Err() == nil {
			raw, err := listener.Accept()
			if err != nil {
				wait.Sleep(n.ctx, 50*time.Millisecond) // descriptors may have run out
				continue
			}
			handshakes <- struct{}{}
			n.serving.Go(func() {
				c := n.wrap(raw, tls.Server)
				defer c.Close()
				admitted := n.admit(c)
				<-handshakes
				if admitted {
					c.Limit(0)
					handle(c)
				}
			})
		}
	})
}

func (n *Network) wrap(raw net.Conn, side func(net.Conn, *tls.Config) *tls.Conn) *Conn {
	c := &Conn{socket: &socket{Conn: raw}, forget: context.AfterFunc(n.ctx, func() { _ = raw.Close() })}
	c.tls = side(c.socket, n.tls)
	c.Limit(handshakeTimeout)
	return c
}

func (c *Conn) greet(g greeting) error {
	payload, err := json.Marshal(g)
	if err = cmp.Or(err, c.tls.Handshake()); err != nil { // Send would gather the handshake's records
		return err
	}
	return c.Send(greetingKind, payload)
}

func (c *Conn) awaitGreeting() (to Member, err error) {
	_, payload, err := c.Receive()
	if err != nil {
		return to, err
	}
	var g greeting
	err = json.Unmarshal(payload, &g)
	c.Peer = g.From.complete()
	return g.To, err
}

func (n *Network) admit(c *Conn) bool {
	host, _, _ := net.SplitHostPort(c.socket.RemoteAddr().String())
	to, err := c.awaitGreeting()
	if err != nil {
		if wrongSecret(err) {
			_ = n.complain(fmt.Errorf("refused a peer at %s: %w", host, errSecret))
		}
		return false
	}
	n.meet(c.Peer)
	self := n.config.Self()
	meant := to.ID() == self.ID() && c.Peer.Cluster != ""
	if meant && self.Cluster == "" && self.conflict(c.Peer) == nil {
		if n.config.Adopt(c.Peer.Cluster) != nil {
			return false
		}
		self = n.config.Self()
	}
	if err = self.conflict(c.Peer); err != nil {
		_ = n.complain(fmt.Errorf("refused node %q at %s: %w", c.Peer.Node, host, err))
	}
	return c.greet(greeting{From: self}) == nil && err == nil && meant
}

func (n *Network) meet(other Identity) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if len(n.met) >= maxMet {
		clear(n.met)
	}
	n.met[other.Node] = other
}

// Met returns what a member last said of itself, unless it has not greeted since this node started.
func (n *Network) Met(m Member) (Identity, bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	other, ok := n.met[m.Node]
	if !ok || other.Dir != m.Dir {
		return Identity{}, false
	}
	return other, true
}

// Greet returns what a member says of itself now.
func (n *Network) Greet(ctx context.Context, to Member) (Identity, error) {
	c, err := n.Dial(ctx, to)
	if err != nil {
		return Identity{}, err
	}
	c.Close()
	return c.Peer, nil
}

func (n *Network) complain(err error) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.complaint, n.complained = err, time.Now()
	if len(n.logged) >= maxComplaints {
		clear(n.logged)
	}
	if time.Since(n.logged[err.Error()]) > complaintInterval {
		n.logged[err.Error()] = time.Now()
		n.config.Logger.Error().Msg(err.Error())
	}
	return err
}

// Complaint returns why a peer has just been refused, if one has.
func (n *Network) Complaint() error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if time.Since(n.complained) > complaintLife {
		return nil
	}
	return n.complaint
}

// open looks the address up anew each time, so a name may move.
func (n *Network) open(ctx context.Context, to Member, address string) (*Conn, error) {
	dialer := net.Dialer{Timeout: handshakeTimeout, Resolver: n.config.Resolver}
	raw, err := dialer.DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("cannot reach node %q: %w", to.Node, err)
	}
	defer context.AfterFunc(ctx, func() { _ = raw.Close() })()
	c, self := n.wrap(raw, tls.Client), n.config.Self()
	if err = c.greet(greeting{From: self, To: to}); err == nil {
		_, err = c.awaitGreeting()
	}
	switch {
	case wrongSecret(err):
		err = errSecret
	case err != nil:
		c.Close()
		if failed, ok := errors.AsType[*net.OpError](err); ok {
			err = failed.Err // without the local port, which differs each time
		}
		return nil, fmt.Errorf("cannot reach node %q at %s: %w", to.Node, address, err)
	case c.Peer.Node != to.Node:
		err = fmt.Errorf("the node there is %q", c.Peer.Node)
	default:
		n.meet(c.Peer)
		err = self.conflict(c.Peer)
	}
	if err != nil {
		c.Close()
		return nil, Refusal(n.complain(fmt.Errorf("refused node %q at %s: %w", to.Node, address, err)).Error())
	}
	c.Limit(0)
	return c, nil
}

// Route returns the address at which this node dials a member.
func (n *Network) Route(to Member) string { return cmp.Or(n.config.Routes[to.Node], to.Address) }

// Probe asks who is at an address. The error is a Refusal if the two cannot share a cluster.
func (n *Network) Probe(ctx context.Context, node, address string) (Identity, error) {
	c, err := n.open(ctx, Member{Node: node}, address)
	if err != nil {
		return Identity{}, err
	}
	c.Close()
	return c.Peer, nil
}

// Dial opens a connection, which the caller must close.
func (n *Network) Dial(ctx context.Context, to Member) (*Conn, error) {
	c, err := n.open(ctx, to, n.Route(to))
	if err == nil && c.Peer.Dir != to.Dir {
		c.Close()
		return nil, fmt.Errorf("node %q has a new data directory", to.Node)
	}
	return c, err
}

// Call sends a frame on a pooled connection, and waits for the answer. The
// frame may arrive twice.
func (n *Network) Call(ctx context.Context, to Member, limit time.Duration, kind Kind, parts ...[]byte) ([]byte, error) {
	for {
		c := n.takeIdle(to)
		pooled := c != nil
		if !pooled {
			var err error
			if c, err = n.Dial(ctx, to); err != nil {
				return nil, err
			}
		}
		if kind == Outcomes && !c.Peer.Compares {
			c.Close() // the next call then sees whether it has been upgraded
			return nil, ErrUnable
		}
		c.Limit(limit)
		payload, err := c.Call(kind, parts...)
		if _, refused := errors.AsType[Refusal](err); err == nil || refused {
			n.putIdle(to, c)
			return payload, err
		}
		for ; c != nil; c = n.takeIdle(to) {
			c.Close()
		}
		// A pooled connection may date from before the peer's restart.
		if !pooled || errors.Is(err, os.ErrDeadlineExceeded) {
			return nil, err
		}
	}
}

func (n *Network) takeIdle(to Member) *Conn {
	n.mu.Lock()
	defer n.mu.Unlock()
	idle := n.idle[to]
	if len(idle) == 0 {
		delete(n.idle, to)
		return nil
	}
	n.idle[to] = idle[:len(idle)-1]
	return idle[len(idle)-1]
}

func (n *Network) putIdle(to Member, c *Conn) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for former, conns := range n.idle {
		if former.Node == to.Node && former != to { // it was wiped or has moved
			for _, stale := range conns {
				stale.Close()
			}
			delete(n.idle, former)
		}
	}
	if len(n.idle[to]) == maxIdle {
		c.Close()
		return
	}
	n.idle[to] = append(n.idle[to], c)
}
