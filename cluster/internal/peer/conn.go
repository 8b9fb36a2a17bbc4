package peer

import (
	"bufio"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"time"
)

// A Kind says what a frame holds. A frame is its kind, 4 bytes of length, and the payload.
type Kind byte

// The kinds. Their numbers are on the wire.
const (
	greetingKind Kind = iota + 1
	answer
	refusal
	Append
	Vote
	PreVote
	TimeoutNow
	Snapshot
	Chunk
	// Notice and Proposal have no answer.
	Notice
	Proposal
	Admin
	// Outcomes goes only to a peer that Compares.
	Outcomes
)

const (
	maxFrame   = 32 << 20
	bufferSize = 128 << 10
)

// A Conn carries frames between two members. One goroutine uses it, and any may close it.
type Conn struct {
	// Peer is who the other end was when the connection opened.
	Peer Identity

	tls    *tls.Conn
	socket *socket
	forget func() bool
	head   [5]byte
	small  []byte
}

// A socket gathers TLS records, which would otherwise take a system call each.
type socket struct {
	net.Conn
	in        *bufio.Reader
	out       []byte
	gathering bool
}

func (s *socket) Read(p []byte) (int, error) {
	if s.in == nil {
		return s.Conn.Read(p)
	}
	return s.in.Read(p)
}

func (s *socket) Write(p []byte) (int, error) {
	if !s.gathering {
		return s.Conn.Write(p)
	}
	s.out = append(s.out, p...)
	if len(s.out) < bufferSize {
		return len(p), nil
	}
	return len(p), s.flush()
}

func (s *socket) flush() (err error) {
	if len(s.out) > 0 {
		_, err = s.Conn.Write(s.out)
		s.out = s.out[:0]
	}
	return err
}

// Close hangs up at once.
func (c *Conn) Close() {
	c.forget()
	_ = c.socket.Close()
}

// Limit bounds the time for what is sent and received from now on. 0 lifts the bound.
func (c *Conn) Limit(d time.Duration) {
	var deadline time.Time
	if d > 0 {
		deadline = time.Now().Add(d)
	}
	_ = c.socket.SetDeadline(deadline) // a closed socket fails its next use anyway
}

// Send writes one frame, whose payload is the parts in a row.
func (c *Conn) Send(kind Kind, parts ...[]byte) error {
	const smallPart = 4 << 10 // is copied, to share a TLS record
	size := 0
	for _, part := range parts {
		size += len(part)
	}
	c.socket.gathering = true
	defer func() { c.socket.gathering = false }()
	c.small = binary.BigEndian.AppendUint32(append(c.small[:0], byte(kind)), uint32(size))
	for _, part := range parts {
		if len(part) <= smallPart {
			c.small = append(c.small, part...)
		} else if err := c.write(part); err != nil {
			return err
		}
	}
	if err := c.write(nil); err != nil {
		return err
	}
	return c.socket.flush()
}

func (c *Conn) write(large []byte) error {
	for _, b := range [...][]byte{c.small, large} {
		if _, err := c.tls.Write(b); err != nil {
			return err
		}
	}
	c.small = c.small[:0]
	return nil
}

// Receive reads one frame. The payload is the caller's to keep.
func (c *Conn) Receive() (Kind, []byte, error) {
	if _, err := io.ReadFull(c.tls, c.head[:]); err != nil {
		return 0, nil, err
	}
	size := binary.BigEndian.Uint32(c.head[1:])
	if size > maxFrame {
		return 0, nil, fmt.Errorf("a frame of %d bytes is above the limit of %d", size, maxFrame)
	}
	if size > bufferSize/4 && c.socket.in == nil {
		c.socket.in = bufio.NewReaderSize(c.socket.Conn, bufferSize)
	}
	payload := make([]byte, size)
	_, err := io.ReadFull(c.tls, payload)
	return Kind(c.head[0]), payload, err
}

// A Refusal is an error that the other end answered with.
type Refusal string

func (r Refusal) Error() string { return string(r) }

// Answer responds to a Call: with err, or else with the payload.
func (c *Conn) Answer(payload []byte, err error) error {
	if err != nil {
		return c.Send(refusal, []byte(err.Error()))
	}
	return c.Send(answer, payload)
}

// Call sends a frame and waits for the answer.
func (c *Conn) Call(kind Kind, parts ...[]byte) ([]byte, error) {
	if err := c.Send(kind, parts...); err != nil {
		return nil, err
	}
	switch kind, payload, err := c.Receive(); {
	case err != nil:
		return nil, err
	case kind == refusal:
		return nil, Refusal(payload)
	case kind != answer:
		return nil, errors.New("the peer sent a frame that is no answer")
	default:
		return payload, nil
	}
}
