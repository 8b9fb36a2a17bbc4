package broker_test

import (
	"strconv"
	"testing"

	"github.com/tandemq/tandemq/core/broker"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
)

type applyShape struct {
	name                string
	queues, batch, size int
	// durable messages are also confirmed and acknowledged.
	durable, replicated bool
}

// One operation is a batch of publishes, their deliveries, and their acknowledgements.
// The store's files are in memory, so no figure holds a sync.
func BenchmarkApply(b *testing.B) {
	for _, shape := range []applyShape{
		{name: "transient", queues: 1, batch: 256, size: 16},
		{name: "transient singly", queues: 1, batch: 1, size: 16},
		{name: "durable", queues: 1, batch: 256, size: 1024, durable: true},
		{name: "durable singly", queues: 1, batch: 1, size: 1024, durable: true},
		{name: "replicated", queues: 1, batch: 256, size: 1024, durable: true, replicated: true},
		{name: "fanout to 100", queues: 100, batch: 16, size: 16},
		{name: "durable fanout to 100", queues: 100, batch: 16, size: 1024, durable: true},
	} {
		b.Run(shape.name, shape.run)
	}
}

func (s applyShape) run(b *testing.B) {
	r, on := newRig(b, s.replicated, 0), command.On{Channel: 1}
	r.raise()
	r.Machine = broker.Load(r.store, inspectPlain) // without the rig's counting
	var (
		conn    command.ConnID
		effects []command.Effect
	)
	apply := func(commands ...command.Command) {
		effects = r.Apply(1, command.Batch{Conn: conn, Commands: commands}, effects[:0])
		for last := len(effects) - 1; last >= 0 && effects[last].Reply != nil && len(effects[last].Reply.Rest) > 0; last = len(effects) - 1 {
			rest := append([]command.Command{&command.Resume{}}, effects[last].Reply.Rest...)
			effects = r.Apply(1, command.Batch{Commands: []command.Command{&command.Tick{}}}, effects)
			effects = r.Apply(1, command.Batch{Conn: conn, Commands: rest}, effects)
		}
	}
	apply(&command.Restart{}, &command.NodeUp{})
	conn = r.Incarnation("").Conn(1)
	apply(&command.OpenConnection{VHost: "/", User: "guest"}, &command.OpenChannel{Channel: 1}, &command.Grant{Channel: 1, Bytes: 64 << 20})
	for i := range s.queues {
		name := strconv.Itoa(i)
		apply(&command.DeclareQueue{On: on, Name: name, Durable: true}, &command.Bind{On: on, Source: "amq.fanout", Destination: name},
			&command.Consume{On: on, Queue: name, Consumer: name, NoAck: !s.durable})
	}
	m := plainMessage(nil, s.size)
	m.Durable, m.RoutingKey = s.durable, "0"
	if s.queues > 1 {
		m.Exchange = "amq.fanout"
	}

	commands := make([]command.Command, s.batch)
	var published uint64
	b.ReportAllocs()
	for b.Loop() {
		for i := range commands {
			publish := &command.Publish{On: on, Message: m} // the machine keeps it
			published++
			if s.durable {
				publish.Tag = published
			}
			commands[i] = publish
		}
		apply(commands...)
		delivered, cost, last := 0, 0, uint64(0)
		for i := range effects {
			if e := &effects[i]; e.Kind == command.Delivered {
				delivered, cost, last = delivered+1, cost+e.Cost(), e.Tag
			}
		}
		if delivered != s.batch*s.queues {
			b.Fatalf("got %d deliveries, want %d", delivered, s.batch*s.queues)
		}
		if s.durable {
			r.checkpoint()
			apply(&command.Settle{On: on, First: last - uint64(delivered) + 1, Last: last, Outcome: command.Accept, Strict: true})
		}
		apply(&command.Grant{Channel: 1, Bytes: uint32(cost)})
		r.store.Trim()
	}
	b.ReportMetric(float64(b.Elapsed())/float64(b.N*s.batch*s.queues), "ns/delivery")
}

// A cluster encodes each batch once, and every replica decodes it.
func BenchmarkCommandCodec(b *testing.B) {
	batch := command.Batch{Conn: 1}
	for tag := range uint64(256) {
		batch.Commands = append(batch.Commands, &command.Publish{On: command.On{Channel: 1}, Tag: tag + 1, Message: plainMessage(nil, 64)})
	}
	encoded := codec.Encode(batch.Walk)
	b.Run("encode 256 publishes", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			codec.Encode(batch.Walk)
		}
	})
	b.Run("decode 256 publishes", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			if err := codec.Decode(encoded, new(command.Batch).Walk); err != nil {
				b.Fatal(err)
			}
		}
	})
}
