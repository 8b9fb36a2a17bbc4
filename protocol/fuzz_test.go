package protocol_test

import (
	"bytes"
	"context"
	"net"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/rs/zerolog"

	"github.com/tandemq/tandemq/auth"
	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/broker"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/core/store"
	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/protocol/amqp091"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
	"github.com/tandemq/tandemq/protocol/amqp10"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/protocol/bridge"
	"github.com/tandemq/tandemq/storage"
)

// An instantLog applies each batch to a real machine as it is submitted.
type instantLog struct {
	*commandlog.Switchboard
	machine *broker.Machine
	now     message.Millis
}

func (l *instantLog) Submit(b command.Batch) {
	l.now += 10
	effects := l.machine.Apply(l.now, b, nil)
	if deadline, ok := l.machine.Deadline(); ok && deadline <= l.now {
		effects = l.machine.Apply(l.now, command.Batch{Commands: []command.Command{&command.Tick{}}}, effects)
	}
	l.Dispatch(effects, ^store.Epoch(0))
}

func (*instantLog) Admit(command.ConnID) {}

func (l *instantLog) Query(ctx context.Context, q report.Query) (report.Result, error) {
	return l.QueryLocal(ctx, q)
}

func (l *instantLog) QueryLocal(_ context.Context, q report.Query) (report.Result, error) {
	result, refusal := l.machine.Answer(q)
	if refusal != nil {
		return nil, refusal
	}
	return result, nil
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newInstantLog(t testing.TB) (*instantLog, *storage.Store) {
	st, err := storage.Open(storage.Options{Dir: "/state", FS: vfs.NewMem(), Replicated: true})
	check(t, err)
	t.Cleanup(func() { check(t, st.Close()) })
	log := &instantLog{Switchboard: commandlog.NewSwitchboard(commandlog.NewIntake(0)), machine: broker.Load(st, bridge.Inspect), now: 1 << 40}
	log.Submit(command.Batch{Commands: []command.Command{&command.NodeUp{}}})
	log.Serve(log.machine.Incarnation(""))
	return log, st
}

// A doorman outlasts the brokers, so that guest's password is hashed only once.
type doorman struct {
	logins *auth.Authenticator
	visits int
}

func newDoorman(t testing.TB) *doorman {
	log, _ := newInstantLog(t)
	logins, err := auth.New(auth.Config{ParseAMQPlain: codec091.ParseAMQPlain}, log, zerolog.Nop())
	check(t, err)
	t.Cleanup(logins.Close)
	return &doorman{logins: logins}
}

// converse gives a new broker one client after another, and returns what each was sent.
func (d *doorman) converse(t testing.TB, step int, inputs ...[]byte) (outputs [][]byte) {
	log, st := newInstantLog(t)
	d.visits++ // failed logins from one address would be slowed
	peer := net.IPv4(127, byte(d.visits>>16), byte(d.visits>>8), byte(d.visits))
	limits := protocol.DefaultLimits()
	limits.FrameSize, limits.MessageSize, limits.PendingBytes, limits.TransactionBytes, limits.Unsettled = 4096, 8192, 16384, 16384, 8
	config := &protocol.Config{
		Log: log, Auth: d.logins, Limits: limits, Logger: zerolog.Nop(), Node: "node", Plain: bridge.Plain,
		NewConverter: func() protocol.Converter { return &bridge.Converter{} }, AMQP091: amqp091.New, AMQP10: amqp10.New,
	}
	for _, input := range inputs {
		outputs = append(outputs, protocol.Replay(config, peer, input, step))
	}
	log.machine.Save()
	check(t, st.Sync())
	broker.Load(st, bridge.Inspect)
	return outputs
}

// A dialect is one protocol, as the fuzzer needs it.
type dialect struct {
	// opening leads to an open channel or session. drain goes on to consume from queue q.
	opening, drain []byte
	// decode requires well-formed frames, and returns the number of deliveries.
	decode func(t testing.TB, output []byte) int
}

// fuzz feeds a client's bytes to a connection. What it leaves in the broker then
// goes to a client of the other protocol.
func fuzz(f *testing.F, own, other dialect, headers []string, sessions ...[]byte) {
	d := newDoorman(f)
	for _, session := range sessions {
		if out := d.converse(f, 1, slices.Concat(own.opening, session)); own.decode(f, out[0]) == 0 {
			f.Fatalf("a seed ends before its first delivery: %q", out[0][max(0, len(out[0])-300):])
		}
		f.Add(session, uint8(0), uint8(0))
		f.Add(session, uint8(0), uint8(255))
		f.Add(slices.Concat(own.opening[8:], session), uint8(1), uint8(3))
	}
	f.Fuzz(func(t *testing.T, input []byte, start, pace uint8) {
		opening := own.opening
		if n := int(start) % (len(headers) + 1); n > 0 {
			opening = []byte(headers[n-1])
		}
		out := d.converse(t, 1+int(pace)*int(pace), slices.Concat(opening, input), slices.Concat(other.opening, other.drain))
		own.decode(t, out[0])
		other.decode(t, out[1])
	})
}

func methods(channel uint16, all ...codec091.Method) (wire []byte) {
	for _, m := range all {
		wire = codec091.AppendMethod(wire, channel, m)
	}
	return wire
}

func dialect091() dialect {
	return dialect{
		opening: slices.Concat([]byte(protocol.Header091), methods(0,
			&codec091.ConnectionStartOK{Mechanism: "PLAIN", Response: "\x00guest\x00guest"},
			&codec091.ConnectionTuneOK{}, &codec091.ConnectionOpen{VirtualHost: "/"},
		), methods(1, &codec091.ChannelOpen{})),
		drain: methods(1, &codec091.BasicConsume{Queue: "q", NoAck: true}),
		decode: func(t testing.TB, output []byte) (deliveries int) {
			for len(output) > 0 {
				frame, size, err := codec091.ParseFrame(output, 1<<20)
				check(t, err)
				if size > len(output) {
					t.Fatal("the last frame is cut short")
				}
				output = output[size:]
				switch frame.Type {
				case codec091.FrameMethod:
					_, err = codec091.ParseMethod(frame.Payload)
				case codec091.FrameHeader:
					var p codec091.Properties
					_, properties, err := codec091.ParseContentHeader(frame.Payload)
					check(t, err)
					check(t, p.Parse(properties))
					check(t, p.Headers.Validate())
					deliveries++
				}
				check(t, err)
			}
			return deliveries
		},
	}
}

func Fuzz091Connection(f *testing.F) {
	publish := func(exchange, replyTo string) []byte {
		p := codec091.Properties{
			Flags: codec091.HasHeaders | codec091.HasDeliveryMode | codec091.HasExpiration | codec091.HasReplyTo, DeliveryMode: 2,
			Expiration: []byte("900"), ReplyTo: []byte(replyTo),
			Headers: codec091.AppendFields(nil, message.Table{{Name: "CC", Value: message.Array{"k"}}, {Name: "x-delay", Value: int32(20)}}),
		}
		return codec091.AppendContent(methods(1, &codec091.BasicPublish{Exchange: exchange, RoutingKey: "q", Mandatory: true}), 1, p.Append(nil), []byte("body"), 4096)
	}
	declare := methods(1,
		&codec091.ExchangeDeclare{Exchange: "x", Type: "topic"},
		&codec091.QueueDeclare{Queue: "q", Durable: true, Arguments: message.Table{
			{Name: "x-dead-letter-exchange", Value: "x"}, {Name: "x-max-length", Value: int32(3)}, {Name: "x-max-priority", Value: int8(2)},
		}},
		&codec091.QueueBind{Queue: "q", Exchange: "x", RoutingKey: "#"})
	fuzz(f, dialect091(), dialect10(), []string{protocol.Header091},
		slices.Concat(declare, methods(1, &codec091.ConfirmSelect{}, &codec091.BasicQos{PrefetchCount: 2}, &codec091.BasicConsume{Queue: "q", ConsumerTag: "c"}),
			publish("x", "r"), publish("", "r"), publish("amq.direct", "r"),
			methods(1, &codec091.BasicNack{DeliveryTag: 1}, &codec091.BasicAck{DeliveryTag: 2}, &codec091.BasicRecover{Requeue: true}, &codec091.BasicCancel{ConsumerTag: "c"}, &codec091.ChannelClose{}),
			methods(0, &codec091.ConnectionClose{})),
		slices.Concat(declare, methods(1, &codec091.TxSelect{}), publish("x", "r"), publish("", "r"),
			methods(1, &codec091.TxCommit{}, &codec091.BasicGet{Queue: "q"}, &codec091.BasicReject{DeliveryTag: 1}, &codec091.TxRollback{}, &codec091.QueuePurge{Queue: "q"},
				&codec091.ExchangeBind{Destination: "x", Source: "amq.topic"}, &codec091.QueueDelete{Queue: "q"}, &codec091.ExchangeDelete{Exchange: "x"})),
		slices.Concat(declare, methods(1, &codec091.BasicConsume{Queue: "amq.rabbitmq.reply-to", NoAck: true}), publish("", "amq.rabbitmq.reply-to"),
			methods(2, &codec091.ChannelOpen{}, &codec091.BasicGet{Queue: "q"}, &codec091.QueueDeclare{Exclusive: true}, &codec091.BasicGet{Queue: "none"}, &codec091.ChannelCloseOK{}),
			methods(0, &codec091.ConnectionUpdateSecret{})),
	)
}

func frames(bodies ...codec10.Composite) (wire []byte) {
	for _, body := range bodies {
		wire = codec10.AppendFrame(wire, 0, body, nil)
	}
	return wire
}

func receiver(handle uint32, terminus codec10.Terminus, unsettled ...codec10.Entry) []byte {
	return frames(
		&codec10.Attach{Name: "in", Unsettled: unsettled, Handle: handle, Role: codec10.RoleReceiver, Source: &codec10.Source{Terminus: terminus}, Target: &codec10.Target{}},
		&codec10.Flow{IncomingWindow: 100, Handle: codec10.Some(handle), DeliveryCount: codec10.Some[uint32](0), LinkCredit: codec10.Some[uint32](5)})
}

func dialect10() dialect {
	return dialect{
		opening: slices.Concat([]byte(protocol.Header10), frames(&codec10.Open{ContainerID: "c"}, &codec10.Begin{IncomingWindow: 100})),
		drain:   receiver(0, codec10.Terminus{Address: codec10.Some("q")}),
		decode: func(t testing.TB, output []byte) (deliveries int) {
			for len(output) > 0 {
				if bytes.HasPrefix(output, []byte("AMQP")) {
					output = output[8:]
					continue
				}
				frame, size, err := codec10.ParseFrame(output, 4096)
				check(t, err)
				if size > len(output) {
					t.Fatal("the last frame is cut short")
				}
				output = output[size:]
				if len(frame.Body) > 0 {
					body, _, err := new(codec10.Decoder).Decode(frame.Body)
					check(t, err)
					if _, ok := body.(*codec10.Transfer); ok {
						deliveries++
					}
				}
			}
			return deliveries
		},
	}
}

func Fuzz10Connection(f *testing.F) {
	const (
		header     = "\x00\x53\x70\xc0\x02\x01\x41"
		annotation = "\x00\x53\x72\xc1\x19\x02\xa3\x14x-opt-delivery-delay\x52\x00"
		properties = "\x00\x53\x73\xc0\x09\x04\x43\x40\xa1\x01q\xa1\x01s"
		discharge  = "\x00\x53\x77\x00\x53\x32\xc0\x07\x01\xa0\x04"
		declare    = "\x00\x53\x77\x00\x53\x31\x45"
	)
	body := codec10.AppendData([]byte(header+annotation+properties), []byte("body"))
	transfer := func(handle, id uint32, t codec10.Transfer, payload []byte) []byte {
		t.Handle, t.DeliveryID, t.DeliveryTag = handle, codec10.Some(id), []byte{byte(id)}
		return codec10.AppendFrame(nil, 0, &t, payload)
	}
	sender := func(terminus codec10.Terminus, unsettled ...codec10.Entry) []byte {
		return frames(&codec10.Attach{
			Name: "out", Unsettled: unsettled, SendSettleMode: codec10.SendMixed, ReceiveSettleMode: codec10.ReceiveSecond, InitialDeliveryCount: codec10.Some[uint32](0),
			Source: &codec10.Source{}, Target: &codec10.Target{Terminus: terminus},
		})
	}
	settle := func(id uint32, state codec10.State) []byte {
		return frames(&codec10.Disposition{Role: codec10.RoleReceiver, First: id, Settled: true, State: state})
	}
	keptTerminus := func(address string) codec10.Terminus {
		return codec10.Terminus{Address: codec10.Some(address), Durable: codec10.DurableUnsettledState, ExpiryPolicy: codec10.ExpireNever}
	}
	txn, unsettled := []byte{0, 0, 0, 1}, codec10.Entry{Key: []byte{0}}
	queue, kept := codec10.Terminus{Address: codec10.Some("q")}, keptTerminus("q")
	f.Add(slices.Concat(codec10.AppendSASLFrame(nil, &codec10.SASLInit{Mechanism: "PLAIN", InitialResponse: []byte("\x00guest\x00guest")}), dialect10().opening), uint8(2), uint8(0))
	f.Add(codec10.AppendSASLFrame(nil, &codec10.SASLInit{Mechanism: "SCRAM-SHA-256", InitialResponse: []byte("n,,n=guest,r=nonce")}), uint8(2), uint8(0))
	fuzz(f, dialect10(), dialect091(), []string{protocol.Header10, protocol.HeaderSASL},
		slices.Concat(receiver(1, queue), sender(codec10.Terminus{}),
			transfer(0, 0, codec10.Transfer{More: true}, body[:9]), transfer(0, 0, codec10.Transfer{}, body[9:]), transfer(0, 1, codec10.Transfer{Settled: true}, body),
			settle(0, codec10.State{Kind: codec10.DescModified}), settle(1, codec10.State{Kind: codec10.DescRejected}),
			frames(&codec10.Flow{Handle: codec10.Some[uint32](1), Drain: true, Echo: true}, &codec10.Detach{Handle: 1, Closed: true}, &codec10.End{}, &codec10.Close{})),
		slices.Concat(sender(kept), receiver(1, kept), transfer(0, 0, codec10.Transfer{}, body), frames(&codec10.Detach{}, &codec10.Detach{Handle: 1}),
			sender(kept, unsettled), receiver(1, kept, unsettled), transfer(0, 1, codec10.Transfer{Resume: true}, body)),
		slices.Concat(receiver(1, keptTerminus("/exchanges/amq.topic/k")), sender(codec10.Terminus{Address: codec10.Some("/topic/k")}), transfer(0, 0, codec10.Transfer{}, body),
			frames(&codec10.Attach{Name: "tx", Handle: 2, InitialDeliveryCount: codec10.Some[uint32](0), Source: &codec10.Source{}, Coordinator: &codec10.Coordinator{}}),
			transfer(2, 1, codec10.Transfer{}, []byte(declare)), transfer(0, 2, codec10.Transfer{State: codec10.State{Transactional: true, TxnID: txn}}, body),
			settle(0, codec10.State{Transactional: true, TxnID: txn, Kind: codec10.DescAccepted}), transfer(2, 3, codec10.Transfer{}, slices.Concat([]byte(discharge), txn))),
	)
}
