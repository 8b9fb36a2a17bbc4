package protocol

import (
	"crypto/tls"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/tandemq/tandemq/core/message"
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

// describe adds what operators see of the socket, under RabbitMQ's names.
func (c *Conn) describe(t message.Table) message.Table {
	local, _ := netip.ParseAddrPort(c.accepted.LocalAddr().String())
	_, wraps := c.accepted.(interface{ NetConn() net.Conn })
	_, secure := c.accepted.(*tls.Conn)
	state := c.TLS()
	t = slices.Concat(t, message.Table{
		{Name: "host", Value: local.Addr().Unmap().String()},
		{Name: "port", Value: int32(local.Port())},
		{Name: "websocket", Value: wraps && !secure},
		{Name: "ssl", Value: state != nil},
	})
	if state == nil {
		return t
	}
	return slices.Concat(t, message.Table{
		{Name: "ssl_protocol", Value: strings.Replace(tls.VersionName(state.Version), "TLS ", "tlsv", 1)},
		{Name: "ssl_cipher", Value: tls.CipherSuiteName(state.CipherSuite)},
	})
}
