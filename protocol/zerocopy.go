package protocol

import "github.com/tandemq/tandemq/protocol/spool"

// minZeroCopy is the size from which a message's bytes go to the socket from where
// they are, without being copied into Out.
const minZeroCopy = spool.MinBody

// A span is a range of a parcel's bytes.
type span struct {
	parcel   *spool.Parcel
	from, to int
}

// A zeroCopy is a span that belongs at an offset in Out, and has not been copied
// there. It is one of its parcel's users.
type zeroCopy struct {
	at int
	span
}

// atHand is the bytes of a parcel that the handler is being shown, from an offset on.
type atHand struct {
	parcel *spool.Parcel
	offset int
	data   []byte
}

// find returns the span that part is, if it is a slice of the bytes at hand.
func (h *atHand) find(part []byte) (_ span, found bool) {
	from := cap(h.data) - cap(part)
	if len(part) == 0 || from < 0 || from+len(part) > len(h.data) || &h.data[from] != &part[0] {
		return span{}, false
	}
	return span{h.parcel, h.offset + from, h.offset + from + len(part)}, true
}

// AppendZeroCopy is append(out, data...), where out is to become Out. A large part of
// the message being performed is not copied, and so does not add to the length of the result.
func (c *Conn) AppendZeroCopy(out, data []byte) []byte {
	if len(data) < minZeroCopy {
		return append(out, data...)
	}
	part, found := c.atHand.find(data)
	if !found {
		return append(out, data...)
	}
	part.parcel.Retain()
	c.zeroCopies = append(c.zeroCopies, zeroCopy{len(out), part})
	c.zeroCopyBytes += len(data)
	return out
}

// interleave returns the pieces of out, with the uncopied data between them.
func interleave(out *spool.Parcel, zeroCopies []zeroCopy) []span {
	spans, from := make([]span, 0, 2*len(zeroCopies)+1), 0
	for _, z := range zeroCopies {
		spans = append(spans, span{out, from, z.at}, z.span)
		from = z.at
	}
	return advance(append(spans, span{out, from, out.Len()}), 0)
}

// advance drops the first n bytes of spans.
func advance(spans []span, n int) []span {
	for len(spans) > 0 && n >= spans[0].to-spans[0].from {
		n, spans = n-(spans[0].to-spans[0].from), spans[1:]
	}
	if len(spans) > 0 {
		spans[0].from += n
	}
	return spans
}

// gather copies the first bytes of spans to dst, and returns the part of it that they fill.
func gather(dst []byte, spans []span) ([]byte, error) {
	n := 0
	for i := 0; i < len(spans) && n < len(dst); i++ {
		s := spans[i]
		size := min(s.to-s.from, len(dst)-n)
		if err := s.parcel.Read(dst[n:n+size], s.from); err != nil {
			return nil, err
		}
		n += size
	}
	return dst[:n], nil
}

func releaseAll(zeroCopies []zeroCopy) {
	for _, z := range zeroCopies {
		z.parcel.Release()
	}
}
