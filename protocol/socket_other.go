//go:build !linux && !darwin

package protocol

import "net"

// writeWithoutWaiting leaves all to a write that may wait.
func writeWithoutWaiting(*net.TCPConn, []byte) int { return 0 }

func (c *Conn) sendPlain(_ *net.TCPConn, spans []span) error { return c.sendPieces(spans) }
