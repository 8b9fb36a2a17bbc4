//go:build linux || darwin

package protocol

import (
	"cmp"
	"errors"
	"net"

	"golang.org/x/sys/unix"
)

// maxVectors is within every system's limit on the parts of one write.
const maxVectors = 128

// writeWithoutWaiting returns how much the socket has taken. It leaves any error for a later write to find.
func writeWithoutWaiting(socket *net.TCPConn, data []byte) (n int) {
	if raw, err := socket.SyscallConn(); err == nil && len(data) > 0 {
		_ = raw.Write(func(fd uintptr) bool {
			n, _ = unix.Write(int(fd), data)
			return true
		})
	}
	return max(n, 0)
}

// sendPlain writes spans from where they are, and holds none of their bytes while it waits.
func (c *Conn) sendPlain(socket *net.TCPConn, spans []span) error {
	raw, err := socket.SyscallConn()
	if err != nil {
		return err
	}
	var failure error
	err = raw.Write(func(fd uintptr) (done bool) {
		for len(spans) > 0 && failure == nil {
			n, err := c.writeSome(int(fd), spans)
			switch {
			case errors.Is(err, unix.EAGAIN):
				return false
			case err == nil:
				spans = advance(spans, n)
				c.progress(&c.stall.socket)
			case !errors.Is(err, unix.EINTR):
				failure = err
			}
		}
		return true
	})
	return cmp.Or(failure, err)
}

func (c *Conn) writeSome(fd int, spans []span) (int, error) {
	vectors := make([][]byte, 0, min(len(spans), maxVectors))
	for _, s := range spans[:cap(vectors)] {
		data := s.parcel.InMemory()
		if data == nil {
			break
		}
		vectors = append(vectors, data[s.from:s.to])
	}
	if len(vectors) > min(1, len(spans)-1) { // more than the few bytes before a body that has been moved
		return unix.Writev(fd, vectors)
	}
	buffer := getBuffer()
	defer putBuffer(buffer)
	piece, err := c.gather(buffer[:writeSize], spans)
	if err != nil {
		return 0, err
	}
	return unix.Write(fd, piece)
}
