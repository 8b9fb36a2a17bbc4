// Package codec091 turns AMQP 0-9-1 frames, methods, field tables and message
// properties into bytes and back, with RabbitMQ's extensions and type letters.
//
// It does no I/O. Parsers check every length against their input before they
// allocate, and a []byte that they return aliases that input unless it is part
// of a message.Value. Encoders append and cannot fail. Publishing, delivering
// and acknowledging allocate nothing here. This package is not an API.
package codec091

import (
	"encoding/binary"
	"fmt"
)

// A FrameType says what a frame's payload is.
type FrameType uint8

// The frame types.
const (
	FrameMethod    FrameType = 1
	FrameHeader    FrameType = 2
	FrameBody      FrameType = 3
	FrameHeartbeat FrameType = 8
)

// A frame is laid out as
//
//	type (1) | channel (2) | payload size (4) | payload | 0xCE
const (
	frameHeadSize = 7
	frameEnd      = 0xCE
	// FrameOverhead is what a frame adds to its payload. frame_max includes it.
	FrameOverhead = frameHeadSize + 1
	// MinFrameMax is the lowest frame_max that peers may agree on.
	MinFrameMax = 4096
)

// A Frame is one unit on the wire.
type Frame struct {
	Payload []byte
	Channel uint16
	Type    FrameType
}

// ParseFrame reads the frame at the start of b, and returns its whole size.
// A size above len(b) means that the frame is incomplete, and that at least so
// many bytes are needed. Some clients apply frameMax to the payload alone, and
// like RabbitMQ it lets them.
func ParseFrame(b []byte, frameMax int) (f Frame, size int, err error) {
	if len(b) < frameHeadSize {
		return f, FrameOverhead, nil
	}
	f.Type, f.Channel = FrameType(b[0]), binary.BigEndian.Uint16(b[1:])
	if (f.Type < FrameMethod || f.Type > FrameBody) && f.Type != FrameHeartbeat {
		return f, 0, fmt.Errorf("unknown frame type %d", b[0])
	}
	claimed := int64(binary.BigEndian.Uint32(b[3:])) + FrameOverhead
	if claimed > int64(frameMax)+FrameOverhead {
		return f, 0, fmt.Errorf("frame of %d bytes is too large, frame_max is %d", claimed, frameMax)
	}
	size = int(claimed)
	if size > len(b) {
		return f, size, nil
	}
	if b[size-1] != frameEnd {
		return f, 0, fmt.Errorf("frame ends with 0x%02X, not 0x%02X", b[size-1], frameEnd)
	}
	f.Payload = b[frameHeadSize : size-1 : size-1]
	return f, size, nil
}

// AppendFrame appends a frame with that payload.
func AppendFrame(dst []byte, t FrameType, channel uint16, payload []byte) []byte {
	return endFrame(append(beginFrame(dst, t, channel), payload...), len(dst))
}

func beginFrame(dst []byte, t FrameType, channel uint16) []byte {
	return append(dst, byte(t), byte(channel>>8), byte(channel), 0, 0, 0, 0)
}

// endFrame completes the frame that was begun at dst[start].
func endFrame(dst []byte, start int) []byte {
	binary.BigEndian.PutUint32(dst[start+3:], uint32(len(dst)-start-frameHeadSize))
	return append(dst, frameEnd)
}

// A content header's payload is laid out as
//
//	class (2) | weight (2) | body size (8) | property flags (2) | property list
const contentHeadSize = 12

// ParseContentHeader splits the payload of a header frame. The properties are
// the flags and the list, as Properties.Parse takes them.
func ParseContentHeader(payload []byte) (bodySize uint64, properties []byte, err error) {
	if len(payload) < contentHeadSize+2 {
		return 0, nil, fmt.Errorf("content header of %d bytes is too short", len(payload))
	}
	if class := binary.BigEndian.Uint16(payload); class != classBasic {
		return 0, nil, fmt.Errorf("expected content header for class %d, got one for class %d instead", classBasic, class)
	}
	return binary.BigEndian.Uint64(payload[4:]), payload[contentHeadSize:], nil
}

// AppendContent appends a header frame, and the body in as few frames as
// frameMax allows. The protocol has no way to split the properties.
func AppendContent(dst []byte, channel uint16, properties, body []byte, frameMax int) []byte {
	return AppendContentBy(func(dst, piece []byte) []byte { return append(dst, piece...) }, dst, channel, properties, body, frameMax)
}

// AppendContentBy is AppendContent that leaves each piece of the body to put.
func AppendContentBy(put func(dst, piece []byte) []byte, dst []byte, channel uint16, properties, body []byte, frameMax int) []byte {
	start := len(dst)
	dst = append(beginFrame(dst, FrameHeader, channel), 0, classBasic, 0, 0)
	dst = binary.BigEndian.AppendUint64(dst, uint64(len(body)))
	dst = endFrame(append(dst, properties...), start)
	for len(body) > 0 {
		n := min(len(body), frameMax-FrameOverhead)
		dst = beginFrame(dst, FrameBody, channel)
		binary.BigEndian.PutUint32(dst[len(dst)-4:], uint32(n))
		dst = append(put(dst, body[:n]), frameEnd)
		body = body[n:]
	}
	return dst
}
