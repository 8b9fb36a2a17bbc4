package relay

import (
	"context"
	"net"
	"sync"
	"time"
)

const (
	// maxUnwritten is how far a client may run ahead of its socket.
	maxUnwritten = 256 << 10
	// maxHeld pauses a source whose messages are too large for its prefetch count to be a bound.
	maxHeld = 32 << 20
)

// A socket joins the clients' small writes, which would each be a system call,
// and stops reading while too much is held.
type socket struct {
	net.Conn
	ctx context.Context
	// fail closes the socket, and ends ctx with the first cause.
	fail context.CancelCauseFunc

	mu        sync.Mutex
	changed   sync.Cond
	unwritten []byte
	held      int
}

func newSocket(ctx context.Context, conn net.Conn) *socket {
	s := &socket{Conn: conn}
	s.changed.L = &s.mu
	s.ctx, s.fail = context.WithCancelCause(ctx)
	context.AfterFunc(s.ctx, func() {
		s.hold(0)
		_ = conn.Close()
	})
	go s.writeLoop()
	return s
}

func (s *socket) Write(data []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.unwritten) >= maxUnwritten && s.ctx.Err() == nil {
		s.changed.Wait()
	}
	if err := context.Cause(s.ctx); err != nil {
		return 0, err
	}
	s.unwritten = append(s.unwritten, data...)
	s.changed.Broadcast()
	return len(data), nil
}

func (s *socket) writeLoop() {
	for data := []byte(nil); s.ctx.Err() == nil; {
		s.mu.Lock()
		for len(s.unwritten) == 0 && s.ctx.Err() == nil {
			s.changed.Wait()
		}
		data, s.unwritten = s.unwritten, data[:0]
		s.changed.Broadcast()
		s.mu.Unlock()
		if _, err := s.Conn.Write(data); err != nil {
			s.failSoon(err)
			return
		}
	}
}

// failSoon gives the client a moment to come up with a better reason, such as the peer's last words.
func (s *socket) failSoon(err error) {
	time.AfterFunc(100*time.Millisecond, func() { s.fail(err) })
}

func (s *socket) Read(into []byte) (int, error) {
	s.mu.Lock()
	for s.held > maxHeld && s.ctx.Err() == nil {
		_ = s.SetReadDeadline(time.Time{}) // the silence is not the peer's
		s.changed.Wait()
		_ = s.SetReadDeadline(time.Now().Add(time.Minute))
	}
	s.mu.Unlock()
	return s.Conn.Read(into)
}

// hold counts bytes of messages as received or, if negative, as done with.
func (s *socket) hold(bytes int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.held += bytes
	if bytes <= 0 {
		s.changed.Broadcast()
	}
}

// Close is the client's, which may be about to report why.
func (s *socket) Close() error {
	s.failSoon(net.ErrClosed)
	return s.Conn.Close()
}

// end gives a closing handshake, which carries the last acknowledgements, a short time.
func (s *socket) end(handshake func()) {
	s.hold(-1 << 30)
	defer time.AfterFunc(stopGrace, func() { s.fail(net.ErrClosed) }).Stop()
	handshake()
	s.fail(net.ErrClosed)
}
