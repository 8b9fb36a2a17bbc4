package harness

import (
	"net"
	"testing"

	"github.com/coder/websocket"
)

// WebSocketURL is where a node takes AMQP over WebSocket.
func WebSocketURL(at *Endpoint) string { return "ws://" + at.HTTPAddr + "/ws" }

// DialWebSocket opens a WebSocket, and requires that the node agrees to the subprotocol.
//
//nolint:bodyclose // Dial closes the body itself.
func DialWebSocket(t *testing.T, at *Endpoint, subprotocol string) net.Conn {
	t.Helper()
	c, _, err := websocket.Dial(Context(t), WebSocketURL(at), &websocket.DialOptions{Subprotocols: []string{subprotocol}})
	Check(t, err)
	t.Cleanup(func() { _ = c.CloseNow() })
	if c.Subprotocol() != subprotocol {
		t.Fatalf("the subprotocol is %q, want %q", c.Subprotocol(), subprotocol)
	}
	return websocket.NetConn(Context(t), c, websocket.MessageBinary)
}
