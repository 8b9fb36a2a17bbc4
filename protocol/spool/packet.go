package spool

import (
	"bytes"
	"fmt"
	"time"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
)

// packetCost is about the memory that one packet's entries take when they come back.
const packetCost = 64 << 10

// A packet is a run of entries, encoded. What they point to stays beside it, in order.
type packet struct {
	encoded *Parcel
	count   int
	replies []*command.Reply
	bodies  []*Parcel
}

func pack(s *Spool, entries []Entry) (packets []packet) {
	var buffer []byte
	for len(entries) > 0 {
		var p packet
		w := codec.Writer(buffer[:0])
		for size := 0; p.count < len(entries) && size < packetCost; p.count++ {
			size += entries[p.count].Cost()
			p.walk(&w, &entries[p.count])
		}
		buffer, entries = w.Buffer(), entries[p.count:]
		p.encoded = s.keepAsOldest(bytes.Clone(buffer))
		packets = append(packets, p)
	}
	return packets
}

// keepAsOldest is Keep for bytes that have waited already, in another form.
func (s *Spool) keepAsOldest(data []byte) *Parcel {
	s.mu.Lock()
	defer s.mu.Unlock()
	p := s.keep(data)
	s.holdings.MoveToFront(p.place)
	p.since = time.Time{}
	return p
}

// unpack uses the packet up, unless it fails.
func (p *packet) unpack() ([]Entry, error) {
	data, err := p.encoded.View(0, p.encoded.Len())
	if err != nil {
		return nil, err
	}
	entries, rest := make([]Entry, p.count), *p
	err = codec.Decode(data, func(w *codec.Walker) {
		for i := range entries {
			rest.walk(w, &entries[i])
		}
	})
	if err != nil {
		return nil, fmt.Errorf("effects from the scratch file: %w", err)
	}
	p.encoded.Release()
	return entries, nil
}

func (p *packet) drop() {
	p.encoded.Release()
	for _, body := range p.bodies {
		body.Release()
	}
}

func (p *packet) walk(w *codec.Walker, e *Entry) {
	hasReply, hasBody := e.Reply != nil, e.Body != nil
	w.Flags(&e.Redelivered, &e.Settled, &e.Counted, &e.Resumed, &hasReply, &hasBody)
	codec.Uint(w, &e.Conn)
	codec.Uint(w, &e.Channel)
	codec.Uint(w, &e.Kind)
	codec.Uint(w, &e.Verdict)
	codec.Uint(w, &e.Failures)
	codec.Uint(w, &e.Tag)
	codec.Uint(w, &e.Last)
	codec.Uint(w, &e.After)
	w.String(&e.Consumer)
	w.String(&e.Queue)
	codec.Optional(w, &e.Message, func(m *message.Message) { w.Message(m) })
	if hasReply {
		beside(w, &p.replies, &e.Reply)
	}
	if hasBody {
		beside(w, &p.bodies, &e.Body)
	}
}

// beside walks a pointer, which is kept in a list and not encoded.
func beside[T any](w *codec.Walker, list *[]*T, pointer **T) {
	if w.Reading() {
		*pointer, *list = (*list)[0], (*list)[1:]
	} else {
		*list = append(*list, *pointer)
	}
}
