package shovel

import (
	"context"
	"net"
	"sync"
	"sync/atomic"

	"github.com/tandemq/tandemq/auth"
)

// A Door is a net.Listener that only this process can call. Its connections log
// in as the auth.Insider that is their remote address.
type Door struct {
	calls  chan net.Conn
	closed chan struct{}
	once   sync.Once
	serial atomic.Uint32
}

func newDoor() *Door { return &Door{calls: make(chan net.Conn), closed: make(chan struct{})} }

// Accept implements net.Listener.
func (d *Door) Accept() (net.Conn, error) {
	select {
	case conn := <-d.calls:
		return conn, nil
	case <-d.closed:
		return nil, net.ErrClosed
	}
}

// Close implements net.Listener.
func (d *Door) Close() error {
	d.once.Do(func() { close(d.closed) })
	return nil
}

// Addr implements net.Listener.
func (d *Door) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)} }

func (d *Door) dial(ctx context.Context, as auth.Insider) (net.Conn, error) {
	as.Serial = d.serial.Add(1)
	near, far := net.Pipe()
	select {
	case d.calls <- call{far, d.Addr(), &as}:
		return near, nil
	case <-d.closed:
		return nil, net.ErrClosed
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

type call struct {
	net.Conn
	local, remote net.Addr
}

func (c call) LocalAddr() net.Addr  { return c.local }
func (c call) RemoteAddr() net.Addr { return c.remote }
