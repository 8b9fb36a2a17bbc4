package test

import (
	"bytes"
	"errors"
	"io"
	"net"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
	"github.com/tandemq/tandemq/test/internal/harness"
)

// raw091 is a client that sends exactly the frames it is told to.
type raw091 struct {
	t        *testing.T
	socket   net.Conn
	unread   []byte
	frameMax int
}

// greet091 sends the protocol header, and returns the broker's answer.
func greet091(t *testing.T, e *harness.Endpoint) (*raw091, *codec091.ConnectionStart) {
	t.Helper()
	r := &raw091{t: t, socket: e.DialTCP(t), frameMax: codec091.MinFrameMax}
	r.write([]byte(protocol.Header091))
	return r, expect091[*codec091.ConnectionStart](r)
}

func login091(client message.Table) []byte {
	return on091(0, &codec091.ConnectionStartOK{ClientProperties: client, Mechanism: "PLAIN", Response: "\x00guest\x00guest"})
}

// open091 opens a connection with the smallest frame size, and its channel 1.
func open091(t *testing.T, e *harness.Endpoint) *raw091 {
	t.Helper()
	return tuned091(t, e, codec091.ConnectionTuneOK{ChannelMax: 8, FrameMax: codec091.MinFrameMax})
}

func tuned091(t *testing.T, e *harness.Endpoint, tune codec091.ConnectionTuneOK) *raw091 {
	t.Helper()
	r, _ := greet091(t, e)
	r.write(login091(nil), on091(0, &tune, &codec091.ConnectionOpen{VirtualHost: "/"}), on091(1, &codec091.ChannelOpen{}))
	expect091[*codec091.ConnectionTune](r)
	r.expect(&codec091.ConnectionOpenOK{}, &codec091.ChannelOpenOK{})
	return r
}

// on091 encodes methods for a channel.
func on091(channel uint16, methods ...codec091.Method) (wire []byte) {
	for _, m := range methods {
		wire = codec091.AppendMethod(wire, channel, m)
	}
	return wire
}

// publish091 encodes a whole message for channel 1.
func publish091(m codec091.BasicPublish, p codec091.Properties, body string) []byte {
	return codec091.AppendContent(on091(1, &m), 1, p.Append(nil), []byte(body), codec091.MinFrameMax)
}

func enqueue091(queue, body string) []byte {
	return publish091(codec091.BasicPublish{RoutingKey: queue}, codec091.Properties{}, body)
}

func (r *raw091) write(pieces ...[]byte) {
	r.t.Helper()
	_, err := r.socket.Write(slices.Concat(pieces...))
	harness.Check(r.t, err)
}

func (r *raw091) send(methods ...codec091.Method) {
	r.t.Helper()
	r.write(on091(1, methods...))
}

// queue declares an exclusive queue.
func (r *raw091) queue() string {
	r.t.Helper()
	r.send(&codec091.QueueDeclare{Exclusive: true})
	return expect091[*codec091.QueueDeclareOK](r).Queue
}

func (r *raw091) frame() codec091.Frame {
	r.t.Helper()
	for {
		f, size, err := codec091.ParseFrame(r.unread, r.frameMax-codec091.FrameOverhead) // with no tolerance
		harness.Check(r.t, err)
		if size <= len(r.unread) {
			r.unread = r.unread[size:]
			return f
		}
		more := make([]byte, size-len(r.unread))
		_, err = io.ReadFull(r.socket, more)
		harness.Check(r.t, err)
		r.unread = append(r.unread, more...)
	}
}

func (r *raw091) method() codec091.Method {
	r.t.Helper()
	f := r.frame()
	for f.Type == codec091.FrameHeartbeat {
		f = r.frame()
	}
	m, err := codec091.ParseMethod(f.Payload)
	harness.Check(r.t, err)
	return m
}

// content reads what follows a method that carries a message.
func (r *raw091) content() (properties []byte, body string) {
	r.t.Helper()
	size, properties, err := codec091.ParseContentHeader(r.frame().Payload)
	harness.Check(r.t, err)
	for uint64(len(body)) < size {
		body += string(r.frame().Payload)
	}
	return bytes.Clone(properties), body
}

func expect091[M codec091.Method](r *raw091) M {
	r.t.Helper()
	got := r.method()
	m, ok := got.(M)
	if !ok {
		r.t.Fatalf("got %v %+v, want %T", got.ID(), got, m)
	}
	return m
}

// expect reads exactly these methods, and skips the content of those that have some.
func (r *raw091) expect(methods ...codec091.Method) {
	r.t.Helper()
	for _, want := range methods {
		if got := r.method(); !reflect.DeepEqual(got, want) {
			r.t.Fatalf("got %v %+v, want %v %+v", got.ID(), got, want.ID(), want)
		}
		switch want.(type) {
		case *codec091.BasicDeliver, *codec091.BasicGetOK, *codec091.BasicReturn:
			r.content()
		}
	}
}

// expectQuiet shows by a round trip that the broker has nothing else to send.
func (r *raw091) expectQuiet() {
	r.t.Helper()
	for range 2 { // deliveries may follow the answer to a command of the same batch
		r.send(&codec091.AccessRequest{})
		r.expect(&codec091.AccessRequestOK{Ticket: 1})
	}
}

// expectEnd reads the broker's connection.close, and sees the socket close.
func (r *raw091) expectEnd(code codec091.ReplyCode, text string) {
	r.t.Helper()
	if m := expect091[*codec091.ConnectionClose](r); m.Code != code || !strings.Contains(m.Text, text) {
		r.t.Fatalf("closed with %d %q, want %d %q", m.Code, m.Text, code, text)
	}
	r.write(on091(0, &codec091.ConnectionCloseOK{}))
	r.expectEOF()
}

func (r *raw091) expectEOF() {
	r.t.Helper()
	if n, err := r.socket.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		r.t.Fatalf("read %d bytes and %v, want the end of the stream", n, err)
	}
}
