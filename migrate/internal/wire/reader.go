package wire

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
)

type reader struct {
	*bufio.Reader
	socket net.Conn
}

// frame returns the next frame that is not a heartbeat. It must be of that type.
func (r *reader) frame(want codec091.FrameType) ([]byte, error) {
	for {
		_ = r.socket.SetReadDeadline(time.Now().Add(3 * heartbeat))
		head, err := r.Peek(codec091.FrameOverhead)
		if err != nil {
			return nil, err
		}
		_, size, err := codec091.ParseFrame(head, maxFrame)
		if err != nil {
			return nil, err
		}
		whole := make([]byte, size)
		if _, err := io.ReadFull(r, whole); err != nil {
			return nil, err
		}
		switch f, _, err := codec091.ParseFrame(whole, maxFrame); {
		case err != nil || f.Type == want:
			return f.Payload, err
		case f.Type != codec091.FrameHeartbeat:
			return nil, fmt.Errorf("a frame has the type %d, not %d", f.Type, want)
		}
	}
}

func (r *reader) event() (e Event, err error) {
	payload, err := r.frame(codec091.FrameMethod)
	if err == nil {
		e.Method, err = codec091.ParseMethod(payload)
	}
	if err != nil || e.Method.ID() != codec091.IDBasicDeliver && e.Method.ID() != codec091.IDBasicGetOK {
		return e, err
	}
	if payload, err = r.frame(codec091.FrameHeader); err != nil {
		return e, err
	}
	var size uint64
	if size, e.Properties, err = codec091.ParseContentHeader(payload); size > maxBody {
		return e, fmt.Errorf("a message is %d bytes, and the limit is %d", size, maxBody)
	}
	for e.Body = make([]byte, 0, size); err == nil && uint64(len(e.Body)) < size; {
		payload, err = r.frame(codec091.FrameBody)
		e.Body = append(e.Body, payload...)
	}
	return e, err
}
