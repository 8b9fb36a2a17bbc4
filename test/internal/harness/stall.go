package harness

import (
	"net"
	"testing"
	"time"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"
)

// A Stallable is a socket that a test can keep its client library from reading.
type Stallable struct {
	net.Conn
	reads gate
}

// DialStallable opens a socket to the AMQP port. Its receive buffer does not
// grow, so the kernel takes little on a stalled client's behalf.
func (e Endpoint) DialStallable(t testing.TB) *Stallable {
	t.Helper()
	socket := e.DialTCP(t)
	Check(t, socket.SetDeadline(time.Time{}))
	Check(t, socket.(*net.TCPConn).SetReadBuffer(256<<10))
	s := &Stallable{Conn: socket}
	t.Cleanup(s.Resume)
	return s
}

// Channel opens an AMQP 0-9-1 connection on the socket, with one channel.
func (s *Stallable) Channel(t testing.TB) *amqp091.Channel {
	t.Helper()
	conn, err := Open091(s)
	Check(t, err)
	ch, err := conn.Channel()
	Check(t, err)
	return ch
}

// Session opens an AMQP 1.0 connection on the socket, with one session.
func (s *Stallable) Session(t testing.TB) *amqp10.Session {
	t.Helper()
	session, err := Open10(Context(t), s)
	Check(t, err)
	return session
}

// Stall blocks every new Read until Resume.
func (s *Stallable) Stall() { s.reads.shut() }

// Resume ends a stall, if there is one.
func (s *Stallable) Resume() { s.reads.open() }

func (s *Stallable) Read(p []byte) (int, error) {
	s.reads.pass()
	return s.Conn.Read(p)
}
