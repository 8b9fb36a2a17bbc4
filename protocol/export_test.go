package protocol

import (
	"bytes"
	"net"
	"slices"
	"time"
)

// A script is a socket that has nothing to read but a header.
type script struct {
	net.Conn // for what is never called
	header   *bytes.Reader
	peer     net.IP
}

func (s script) Read(p []byte) (int, error) { return s.header.Read(p) }
func (s script) RemoteAddr() net.Addr       { return &net.TCPAddr{IP: s.peer} }
func (s script) LocalAddr() net.Addr        { return s.RemoteAddr() }

// Replay does the work of a connection's two loops on one goroutine, so that the
// same input always takes the same path. The client sends step bytes at a time,
// and reads all answers in between. The log must apply commands inside Submit.
func Replay(config *Config, peer net.IP, input []byte, step int) (output []byte) {
	c := newConn(config, script{header: bytes.NewReader(input), peer: peer})
	c.trimming, c.hangUp = true, time.NewTimer(0) // start no timers
	config.census.arrive(c)
	defer config.census.leave(c)
	write := func() {
		for o := &c.output; ; {
			c.fillOutput(true)
			c.releasePermit()
			output = append(output, o.buffer...)
			putBuffer(o.buffer)
			if o.last || !o.more {
				return
			}
		}
	}
	if c.greet() != "" {
		pending := slices.Clone(input[:headerSize])
		for piece := range slices.Chunk(input[headerSize:], step) {
			pending = append(pending, piece...)
			used, open := c.input(pending, nil)
			clear(pending[:used]) // a handler must copy what it keeps
			pending = pending[used:]
			if !open {
				break
			}
			write()
		}
	}
	c.leave()
	write()
	return output
}
