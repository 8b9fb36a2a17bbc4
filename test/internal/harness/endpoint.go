package harness

import (
	"net"
	"testing"
	"time"
)

// An Endpoint is where one node listens. Its methods open new connections,
// which close with the test, and fail the test on any error.
type Endpoint struct {
	// Addr is the AMQP port's host:port, and HTTPAddr is the HTTP port's.
	Addr, HTTPAddr string
}

// URL logs in as guest, over either protocol.
func (e Endpoint) URL() string { return "amqp://guest:guest@" + e.Addr }

// DialTCP opens a bare socket to the AMQP port. Its deadline is Timeout from now.
func (e Endpoint) DialTCP(t testing.TB) net.Conn {
	t.Helper()
	socket, err := net.DialTimeout("tcp", e.Addr, Timeout)
	Check(t, err)
	t.Cleanup(func() { _ = socket.Close() })
	Check(t, socket.SetDeadline(time.Now().Add(Timeout)))
	return socket
}
