package codec10

import "encoding/binary"

// The protocol headers.
const (
	HeaderAMQP = "AMQP\x00\x01\x00\x00"
	HeaderSASL = "AMQP\x03\x01\x00\x00"
)

// The frame types.
const (
	FrameAMQP uint8 = 0
	FrameSASL uint8 = 1
)

const (
	// FrameHeaderSize is the size of a frame without a body.
	FrameHeaderSize = 8
	// MinMaxFrameSize is the frame size that every peer must take.
	MinMaxFrameSize = 512
)

// A Frame is laid out as:
//
//	size:4  data-offset:1  type:1  channel:2  extended header  body
//
// The size counts all of it, and the data offset is in units of four bytes.
type Frame struct {
	Type    uint8
	Channel uint16
	// Body is empty in a keep-alive.
	Body []byte
}

// ParseFrame parses the frame at the start of b, and returns its size. If the
// size is over len(b) the frame is incomplete, and that many bytes are needed.
func ParseFrame(b []byte, maxSize uint32) (f Frame, size int, err error) {
	if len(b) < FrameHeaderSize {
		return f, FrameHeaderSize, nil
	}
	n, offset := binary.BigEndian.Uint32(b), 4*uint32(b[4])
	switch {
	case n > maxSize:
		return f, 0, Errorf(FramingError, "a frame is %d bytes, max-frame-size is %d", n, maxSize)
	case offset < FrameHeaderSize || offset > n:
		return f, 0, Errorf(FramingError, "a frame of %d bytes has its body at byte %d", n, offset)
	case int(n) > len(b):
		return f, int(n), nil
	}
	return Frame{b[5], binary.BigEndian.Uint16(b[6:]), b[offset:n:n]}, int(n), nil
}

// BeginFrame starts a frame. Append its body, then call EndFrame with the mark.
func BeginFrame(dst []byte, frameType uint8, channel uint16) (out []byte, mark int) {
	return append(dst, 0, 0, 0, FrameHeaderSize, FrameHeaderSize/4, frameType, byte(channel>>8), byte(channel)), len(dst)
}

// EndFrame fills in the size of the frame at mark, which runs to the end of dst.
func EndFrame(dst []byte, mark int) []byte { return EndFrameBefore(dst, mark, 0) }

// EndFrameBefore is EndFrame for a frame whose last bytes are still to follow.
func EndFrameBefore(dst []byte, mark, following int) []byte {
	binary.BigEndian.PutUint32(dst[mark:], uint32(len(dst)-mark+following))
	return dst
}

// AppendFrame appends a frame that holds a performative and its payload.
func AppendFrame(dst []byte, channel uint16, c Composite, payload []byte) []byte {
	dst, mark := BeginFrame(dst, FrameAMQP, channel)
	return EndFrame(append(Append(dst, c), payload...), mark)
}

// AppendSASLFrame appends a frame of the SASL exchange.
func AppendSASLFrame(dst []byte, c Composite) []byte {
	dst, mark := BeginFrame(dst, FrameSASL, 0)
	return EndFrame(Append(dst, c), mark)
}

// AppendKeepAlive appends an empty frame.
func AppendKeepAlive(dst []byte) []byte { return EndFrame(BeginFrame(dst, FrameAMQP, 0)) }
