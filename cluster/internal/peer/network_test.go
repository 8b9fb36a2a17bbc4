package peer

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/binary"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

const secret = "the cluster secret"

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func identity(node string) Identity {
	return Identity{Member: Member{Node: node, Dir: "dir"}, Cluster: "ours", Level: 1, Highest: 1}
}

func newNetwork(t *testing.T, self Identity, secret string, resolver *net.Resolver) *Network {
	n, err := New(Config{Secret: secret, Resolver: resolver, Self: func() Identity { return self }})
	check(t, err)
	t.Cleanup(n.Close)
	return n
}

// serveEcho answers each frame with its payload.
func serveEcho(t *testing.T, address string) (*Network, Member) {
	n, self := newNetwork(t, identity("b"), secret, nil), identity("b").Member
	listener, err := net.Listen("tcp", address)
	check(t, err)
	n.Serve(listener, func(c *Conn) {
		for {
			if _, payload, err := c.Receive(); err != nil || c.Answer(payload, nil) != nil {
				return
			}
		}
	})
	self.Address = listener.Addr().String()
	return n, self
}

func TestFramesArriveWhole(t *testing.T) {
	_, b := serveEcho(t, "127.0.0.1:0")
	a := newNetwork(t, identity("a"), secret, nil)
	for _, size := range []int{0, 1, 4 << 10, 4<<10 + 1, 1 << 20} {
		parts := [][]byte{[]byte("head"), bytes.Repeat([]byte{'x'}, size), []byte("tail")}
		got, err := a.Call(t.Context(), b, time.Minute, Admin, parts...)
		check(t, err)
		if !bytes.Equal(got, bytes.Join(parts, nil)) {
			t.Errorf("a part of %d bytes came back as %d in all", size, len(got))
		}
	}
	if _, err := a.Call(t.Context(), b, time.Minute, Admin, make([]byte, maxFrame+1)); err == nil {
		t.Error("a frame above the limit was taken")
	}
}

func TestRefusals(t *testing.T) {
	_, b := serveEcho(t, "127.0.0.1:0")
	for want, change := range map[string]func(self *Identity, to *Member, secret *string){
		"different cluster secret": func(_ *Identity, _ *Member, secret *string) { *secret += "!" },
		"another cluster":          func(self *Identity, _ *Member, _ *string) { self.Cluster = "theirs" },
		"supports levels up to 1":  func(self *Identity, _ *Member, _ *string) { self.Level, self.Highest = 2, 2 },
		"Raft group 0":             func(self *Identity, _ *Member, _ *string) { self.Group++ },
		"standalone data":          func(self *Identity, _ *Member, _ *string) { self.Cluster, self.Standalone = "", true },
		`the node there is "b"`:    func(_ *Identity, to *Member, _ *string) { to.Node = "c" },
		"new data directory":       func(_ *Identity, to *Member, _ *string) { to.Dir = "old" },
	} {
		self, to, key := identity("a"), b, secret
		change(&self, &to, &key)
		if _, err := newNetwork(t, self, key, nil).Call(t.Context(), to, time.Minute, Admin); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestCallerMustProveTheSecretToo(t *testing.T) {
	server, b := serveEcho(t, "127.0.0.1:0")
	for _, certificates := range [][]tls.Certificate{nil, newNetwork(t, identity("a"), "another secret", nil).tls.Certificates} {
		a := newNetwork(t, identity("a"), secret, nil)
		a.tls.Certificates = certificates
		if _, err := a.Probe(t.Context(), b.Node, b.Address); err == nil {
			t.Error("a caller without the key was greeted")
		}
	}
	server.Close()
	if err := server.Complaint(); err == nil || !strings.Contains(err.Error(), "different cluster secret") {
		t.Errorf("the complaint is %v", err)
	}
}

// resolver answers every question for an IPv4 address with 127.0.0.host.
func resolver(host *atomic.Uint32) *net.Resolver {
	return &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) {
		client, server := net.Pipe()
		go func() {
			defer server.Close()
			var size [2]byte
			_, _ = io.ReadFull(server, size[:])
			m := make([]byte, binary.BigEndian.Uint16(size[:]))
			if _, err := io.ReadFull(server, m); err != nil {
				return
			}
			m = m[:12+bytes.IndexByte(m[12:], 0)+5] // the header, and the question's name, type and class
			m[2], m[3], m[11] = 0x81, 0x80, 0
			if m[len(m)-3] == 1 {
				m[7] = 1
				m = append(m, 0xc0, 12, 0, 1, 0, 1, 0, 0, 0, 0, 0, 4, 127, 0, 0, byte(host.Load()))
			}
			_, _ = server.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(m))), m...))
		}()
		return client, nil
	}}
}

func TestNameIsFollowedToItsNewAddress(t *testing.T) {
	var host atomic.Uint32
	a := newNetwork(t, identity("a"), secret, resolver(&host))
	old, b := serveEcho(t, "127.0.0.1:0")
	_, port, _ := net.SplitHostPort(b.Address)
	b.Address = "b.tandemq.test.:" + port

	host.Store(1)
	_, err := a.Call(t.Context(), b, time.Minute, Admin)
	check(t, err)

	serveEcho(t, "127.0.0.2:"+port)
	old.Close()
	host.Store(2)
	_, err = a.Call(t.Context(), b, time.Minute, Admin)
	check(t, err)
}

// FuzzGreeting feeds a node what a caller sends once it has proved the secret.
func FuzzGreeting(f *testing.F) {
	self := identity("b")
	n, err := New(Config{Secret: secret, Self: func() Identity { return self }})
	if err != nil {
		f.Fatal(err)
	}
	hello := `{"From":{"Node":"a","Cluster":"ours","Format":1},"To":{"Node":"b","Dir":"dir"}}`
	f.Add(append(binary.BigEndian.AppendUint32([]byte{byte(greetingKind)}, uint32(len(hello))), hello+"\x04\x00\x00\x00\x01x"...))
	f.Fuzz(func(t *testing.T, stream []byte) {
		near, far := net.Pipe()
		go func() {
			defer far.Close()
			if caller := tls.Client(far, n.tls); caller.Handshake() == nil {
				go func() { _, _ = io.Copy(io.Discard, caller) }()
				_, _ = caller.Write(stream)
			}
		}()
		c := n.wrap(near, tls.Server)
		defer c.Close()
		if n.admit(c) && (c.Peer.Cluster != self.Cluster || c.Peer.Level > self.Highest) {
			t.Errorf("%+v was admitted", c.Peer)
		}
		for err := error(nil); err == nil; {
			_, _, err = c.Receive()
		}
	})
}
