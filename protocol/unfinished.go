package protocol

import (
	"bytes"
	"fmt"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/protocol/spool"
)

// Half-sent messages and open transactions stay in memory while the node's budget
// has room for them, and otherwise go to a tape. So clients that never finish
// theirs raise no alarm, and make nobody wait.

// ownInput is what a connection may keep in memory without asking the node.
const ownInput = 16 << 10

func (c *Conn) reserve(n int) bool {
	extra := min(n, c.reserved+n-ownInput)
	if extra > 0 && !c.spool().Input.Take(extra) {
		return false
	}
	c.reserved += n
	return true
}

func (c *Conn) unreserve(n int) {
	extra := min(n, c.reserved-ownInput)
	if extra > 0 {
		c.spool().Input.Give(extra)
	}
	c.reserved -= n
}

// A holding is where one message or transaction is kept: its start in memory, and the rest on tape.
type holding struct {
	reserved int
	tape     *spool.Tape
}

// fits reserves memory for n more bytes, if they can be kept there.
func (h *holding) fits(c *Conn, n int) bool {
	if h.tape != nil || !c.reserve(n) {
		return false
	}
	h.reserved += n
	return true
}

func (h *holding) record(c *Conn, data []byte) error {
	if h.tape == nil {
		h.tape = c.spool().NewTape()
		c.tapes++
	}
	if err := h.tape.Append(data); err != nil {
		return fmt.Errorf("half-sent messages and open transactions fill their share of memory-limit, and %w", err)
	}
	return nil
}

func (h *holding) drop(c *Conn) {
	c.unreserve(h.reserved)
	if h.tape != nil {
		h.tape.Free()
		c.tapes--
	}
}

// A Partial is a message that is still arriving. Its zero value is empty. After an
// error it can only be dropped.
type Partial struct {
	holding
	// The bytes in memory are those of pieces, and then those of last.
	pieces [][]byte
	last   []byte
	size   int
}

// Len is the number of bytes so far.
func (p *Partial) Len() int { return p.size }

// Expect spares an empty message that will have this size any copying, if there is memory for it.
func (p *Partial) Expect(c *Conn, size int) {
	if p.fits(c, size) {
		p.last = make([]byte, 0, size)
	}
}

// Add appends a copy of data.
func (p *Partial) Add(c *Conn, data []byte) error {
	const smallPiece = 16 << 10 // small frames share a piece
	p.size += len(data)
	switch {
	case p.size <= p.reserved:
		p.last = append(p.last, data...)
	case !p.fits(c, len(data)):
		return p.record(c, data)
	case len(p.last) < smallPiece:
		p.last = append(p.last, data...)
	default:
		p.pieces, p.last = append(p.pieces, p.last), bytes.Clone(data)
	}
	return nil
}

// Finish returns the whole message, which ends with a copy of end, and empties p.
func (p *Partial) Finish(c *Conn, end []byte) (whole []byte, err error) {
	switch size := p.size + len(end); {
	case size == p.reserved && size == cap(p.last) && p.pieces == nil: // as expected
		whole = append(p.last, end...)
	case p.size == 0:
		whole = bytes.Clone(end)
	default:
		whole, err = p.join(end)
	}
	p.Drop(c)
	return whole, err
}

func (p *Partial) join(end []byte) ([]byte, error) {
	whole := make([]byte, 0, p.size+len(end))
	for _, piece := range p.pieces {
		whole = append(whole, piece...)
	}
	whole = append(whole, p.last...)
	if p.tape != nil {
		if err := p.tape.Read(whole[len(whole):p.size], 0); err != nil {
			return nil, err
		}
	}
	return append(whole[:p.size], end...), nil
}

// Drop empties p.
func (p *Partial) Drop(c *Conn) {
	p.drop(c)
	*p = Partial{}
}

// Posted is the publishes of an open transaction. Its zero value is empty. After an
// error it can only be dropped.
type Posted struct {
	holding
	publishes []*command.Publish
	recorded  int // how many more are on the tape
}

// Add appends a publish, which takes about size bytes of memory.
func (p *Posted) Add(c *Conn, publish *command.Publish, size int) error {
	if p.fits(c, size) {
		p.publishes = append(p.publishes, publish)
		return nil
	}
	w := codec.Writer(make([]byte, 0, size))
	w.Record(func() { publish.Walk(&w) })
	p.recorded++
	return p.record(c, w.Buffer())
}

// Finish returns the publishes, and empties p.
func (p *Posted) Finish(c *Conn) ([]*command.Publish, error) {
	defer p.Drop(c)
	if p.tape == nil {
		return p.publishes, nil
	}
	data := make([]byte, p.tape.Len())
	if err := p.tape.Read(data, 0); err != nil {
		return nil, err
	}
	err := codec.Decode(data, func(w *codec.Walker) {
		for range p.recorded {
			publish := new(command.Publish)
			w.Record(func() { publish.Walk(w) })
			p.publishes = append(p.publishes, publish)
		}
	})
	return p.publishes, err
}

// Drop empties p.
func (p *Posted) Drop(c *Conn) {
	p.drop(c)
	*p = Posted{}
}
