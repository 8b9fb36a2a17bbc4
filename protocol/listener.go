package protocol

import (
	"errors"
	"net"
	"sync"
	"time"
)

// acceptRetry is the pause after a failed accept, as when file handles run out.
const acceptRetry = 100 * time.Millisecond

// A Listener serves AMQP clients on one port.
type Listener struct {
	config    *Config
	socket    net.Listener
	accepting sync.WaitGroup
	serving   sync.WaitGroup

	mu    sync.Mutex
	conns map[*Conn]struct{}
}

// Serve takes clients from socket until Close.
func Serve(config *Config, socket net.Listener) *Listener {
	l := &Listener{config: config, socket: socket, conns: map[*Conn]struct{}{}}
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
			l.config.Logger.Error().Err(err).Msg("cannot accept a connection")
			time.Sleep(acceptRetry)
			continue
		}
		c := newConn(l.config, socket)
		_ = socket.SetReadDeadline(c.handshakeEnd)
		l.mu.Lock()
		l.conns[c] = struct{}{}
		l.mu.Unlock()
		l.serving.Go(func() {
			c.serve()
			l.mu.Lock()
			defer l.mu.Unlock()
			delete(l.conns, c)
		})
	}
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
		c.mu.Unlock()
	}
	l.mu.Unlock()
	l.serving.Wait()
}
