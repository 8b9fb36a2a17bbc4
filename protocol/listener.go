package protocol

import (
	"errors"
	"net"
	"sync"
	"time"

	"github.com/rs/zerolog"
)

// acceptRetry is the pause after a failed accept, as when file handles run out.
const acceptRetry = 100 * time.Millisecond

// A Listener serves AMQP clients on one port.
type Listener struct {
	config    *Config
	socket    net.Listener
	crowded   zerolog.Logger // for what a flood would repeat
	accepting sync.WaitGroup
	serving   sync.WaitGroup

	mu    sync.Mutex
	conns map[*Conn]struct{}
}

// Serve takes clients from socket until Close.
func Serve(config *Config, socket net.Listener) *Listener {
	l := &Listener{config: config, socket: socket, conns: map[*Conn]struct{}{}}
	l.crowded = config.Logger.Sample(&zerolog.BurstSampler{Burst: 1, Period: 10 * time.Second})
	l.accepting.Go(l.accept)
	return l
}

func (l *Listener) accept() {
	for {
		socket, err := l.socket.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			l.crowded.Error().Err(err).Msg("cannot accept a connection")
			time.Sleep(acceptRetry)
			continue
		}
		c := newConn(l.config, socket)
		_ = socket.SetReadDeadline(c.handshakeEnd)
		if oldest := l.config.census.arrive(c); oldest != nil {
			oldest.cut()
			l.crowded.Warn().Stringer("peer", oldest.Peer()).Int("max_handshakes", l.config.Limits.Handshakes).
				Msg("dropping the oldest handshakes, to make room for new ones")
		}
		l.mu.Lock()
		l.conns[c] = struct{}{}
		l.mu.Unlock()
		l.serving.Go(func() {
			c.serve()
			l.config.census.leave(c)
			l.mu.Lock()
			defer l.mu.Unlock()
			delete(l.conns, c)
		})
	}
}

// CloseAll closes listeners at the same time.
func CloseAll(reason string, listeners ...*Listener) {
	var closing sync.WaitGroup
	for _, l := range listeners {
		closing.Go(func() { l.Close(reason) })
	}
	closing.Wait()
}

// Close stops accepting, tells every client the reason, and waits until they are gone.
func (l *Listener) Close(reason string) {
	_ = l.socket.Close()
	l.accepting.Wait()
	l.mu.Lock()
	for c := range l.conns {
		c.inbox.Evict(reason)
		c.mu.Lock()
		c.CloseSoon() // its writer may be stuck on a client that does not read
		if c.handler == nil {
			c.cut()
		}
		c.mu.Unlock()
	}
	l.mu.Unlock()
	l.serving.Wait()
}
