//go:build !unix

package protocol

import "net"

// writeWithoutWaiting leaves everything to the writer.
func writeWithoutWaiting(*net.TCPConn, []byte) int { return 0 }
