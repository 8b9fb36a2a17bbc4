package test

import (
	"bufio"
	"encoding/binary"
	"io"
	"net"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
)

// A raw10 client sends exactly the AMQP 1.0 frames that a test tells it to. It
// has one session, on channel 0.
type raw10 struct {
	t         *testing.T
	socket    net.Conn
	reader    *bufio.Reader
	container string
	// maxFrame is the largest frame that the broker may send.
	maxFrame uint32
	// window is the incoming window that flows announce.
	window uint32
	// nextIn and nextOut are the session's transfer ids.
	nextIn, nextOut uint32
	payload         []byte
}

func dialRaw10(t *testing.T, e *harness.Endpoint) *raw10 {
	socket := e.DialTCP(t)
	return &raw10{t: t, socket: socket, reader: bufio.NewReader(socket), container: harness.Name(t), maxFrame: 1 << 20, window: 1 << 20}
}

// openRaw10 returns a client whose session has begun.
func openRaw10(t *testing.T, e *harness.Endpoint) *raw10 {
	t.Helper()
	r := dialRaw10(t, e)
	r.start()
	return r
}

// reconnect opens another connection for the same container.
func (r *raw10) reconnect(e *harness.Endpoint) *raw10 {
	r.t.Helper()
	next := dialRaw10(r.t, e)
	next.container = r.container
	next.start()
	return next
}

func (r *raw10) start() {
	r.t.Helper()
	r.greet(codec10.HeaderAMQP)
	r.send(&codec10.Open{ContainerID: r.container, MaxFrameSize: codec10.Some(r.maxFrame)})
	expect10[codec10.Open](r)
	r.begin()
}

func (r *raw10) begin() {
	r.t.Helper()
	r.send(&codec10.Begin{NextOutgoingID: r.nextOut, IncomingWindow: r.window, OutgoingWindow: 1 << 20})
	r.nextIn = expect10[codec10.Begin](r).NextOutgoingID
}

func (r *raw10) write(b []byte) {
	r.t.Helper()
	_, err := r.socket.Write(b)
	harness.Check(r.t, err)
}

func (r *raw10) read(n int) []byte {
	r.t.Helper()
	b := make([]byte, n)
	_, err := io.ReadFull(r.reader, b)
	harness.Check(r.t, err)
	return b
}

func (r *raw10) greet(header string) {
	r.t.Helper()
	r.write([]byte(header))
	equal10(r.t, string(r.read(8)), header)
}

func frames10(bodies ...codec10.Composite) (b []byte) {
	for _, body := range bodies {
		b = codec10.AppendFrame(b, 0, body, nil)
	}
	return b
}

// send writes frames in one piece.
func (r *raw10) send(bodies ...codec10.Composite) {
	r.t.Helper()
	r.write(frames10(bodies...))
}

func (r *raw10) transfer(t codec10.Transfer, payload []byte) {
	r.t.Helper()
	r.nextOut++
	r.write(codec10.AppendFrame(nil, 0, &t, payload))
}

func delivery10(id uint32) codec10.Transfer {
	return codec10.Transfer{DeliveryID: codec10.Some(id), DeliveryTag: binary.BigEndian.AppendUint32(nil, id)}
}

func data10(body string) []byte { return codec10.AppendData(nil, []byte(body)) }

func (r *raw10) frame() codec10.Frame {
	r.t.Helper()
	head := r.read(8)
	_, size, err := codec10.ParseFrame(head, r.maxFrame)
	harness.Check(r.t, err)
	f, _, err := codec10.ParseFrame(slices.Concat(head, r.read(size-8)), r.maxFrame)
	harness.Check(r.t, err)
	return f
}

// next returns the next frame that is not a keep-alive.
func (r *raw10) next() codec10.Composite {
	r.t.Helper()
	f := r.frame()
	for len(f.Body) == 0 {
		f = r.frame()
	}
	body, payload, err := new(codec10.Decoder).Decode(f.Body)
	harness.Check(r.t, err)
	if _, ok := body.(*codec10.Transfer); ok {
		r.nextIn++
	}
	r.payload = payload
	return body
}

func expect10[T any](r *raw10) *T {
	r.t.Helper()
	body := r.next()
	got, ok := any(body).(*T)
	if !ok {
		r.t.Fatalf("got %T %+v, want %T", body, body, got)
	}
	return got
}

func (r *raw10) expectEOF() {
	r.t.Helper()
	rest, err := io.ReadAll(r.reader)
	harness.Check(r.t, err)
	equal10(r.t, string(rest), "")
}

func terminus10(address string) codec10.Terminus {
	return codec10.Terminus{Address: codec10.Some(address)}
}

func senderAttach10(address string) *codec10.Attach {
	return &codec10.Attach{
		Name: "out", SendSettleMode: codec10.SendMixed, InitialDeliveryCount: codec10.Some[uint32](0),
		Source: &codec10.Source{}, Target: &codec10.Target{Terminus: terminus10(address)},
	}
}

func receiverAttach10(address string) *codec10.Attach {
	return &codec10.Attach{
		Name: "in", Role: codec10.RoleReceiver,
		Source: &codec10.Source{Terminus: terminus10(address)}, Target: &codec10.Target{},
	}
}

// attach requires that the link is accepted and, if it sends, given credit.
func (r *raw10) attach(a *codec10.Attach) *codec10.Attach {
	r.t.Helper()
	r.send(a)
	answer := expect10[codec10.Attach](r)
	if answer.Source == nil || answer.Target == nil {
		r.t.Fatalf("the link was refused: %v", expect10[codec10.Detach](r).Error)
	}
	if a.Role == codec10.RoleSender {
		f := expect10[codec10.Flow](r)
		equal10(r.t, []any{f.DeliveryCount, f.LinkCredit.Value > 0}, []any{a.InitialDeliveryCount, true})
	}
	return answer
}

func (r *raw10) sessionFlow() *codec10.Flow {
	return &codec10.Flow{NextIncomingID: codec10.Some(r.nextIn), IncomingWindow: r.window, NextOutgoingID: r.nextOut, OutgoingWindow: 1 << 20}
}

func (r *raw10) linkFlow(handle, count, credit uint32) *codec10.Flow {
	f := r.sessionFlow()
	f.Handle, f.DeliveryCount, f.LinkCredit = codec10.Some(handle), codec10.Some(count), codec10.Some(credit)
	return f
}

// echo requires that the answer to f comes before any other frame.
func (r *raw10) echo(f *codec10.Flow) *codec10.Flow {
	r.t.Helper()
	f.Echo = true
	r.send(f)
	return expect10[codec10.Flow](r)
}

// body10 returns the data sections of an encoded message.
func body10(t *testing.T, encoded []byte) string {
	t.Helper()
	var s codec10.Sections
	harness.Check(t, s.Parse(encoded))
	return string(slices.Concat(slices.Collect(s.BodyParts())...))
}

// receive requires a delivery of one frame with that body, and returns its id.
func (r *raw10) receive(body string) uint32 {
	r.t.Helper()
	id := expect10[codec10.Transfer](r).DeliveryID.Value
	equal10(r.t, body10(r.t, r.payload), body)
	return id
}

// outcomes requires that the ids from first to last get that outcome, settled and in order.
func (r *raw10) outcomes(first, last uint32, kind codec10.Descriptor) {
	r.t.Helper()
	for first != last+1 {
		d := expect10[codec10.Disposition](r)
		equal10(r.t, []any{d.Role, d.First, d.Settled, d.State.Kind}, []any{codec10.RoleReceiver, first, true, kind})
		first = d.Last.Or(d.First) + 1
	}
}

func equal10(t *testing.T, got, want any) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got  %+v\nwant %+v", got, want)
	}
}

func wantError10(t *testing.T, err *codec10.Error, condition codec10.Symbol, text string) {
	t.Helper()
	if err == nil || err.Condition != condition || !strings.Contains(err.Description, text) {
		t.Fatalf("got error %v, want %s with %q", err, condition, text)
	}
}
