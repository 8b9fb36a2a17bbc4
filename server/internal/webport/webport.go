// Package webport joins the HTTP and HTTPS ports into one listener, with one
// bound on their sockets. It is not an API.
package webport

import (
	"crypto/tls"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
)

// acceptRetry is the pause after a failed accept, as when file handles run out.
const acceptRetry = 100 * time.Millisecond

// A Listener implements net.Listener. Call Add before anything else.
type Listener struct {
	limit    int
	logger   zerolog.Logger
	ports    []net.Listener
	open     atomic.Int64
	accepted chan net.Conn
	closing  sync.Once
	closed   chan struct{}
}

// New returns a Listener that hangs up on sockets beyond limit.
func New(limit int, logger zerolog.Logger) *Listener {
	return &Listener{
		limit: limit, accepted: make(chan net.Conn), closed: make(chan struct{}),
		logger: logger.Sample(&zerolog.BurstSampler{Burst: 1, Period: 10 * time.Second}),
	}
}

// Add takes sockets from a TCP port, with TLS unless secure is nil.
func (l *Listener) Add(port net.Listener, secure *tls.Config) {
	l.ports = append(l.ports, port)
	go func() {
		for {
			socket, err := port.Accept()
			switch {
			case errors.Is(err, net.ErrClosed):
				return
			case err != nil:
				l.logger.Error().Err(err).Msg("cannot accept an HTTP connection")
				time.Sleep(acceptRetry)
			default:
				l.offer(socket, secure)
			}
		}
	}()
}

func (l *Listener) offer(socket net.Conn, secure *tls.Config) {
	socket = &counted{socket.(*net.TCPConn), sync.OnceFunc(func() { l.open.Add(-1) })}
	if l.open.Add(1) > int64(l.limit) {
		l.logger.Warn().Stringer("peer", socket.RemoteAddr()).Msgf("refused an HTTP connection: max-http-connections is %d", l.limit)
		_ = socket.Close()
		return
	}
	if secure != nil {
		socket = tls.Server(socket, secure)
	}
	select {
	case l.accepted <- socket:
	case <-l.closed:
		_ = socket.Close()
	}
}

type counted struct {
	*net.TCPConn
	release func()
}

func (c *counted) Close() error {
	c.release()
	return c.TCPConn.Close()
}

// Accept implements net.Listener.
func (l *Listener) Accept() (net.Conn, error) {
	select {
	case socket := <-l.accepted:
		return socket, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

// Close implements net.Listener.
func (l *Listener) Close() (err error) {
	l.closing.Do(func() {
		close(l.closed)
		for _, port := range l.ports {
			err = errors.Join(err, port.Close())
		}
	})
	return err
}

// Addr is the first port's.
func (l *Listener) Addr() net.Addr { return l.ports[0].Addr() }
