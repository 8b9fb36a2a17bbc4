package protocol

import (
	"bytes"
	"net"
	"sync"

	"github.com/rs/zerolog"
)

// A writer that waits for its client holds no more memory than a piece. All else
// is in parcels, which the spool can move to its scratch file meanwhile.

// pieceSize is a TLS record's.
const pieceSize = 16 << 10

var pieces = sync.Pool{New: func() any { return new([pieceSize]byte) }}

// send writes the output, and leaves its buffer nil.
func (c *Conn) send() error {
	o := &c.output
	socket, plain := c.socket.(*net.TCPConn)
	if plain && len(o.zeroCopies) == 0 {
		o.sent += writeWithoutWaiting(socket, o.buffer[o.sent:])
	}
	buffer, rest, zeroCopies := o.buffer, o.buffer[o.sent:], o.zeroCopies
	o.buffer, o.zeroCopies, o.sent = nil, nil, 0
	if len(rest) == 0 && len(zeroCopies) == 0 {
		putBuffer(buffer)
		c.releasePermit()
		return nil
	}
	c.progress(&c.stall.socket)
	defer c.stall.socket.Store(0)
	if len(rest) <= pieceSize && len(zeroCopies) == 0 {
		piece := pieces.Get().(*[pieceSize]byte)
		defer pieces.Put(piece)
		n := copy(piece[:], rest)
		putBuffer(buffer)
		c.releasePermit()
		_, err := c.socket.Write(piece[:n])
		return err
	}
	if len(rest) < cap(rest)/4 {
		rest = bytes.Clone(rest)
		putBuffer(buffer)
	}
	out := c.spool().Keep(rest)
	c.releasePermit()
	defer func() {
		putBuffer(out.Release())
		releaseAll(zeroCopies)
	}()
	if plain {
		return c.sendPlain(socket, interleave(out, zeroCopies))
	}
	return c.sendPieces(interleave(out, zeroCopies))
}

// sendPieces is for a socket that cannot be asked to take only what it has room for.
func (c *Conn) sendPieces(spans []span) error {
	buffer := pieces.Get().(*[pieceSize]byte)
	defer pieces.Put(buffer)
	for len(spans) > 0 {
		piece, err := c.gather(buffer[:], spans)
		if err != nil {
			return err
		}
		if _, err := c.socket.Write(piece); err != nil {
			return err
		}
		spans = advance(spans, len(piece))
		c.progress(&c.stall.socket)
	}
	return nil
}

// gather cuts the connection if it fails: nothing can follow half a frame.
func (c *Conn) gather(dst []byte, spans []span) ([]byte, error) {
	filled, err := gather(dst, spans)
	if err != nil {
		c.Log(zerolog.ErrorLevel).Err(err).Msg("closing a connection whose output is lost")
		c.cut()
	}
	return filled, err
}
