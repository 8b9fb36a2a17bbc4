package protocol

import (
	"crypto/tls"
	"net"
)

// TLS describes the connection's encryption, and is nil if it has none.
func (c *Conn) TLS() *tls.ConnectionState {
	for socket := c.socket; ; {
		switch s := socket.(type) {
		case *tls.Conn:
			return new(s.ConnectionState())
		case interface{ NetConn() net.Conn }: // a WebSocket
			socket = s.NetConn()
		default:
			return nil
		}
	}
}
