package amqp091

import (
	"bytes"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/core/command"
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
	e := &command.Effect{Channel: ch.id, Kind: command.Delivered, Consumer: "c", Message: m}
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
	limits.TransactionBytes = 1000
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

func TestAnAlarmHoldsInputFromTheNextPublish(t *testing.T) {
	alarm := func(c *connection, reason string) {
		c.Out = nil
		c.Perform(&command.Effect{Kind: command.Blocked, Reply: &command.Reply{Name: reason}})
	}
	for _, announced := range []bool{true, false} {
		c, _ := openedChannel(protocol.DefaultLimits())
		c.wantsBlocked = announced
		told := func(m codec091.Method) bool {
			return announced && bytes.Equal(c.Out, codec091.AppendMethod(nil, 0, m)) || !announced && len(c.Out) == 0
		}
		alarm(c, "low on disk")
		if len(c.Out) > 0 {
			t.Fatalf("a client that does not publish was sent %q", c.Out)
		}
		ack := codec091.AppendMethod(nil, 1, &codec091.BasicAck{DeliveryTag: 1})
		if used := c.Input(append(ack, publishFrames()...)); used != len(ack) || !told(&codec091.ConnectionBlocked{Reason: "low on disk"}) {
			t.Fatalf("took %d bytes and sent %q, want only the ack's %d taken", used, c.Out, len(ack))
		}
		alarm(c, "")
		if !told(&codec091.ConnectionUnblocked{}) {
			t.Fatalf("sent %q at the alarm's end", c.Out)
		}
		if used := c.Input(publishFrames()); used != len(publishFrames()) {
			t.Fatalf("took %d bytes of the publish after the alarm", used)
		}
	}
}
