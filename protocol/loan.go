package protocol

import "net"

// minLoan is the size from which bytes are written from where they are.
const minLoan = 16 << 10

// A loan stands for data at an offset in Out.
type loan struct {
	at   int
	data []byte
}

// Lend is append(out, data...) for bytes that never change, where out is to become
// Out. What is large is not copied, and so does not add to the length of the result.
func (c *Conn) Lend(out, data []byte) []byte {
	if len(data) < minLoan {
		return append(out, data...)
	}
	if _, plain := c.socket.(*net.TCPConn); !plain { // the others copy it anyway, and frame each write
		return append(out, data...)
	}
	c.loans, c.lent = append(c.loans, loan{len(out), data}), c.lent+len(data)
	return out
}

// weave puts the loans in their places.
func weave(out []byte, loans []loan) net.Buffers {
	parts, from := make(net.Buffers, 0, 2*len(loans)+1), 0
	for _, l := range loans {
		parts, from = append(parts, out[from:l.at], l.data), l.at
	}
	return append(parts, out[from:])
}
