// Package raw10 is an AMQP 1.0 client for tests that must choose every frame.
package raw10

import (
	"bufio"
	"encoding/binary"
	"io"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
)

// A Client sends exactly the AMQP 1.0 frames that a test tells it to. It
// has one session, on channel 0.
type Client struct {
	T         *testing.T
	Socket    net.Conn
	Reader    *bufio.Reader
	Container string
	// MaxFrame is the largest frame that the broker may send.
	MaxFrame uint32
	// Window is the incoming window that flows announce.
	Window uint32
	// NextIn and NextOut are the session's transfer ids.
	NextIn, NextOut uint32
	// Payload followed the performative that Next last returned.
	Payload []byte
}

// Dial opens a socket, and sends nothing.
func Dial(t *testing.T, e *harness.Endpoint) *Client {
	socket := e.DialTCP(t)
	return &Client{T: t, Socket: socket, Reader: bufio.NewReader(socket), Container: harness.Name(t), MaxFrame: 1 << 20, Window: 1 << 20}
}

// Open returns a client whose session has begun.
func Open(t *testing.T, e *harness.Endpoint) *Client {
	t.Helper()
	r := Dial(t, e)
	r.Start()
	return r
}

// Reconnect opens another connection for the same container.
func (r *Client) Reconnect(e *harness.Endpoint) *Client {
	r.T.Helper()
	next := Dial(r.T, e)
	next.Container = r.Container
	next.Start()
	return next
}

// Start opens the connection without SASL, and begins the session.
func (r *Client) Start() {
	r.T.Helper()
	r.Greet(codec10.HeaderAMQP)
	r.Send(&codec10.Open{ContainerID: r.Container, MaxFrameSize: codec10.Some(r.MaxFrame)})
	Expect[codec10.Open](r)
	r.Begin()
}

// Begin begins the session.
func (r *Client) Begin() {
	r.T.Helper()
	r.Send(&codec10.Begin{NextOutgoingID: r.NextOut, IncomingWindow: r.Window, OutgoingWindow: 1 << 20})
	r.NextIn = Expect[codec10.Begin](r).NextOutgoingID
}

func (r *Client) Write(b []byte) {
	r.T.Helper()
	_, err := r.Socket.Write(b)
	harness.Check(r.T, err)
}

func (r *Client) Read(n int) []byte {
	r.T.Helper()
	b := make([]byte, n)
	_, err := io.ReadFull(r.Reader, b)
	harness.Check(r.T, err)
	return b
}

// Greet sends a protocol header, and requires the same in answer.
func (r *Client) Greet(header string) {
	r.T.Helper()
	r.Write([]byte(header))
	harness.Equal(r.T, string(r.Read(8)), header)
}

// Frames encodes frames for channel 0.
func Frames(bodies ...codec10.Composite) (b []byte) {
	for _, body := range bodies {
		b = codec10.AppendFrame(b, 0, body, nil)
	}
	return b
}

// Send writes frames in one piece.
func (r *Client) Send(bodies ...codec10.Composite) {
	r.T.Helper()
	r.Write(Frames(bodies...))
}

// Transfer sends one transfer frame.
func (r *Client) Transfer(t codec10.Transfer, payload []byte) {
	r.T.Helper()
	r.NextOut++
	r.Write(codec10.AppendFrame(nil, 0, &t, payload))
}

// Delivery returns a transfer whose tag is made from its id.
func Delivery(id uint32) codec10.Transfer {
	return codec10.Transfer{DeliveryID: codec10.Some(id), DeliveryTag: binary.BigEndian.AppendUint32(nil, id)}
}

// Data encodes a data section.
func Data(body string) []byte { return codec10.AppendData(nil, []byte(body)) }

// Frame reads the next frame.
func (r *Client) Frame() codec10.Frame {
	r.T.Helper()
	head := r.Read(8)
	_, size, err := codec10.ParseFrame(head, r.MaxFrame)
	harness.Check(r.T, err)
	f, _, err := codec10.ParseFrame(slices.Concat(head, r.Read(size-8)), r.MaxFrame)
	harness.Check(r.T, err)
	return f
}

// Next returns the next frame that is not a keep-alive.
func (r *Client) Next() codec10.Composite {
	r.T.Helper()
	f := r.Frame()
	for len(f.Body) == 0 {
		f = r.Frame()
	}
	body, payload, err := new(codec10.Decoder).Decode(f.Body)
	harness.Check(r.T, err)
	if _, ok := body.(*codec10.Transfer); ok {
		r.NextIn++
	}
	r.Payload = payload
	return body
}

// Expect requires the next frame to be a T.
func Expect[T any](r *Client) *T {
	r.T.Helper()
	body := r.Next()
	got, ok := any(body).(*T)
	if !ok {
		r.T.Fatalf("got %T %+v, want %T", body, body, got)
	}
	return got
}

// ExpectEOF requires that the broker closes the socket, with nothing more to say.
func (r *Client) ExpectEOF() {
	r.T.Helper()
	rest, err := io.ReadAll(r.Reader)
	harness.Check(r.T, err)
	harness.Equal(r.T, string(rest), "")
}

// WantError requires an error with that condition, whose description holds text.
func WantError(t *testing.T, err *codec10.Error, condition codec10.Symbol, text string) {
	t.Helper()
	if err == nil || err.Condition != condition || !strings.Contains(err.Description, text) {
		t.Fatalf("got error %v, want %s with %q", err, condition, text)
	}
}

func (r *Client) HangUp() {
	r.T.Helper()
	r.Send(&codec10.Close{})
	harness.Equal[any](r.T, r.Next(), &codec10.Close{})
}

// SASL exchanges the SASL headers, checks the mechanisms on offer, and sends init.
func (r *Client) SASL(init *codec10.SASLInit) {
	r.T.Helper()
	r.Greet(codec10.HeaderSASL)
	harness.Equal(r.T, Expect[codec10.SASLMechanisms](r).Mechanisms, []codec10.Symbol{"PLAIN", "AMQPLAIN", "SCRAM-SHA-256", "SCRAM-SHA-1", "ANONYMOUS"})
	r.Write(codec10.AppendSASLFrame(nil, init))
}
