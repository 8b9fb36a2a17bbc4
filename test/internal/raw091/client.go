// Package raw091 is an AMQP 0-9-1 client for tests that must choose every frame.
package raw091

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

// A Client sends exactly the frames it is told to.
type Client struct {
	t        *testing.T
	Socket   net.Conn
	unread   []byte
	frameMax int
}

// Greet sends the protocol header, and returns the broker's answer.
func Greet(t *testing.T, e *harness.Endpoint) (*Client, *codec091.ConnectionStart) {
	t.Helper()
	r := &Client{t: t, Socket: e.DialTCP(t), frameMax: codec091.MinFrameMax}
	r.Write([]byte(protocol.Header091))
	return r, Expect[*codec091.ConnectionStart](r)
}

// Login encodes the login of guest, with those client properties.
func Login(client message.Table) []byte {
	return On(0, &codec091.ConnectionStartOK{ClientProperties: client, Mechanism: "PLAIN", Response: "\x00guest\x00guest"})
}

// Open opens a connection with the smallest frame size, and its channel 1.
func Open(t *testing.T, e *harness.Endpoint) *Client {
	t.Helper()
	return OpenTuned(t, e, codec091.ConnectionTuneOK{ChannelMax: 8, FrameMax: codec091.MinFrameMax})
}

// OpenTuned is Open with the limits that the client answers.
func OpenTuned(t *testing.T, e *harness.Endpoint, tune codec091.ConnectionTuneOK) *Client {
	t.Helper()
	r, _ := Greet(t, e)
	r.Write(Login(nil), On(0, &tune, &codec091.ConnectionOpen{VirtualHost: "/"}), On(1, &codec091.ChannelOpen{}))
	Expect[*codec091.ConnectionTune](r)
	r.Expect(&codec091.ConnectionOpenOK{}, &codec091.ChannelOpenOK{})
	return r
}

// On encodes methods for a channel.
func On(channel uint16, methods ...codec091.Method) (wire []byte) {
	for _, m := range methods {
		wire = codec091.AppendMethod(wire, channel, m)
	}
	return wire
}

// Publish encodes a whole message for channel 1.
func Publish(m codec091.BasicPublish, p codec091.Properties, body string) []byte {
	return codec091.AppendContent(On(1, &m), 1, p.Append(nil), []byte(body), codec091.MinFrameMax)
}

// Enqueue encodes a message to a queue, for channel 1.
func Enqueue(queue, body string) []byte {
	return Publish(codec091.BasicPublish{RoutingKey: queue}, codec091.Properties{}, body)
}

// Write sends the pieces in one write.
func (r *Client) Write(pieces ...[]byte) {
	r.t.Helper()
	_, err := r.Socket.Write(slices.Concat(pieces...))
	harness.Check(r.t, err)
}

// Send writes methods on channel 1.
func (r *Client) Send(methods ...codec091.Method) {
	r.t.Helper()
	r.Write(On(1, methods...))
}

// Queue declares an exclusive queue.
func (r *Client) Queue() string {
	r.t.Helper()
	r.Send(&codec091.QueueDeclare{Exclusive: true})
	return Expect[*codec091.QueueDeclareOK](r).Queue
}

// Frame reads the next frame.
func (r *Client) Frame() codec091.Frame {
	r.t.Helper()
	for {
		f, size, err := codec091.ParseFrame(r.unread, r.frameMax-codec091.FrameOverhead) // with no tolerance
		harness.Check(r.t, err)
		if size <= len(r.unread) {
			r.unread = r.unread[size:]
			return f
		}
		more := make([]byte, size-len(r.unread))
		_, err = io.ReadFull(r.Socket, more)
		harness.Check(r.t, err)
		r.unread = append(r.unread, more...)
	}
}

// Method reads the next method, past any heartbeats.
func (r *Client) Method() codec091.Method {
	r.t.Helper()
	f := r.Frame()
	for f.Type == codec091.FrameHeartbeat {
		f = r.Frame()
	}
	m, err := codec091.ParseMethod(f.Payload)
	harness.Check(r.t, err)
	return m
}

// Content reads what follows a method that carries a message.
func (r *Client) Content() (properties []byte, body string) {
	r.t.Helper()
	size, properties, err := codec091.ParseContentHeader(r.Frame().Payload)
	harness.Check(r.t, err)
	for uint64(len(body)) < size {
		body += string(r.Frame().Payload)
	}
	return bytes.Clone(properties), body
}

// Expect requires the next method to be an M.
func Expect[M codec091.Method](r *Client) M {
	r.t.Helper()
	got := r.Method()
	m, ok := got.(M)
	if !ok {
		r.t.Fatalf("got %v %+v, want %T", got.ID(), got, m)
	}
	return m
}

// Expect reads exactly these methods, and skips the content of those that have some.
func (r *Client) Expect(methods ...codec091.Method) {
	r.t.Helper()
	for _, want := range methods {
		if got := r.Method(); !reflect.DeepEqual(got, want) {
			r.t.Fatalf("got %v %+v, want %v %+v", got.ID(), got, want.ID(), want)
		}
		switch want.(type) {
		case *codec091.BasicDeliver, *codec091.BasicGetOK, *codec091.BasicReturn:
			r.Content()
		}
	}
}

// ExpectQuiet shows by a round trip that the broker has nothing else to send.
func (r *Client) ExpectQuiet() {
	r.t.Helper()
	for range 2 { // deliveries may follow the answer to a command of the same batch
		r.Send(&codec091.AccessRequest{})
		r.Expect(&codec091.AccessRequestOK{Ticket: 1})
	}
}

// ExpectEnd reads the broker's connection.close, and sees the socket close.
func (r *Client) ExpectEnd(code codec091.ReplyCode, text string) {
	r.t.Helper()
	if m := Expect[*codec091.ConnectionClose](r); m.Code != code || !strings.Contains(m.Text, text) {
		r.t.Fatalf("closed with %d %q, want %d %q", m.Code, m.Text, code, text)
	}
	r.Write(On(0, &codec091.ConnectionCloseOK{}))
	r.ExpectEOF()
}

// ExpectEOF requires that the broker closes the socket.
func (r *Client) ExpectEOF() {
	r.t.Helper()
	if n, err := r.Socket.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		r.t.Fatalf("read %d bytes and %v, want the end of the stream", n, err)
	}
}

// ExpectDeliveries reads n deliveries, and sees that no more follow.
func (r *Client) ExpectDeliveries(n int) {
	r.t.Helper()
	for range n {
		Expect[*codec091.BasicDeliver](r)
		r.Content()
	}
	r.ExpectQuiet()
}

func (r *Client) QoS(count uint16, global bool) {
	r.t.Helper()
	r.Send(&codec091.BasicQos{PrefetchCount: count, Global: global})
	r.Expect(&codec091.BasicQosOK{})
}
