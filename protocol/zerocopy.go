package protocol

import "net"

// minZeroCopy is the size from which bytes go to the socket from where they are,
// without being copied into Out.
const minZeroCopy = 16 << 10

// A zeroCopy is data that belongs at an offset in Out, and has not been copied there.
type zeroCopy struct {
	at   int
	data []byte
}

// AppendZeroCopy is append(out, data...) for bytes that never change, where out is to become
// Out. What is large is not copied, and so does not add to the length of the result.
func (c *Conn) AppendZeroCopy(out, data []byte) []byte {
	if len(data) < minZeroCopy {
		return append(out, data...)
	}
	if _, plain := c.socket.(*net.TCPConn); !plain { // TLS and WebSocket copy it anyway, and frame each write
		return append(out, data...)
	}
	c.zeroCopies = append(c.zeroCopies, zeroCopy{len(out), data})
	c.zeroCopyBytes += len(data)
	return out
}

// interleave returns the pieces of out with the uncopied data between them, for one vectored write.
func interleave(out []byte, zeroCopies []zeroCopy) net.Buffers {
	parts, from := make(net.Buffers, 0, 2*len(zeroCopies)+1), 0
	for _, z := range zeroCopies {
		parts = append(parts, out[from:z.at], z.data)
		from = z.at
	}
	return append(parts, out[from:])
}
