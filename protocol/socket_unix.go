//go:build unix

package protocol

import (
	"net"
	"syscall"
)

// writeWithoutWaiting returns how much the socket has taken. It leaves any error for a later write to find.
func writeWithoutWaiting(socket *net.TCPConn, data []byte) (n int) {
	if raw, err := socket.SyscallConn(); err == nil && len(data) > 0 {
		_ = raw.Write(func(fd uintptr) bool {
			n, _ = syscall.Write(int(fd), data)
			return true
		})
	}
	return max(n, 0)
}
