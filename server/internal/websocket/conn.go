package websocket

import (
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"time"

	"github.com/coder/websocket"
)

const (
	// maxSent is the largest message that the broker sends. Some client libraries
	// take no more unless they are told to.
	maxSent = 32 << 10
	// readSize is the most of a client's message that is held at a time.
	readSize = 16 << 10
)

// A conn is a WebSocket as a byte stream.
//
// The library's own adapter drops the connection when a read times out, and then
// the client could not be told why. So reads come through a pipe, whose
// deadlines leave the socket alone.
type conn struct {
	net.Conn // the socket
	messages *websocket.Conn
	input    net.Conn
	// peer is the request's, which the HTTP port may trust less than the socket's.
	peer net.Addr
}

func (c *conn) RemoteAddr() net.Addr { return c.peer }

func newConn(socket net.Conn, messages *websocket.Conn, peer net.Addr) *conn {
	messages.SetReadLimit(-1)
	input, feed := net.Pipe()
	c := &conn{Conn: socket, messages: messages, input: input, peer: peer}
	go c.receive(feed)
	return c
}

// receive copies the client's messages to feed, until either of them closes.
func (c *conn) receive(feed net.Conn) {
	defer func() { _ = c.closePipe(feed) }()
	defer func() { _ = c.messages.CloseNow() }()
	buffer := make([]byte, readSize)
	for {
		kind, message, err := c.messages.Reader(context.Background())
		if err != nil {
			return
		}
		if kind != websocket.MessageBinary {
			_ = c.messages.Close(websocket.StatusUnsupportedData, "AMQP needs binary messages, not text")
			return
		}
		if _, err := io.CopyBuffer(feed, message, buffer); err != nil {
			return
		}
	}
}

// NetConn returns the socket, which may be a TLS one.
func (c *conn) NetConn() net.Conn { return c.Conn }

func (c *conn) Read(p []byte) (int, error) { return c.input.Read(p) }

func (c *conn) Write(p []byte) (n int, err error) {
	for part := range slices.Chunk(p, maxSent) {
		if err := c.messages.Write(context.Background(), websocket.MessageBinary, part); err != nil {
			return n, err
		}
		n += len(part)
	}
	return n, nil
}

// CloseWrite sends the closing message, and waits for the client's or for Close.
func (c *conn) CloseWrite() error { return c.messages.Close(websocket.StatusNormalClosure, "") }

// Close hangs up at once.
func (c *conn) Close() error { return errors.Join(c.Conn.Close(), c.closePipe(c.input)) }

// closePipe closes one end. A deadline's timer would keep the pipe in memory
// until it rang, and cannot be stopped once either end is closed.
func (c *conn) closePipe(end net.Conn) error {
	_ = c.input.SetReadDeadline(time.Time{})
	return end.Close()
}

func (c *conn) SetReadDeadline(t time.Time) error { return c.input.SetReadDeadline(t) }

func (c *conn) SetDeadline(t time.Time) error {
	return errors.Join(c.SetReadDeadline(t), c.SetWriteDeadline(t))
}
