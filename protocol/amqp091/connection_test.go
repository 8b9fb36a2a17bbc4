package amqp091

import (
	"bytes"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/core/broker"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
)

// batch is how many messages one read or write carries.
const batch = 1000

// openedChannel returns channel 1 of a connection that has no socket and no core.
func openedChannel(limits protocol.Limits) (*connection, *channel) {
	c := New(&protocol.Conn{Config: &protocol.Config{Limits: limits}}).(*connection)
	c.phase, c.opened, c.channelMax = running, true, 1
	c.Input(codec091.AppendMethod(nil, 1, &codec091.ChannelOpen{}))
	return c, c.byNumber[1]
}

func publishFrames() []byte {
	p := codec091.Properties{Flags: codec091.HasDeliveryMode | codec091.HasHeaders, DeliveryMode: 2, Headers: codec091.RawTable("\x01aV")}
	wire := codec091.AppendMethod(nil, 1, &codec091.BasicPublish{Exchange: "events", RoutingKey: "orders.new"})
	return codec091.AppendContent(wire, 1, p.Append(nil), make([]byte, 64), codec091.MinFrameMax)
}

func publishBatch() func() {
	wire := bytes.Repeat(publishFrames(), batch)
	return func() {
		c, _ := openedChannel(protocol.DefaultLimits())
		c.Input(wire)
	}
}

func deliverBatch() func() {
	c, ch := openedChannel(protocol.DefaultLimits())
	m := &message.Message{Format: message.AMQP091, Exchange: "events", RoutingKey: "orders.new", Data: make([]byte, 66), Split: 2}
	e := &broker.Effect{Channel: ch.id, Kind: broker.Delivered, Consumer: "c", Message: m}
	return func() {
		for c.Out, e.Tag = c.Out[:0], 1; e.Tag <= batch; e.Tag++ {
			c.Perform(e)
		}
	}
}

func TestAllocationsPerMessage(t *testing.T) {
	if n := testing.AllocsPerRun(5, publishBatch()) / batch; n < 1 || n > 2.1 {
		t.Errorf("a publish takes %.2f allocations, want one for the command and one for the data", n)
	}
	if n := testing.AllocsPerRun(5, deliverBatch()) / batch; n > 0.1 {
		t.Errorf("a delivery takes %.2f allocations", n)
	}
}

func BenchmarkBatch(b *testing.B) {
	for name, step := range map[string]func(){"publish": publishBatch(), "deliver": deliverBatch()} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				step()
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*batch), "ns/message")
		})
	}
}

func TestOpenTransactionsAreBounded(t *testing.T) {
	limits := protocol.DefaultLimits()
	limits.PendingBytes = 1000
	c, ch := openedChannel(limits)
	for _, m := range []codec091.Method{&codec091.TxSelect{}, &codec091.TxCommit{}, &codec091.TxRollback{}} {
		c.Input(append(codec091.AppendMethod(nil, 1, m), bytes.Repeat(publishFrames(), 4)...))
		if ch.fault != nil {
			t.Fatalf("after %v: %s", m.ID(), ch.fault.text)
		}
	}
	c.Input(publishFrames())
	if ch.fault == nil || !strings.Contains(ch.fault.text, "a connection's limit is 1000") {
		t.Fatalf("got %+v", ch.fault)
	}
}
