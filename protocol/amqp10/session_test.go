package amqp10

import (
	"io"
	"maps"
	"math"
	"math/rand/v2"
	"net"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// The handles of a rig's links, and their channels in the core.
const (
	publishing, consuming               = 0, 1
	publishingChannel, consumingChannel = 1, 2
)

// A rig is an open connection with one link each way, and no socket or core.
type rig struct {
	*connection
	s        *session
	delivery command.Effect
}

func newRig() *rig {
	return rigOn(&protocol.Conn{Config: &protocol.Config{Limits: protocol.DefaultLimits()}})
}

func rigOn(conn *protocol.Conn) *rig {
	c := New(conn).(*connection)
	c.phase, c.frameSize, c.out, c.openSent = running, 1<<16, &conn.Out, true
	queue := codec10.Terminus{Address: codec10.Some("/queues/q")}
	r := &rig{connection: c}
	r.input(&codec10.Begin{IncomingWindow: math.MaxInt32})
	r.input(&codec10.Attach{Handle: publishing, Target: &codec10.Target{Terminus: queue}})
	r.input(&codec10.Attach{Handle: consuming, Role: codec10.RoleReceiver, Source: &codec10.Source{Terminus: queue}})
	for channel := range c.links {
		c.Perform(&command.Effect{Kind: command.Replied, Channel: channel, Reply: &command.Reply{Ref: refAttach}})
	}
	header := codec10.Append(nil, &codec10.Header{Durable: true})
	r.s, r.delivery = c.sessions[0], command.Effect{Kind: command.Delivered, Channel: consumingChannel, Message: &message.Message{
		Format: message.AMQP10, RoutingKey: "q", Split: uint32(len(header)), Data: codec10.AppendData(header, make([]byte, 64)),
	}}
	return r
}

func (r *rig) input(body codec10.Composite) { r.Input(codec10.AppendFrame(nil, 0, body, nil)) }

// deliver leaves only the frames of one more delivery in the output.
func (r *rig) deliver() {
	r.conn.Out = r.conn.Out[:0]
	r.delivery.Tag++
	r.Perform(&r.delivery)
}

func (r *rig) publishFrame() []byte {
	t := codec10.Transfer{Handle: publishing, DeliveryID: codec10.Some[uint32](1000), DeliveryTag: []byte("tag")}
	return codec10.AppendFrame(nil, 0, &t, r.delivery.Message.Data)
}

// A client would need four billion deliveries to see this.
func TestOutgoingSerialNumbersWrap(t *testing.T) {
	const start = math.MaxUint32 - 1
	r := newRig()
	r.s.nextOutgoingID, r.s.nextDeliveryID = start, start
	r.input(&codec10.Flow{NextIncomingID: codec10.Some[uint32](start), IncomingWindow: 4})
	var ids []uint32
	for range 5 {
		r.deliver()
		if frame, _, _ := codec10.ParseFrame(r.conn.Out, 1<<16); frame.Body != nil {
			var transfer codec10.Transfer
			if _, err := codec10.Decode(frame.Body, &transfer); err != nil {
				t.Fatal(err)
			}
			ids = append(ids, transfer.DeliveryID.Value)
		}
	}
	if want := []uint32{start, start + 1, 0, 1}; !slices.Equal(ids, want) {
		t.Fatalf("sent the ids %v, want %v", ids, want)
	}
	r.input(&codec10.Flow{NextIncomingID: codec10.Some[uint32](start + 1), IncomingWindow: 6})
	if r.s.peerWindow != 2 || len(r.s.backlog.turns) != 0 {
		t.Fatalf("the window is %d with %d waiting, want 2 with none", r.s.peerWindow, len(r.s.backlog.turns))
	}
	r.input(&codec10.Disposition{Role: true, First: start + 1, Last: codec10.Some[uint32](1), Settled: true})
	if settle := r.s.links[consuming].role.(*outbound).last; settle.First != 2 || settle.Last != 4 {
		t.Fatalf("settled the tags %d to %d, want 2 to 4", settle.First, settle.Last)
	}
}

// frames takes the frames that have been written.
func (r *rig) frames(t *testing.T) []codec10.Composite {
	t.Helper()
	defer func() { r.conn.Out = nil }()
	return decodeFrames(t, r.conn.Out)
}

func decodeFrames(t *testing.T, rest []byte) (bodies []codec10.Composite) {
	t.Helper()
	for len(rest) > 0 {
		frame, size, _ := codec10.ParseFrame(rest, 1<<16)
		body, _, err := new(codec10.Decoder).Decode(frame.Body)
		if err != nil {
			t.Fatal(err)
		}
		bodies, rest = append(bodies, body), rest[size:]
	}
	return bodies
}

func TestAlarmTakesCreditFromPublishersOnly(t *testing.T) {
	r := newRig()
	wantCredit := func(want uint32) {
		t.Helper()
		frames := r.frames(t)
		if f, ok := frames[0].(*codec10.Flow); len(frames) != 1 || !ok || f.Handle.Value != publishing || f.LinkCredit != codec10.Some(want) {
			t.Fatalf("sent %d frames from %+v, want one flow with credit %d", len(frames), frames[0], want)
		}
	}
	r.frames(t)
	r.Perform(&command.Effect{Kind: command.Blocked, Reply: &command.Reply{Name: "low on disk"}})
	wantCredit(0)
	r.deliver()
	if len(r.frames(t)) != 1 {
		t.Fatal("a consumer got nothing during an alarm")
	}
	frame, taken := r.publishFrame(), 0
	for taken < 1<<20 && r.Input(frame) > 0 {
		taken++
	}
	if want := (maxInFlight+r.limits.MessageSize)/(messageOverhead+r.delivery.Message.Size()) + 1; taken != want {
		t.Fatalf("took %d messages without credit, want %d", taken, want)
	}
	r.frames(t)
	r.Perform(&command.Effect{Kind: command.Blocked, Reply: &command.Reply{}})
	wantCredit(linkCredit)
	if r.Input(frame) == 0 {
		t.Fatal("input is held after the alarm")
	}
}

// sentFor returns the frames that effects cause. Errors need a socket, to be logged and to close.
func sentFor(t *testing.T, effects ...command.Effect) []codec10.Composite {
	t.Helper()
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	config := &protocol.Config{Limits: protocol.DefaultLimits(), AMQP10: func(conn *protocol.Conn) protocol.Handler {
		r := rigOn(conn)
		conn.Out = nil
		for _, e := range effects {
			r.Perform(&e)
		}
		return r.connection
	}}
	defer protocol.Serve(config, socket).Close("the test is over")
	client, err := net.Dial("tcp", socket.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()
	_ = client.SetDeadline(time.Now().Add(time.Minute))
	_, _ = io.WriteString(client, codec10.HeaderAMQP)
	sent, err := io.ReadAll(client)
	if err != nil {
		t.Fatal(err)
	}
	return decodeFrames(t, sent)
}

func TestRefusalsEndTheirOwnLevel(t *testing.T) {
	reply := func(code command.Code) *command.Reply { return &command.Reply{Err: &command.Error{Code: code}} }
	got := sentFor(t,
		command.Effect{Kind: command.Confirmed, Channel: publishingChannel, Verdict: command.Refused, Tag: tagUnsettled, Reply: reply(command.AccessRefused)},
		command.Effect{Kind: command.Failed, Channel: consumingChannel, Reply: reply(command.AccessRefused)},
		command.Effect{Kind: command.Replied, Channel: consumingChannel, Reply: &command.Reply{Ref: refClose}},
		command.Effect{Kind: command.Failed, Reply: reply(command.Forced)},
	)
	refused := &codec10.Error{Condition: codec10.UnauthorizedAccess}
	want := []codec10.Composite{
		&codec10.Disposition{Role: true, Settled: true, State: codec10.State{Kind: codec10.DescRejected, Error: refused}},
		&codec10.Detach{Handle: consuming, Closed: true, Error: refused},
		&codec10.Close{Error: &codec10.Error{Condition: codec10.ConnectionForced}},
	}
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("sent %+v, want %+v", got, want)
	}
}

func TestLedgerAgreesWithAMap(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var l ledger
	model, link := map[int64]bool{}, &outbound{}
	for id := range int64(3000) {
		l.add(entry{id: id, link: link, tag: uint64(id)})
		model[id] = true
		first := id - random.Int64N(30)
		last := first + random.Int64N(4)
		var got []int64
		l.removeIf(first, last, func(e *entry) bool {
			got = append(got, int64(e.tag))
			return true
		})
		want := slices.DeleteFunc(slices.Sorted(maps.Keys(model)), func(id int64) bool { return id < first || id > last })
		for _, id := range want {
			delete(model, id)
		}
		if !slices.Equal(got, want) || len(l.entries) > 2*len(model) {
			t.Fatalf("removed %v, want %v; %d entries hold %d ids", got, want, len(l.entries), len(model))
		}
	}
}

func TestAllocationsPerMessage(t *testing.T) {
	r := newRig()
	frame := r.publishFrame()
	if n := testing.AllocsPerRun(1000, func() { r.Input(frame) }); n != 2 {
		t.Errorf("a publish allocates %v times, want 2: the data and the command", n)
	}
	if n := testing.AllocsPerRun(1000, r.deliver); n != 0 {
		t.Errorf("a delivery allocates %v times", n)
	}
	r.delivery.Redelivered = true
	if n := testing.AllocsPerRun(1000, r.deliver); n != 0 {
		t.Errorf("a redelivery allocates %v times", n)
	}
}

// benchmark renews the rig now and then, since nothing takes its commands.
func benchmark(b *testing.B, step func(*rig)) {
	b.ReportAllocs()
	var r *rig
	for i := 0; b.Loop(); i++ {
		if i%4096 == 0 {
			r = newRig()
		}
		step(r)
	}
}

func BenchmarkPublish(b *testing.B) {
	frame := newRig().publishFrame()
	benchmark(b, func(r *rig) { r.Input(frame) })
}

func BenchmarkDeliver(b *testing.B) { benchmark(b, (*rig).deliver) }
