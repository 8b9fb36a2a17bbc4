package amqp10

import (
	"math"

	"github.com/tandemq/tandemq/core/broker"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// consumerName is the name in the core of a link's one consumer.
const consumerName = "link"

// An outbound link delivers messages to the client.
type outbound struct {
	*link
	window   protocol.Window
	renderer renderer
	// sendSettled is the link's mode. The core may still hold the messages until they are sent.
	sendSettled    bool
	maxMessageSize uint64
	defaultOutcome codec10.State
	// subscription is the queue that a closing detach deletes, if there is one.
	subscription string

	// deliveryCount is what the client has been told. The core's may be ahead.
	deliveryCount, limit uint64
	drain                bool
	// lastSent is the core's tag of the last delivery that was written whole.
	lastSent uint64
	// waiting counts the link's effects in the session's backlog.
	waiting int
	settler
}

func (out *outbound) attach(a *codec10.Attach) *codec10.Error {
	out.answer.Target, out.answer.InitialDeliveryCount = a.Target, codec10.Some[uint32](0)
	out.sendSettled, out.maxMessageSize = a.SendSettleMode == codec10.SendSettled, a.MaxMessageSize
	out.defaultOutcome = defaultOutcome(a.Source)
	consume := &broker.Consume{
		On:       out.on(refAttach),
		Consumer: consumerName,
		Credited: true,
		// A message that may prove too large for the client stays in the core until it is sent.
		NoAck:   out.sendSettled && (a.MaxMessageSize == 0 || a.MaxMessageSize > 2*uint64(out.c.limits.MessageSize)),
		Abandon: outcomeOf(&out.defaultOutcome),
	}
	if priority, ok := a.Properties.Get("rabbitmq:priority"); ok {
		consume.Args = message.Table{{Name: "x-priority", Value: codec10.ToNeutral(priority)}}
	}
	if err := out.attachSource(a, consume); err != nil {
		return err
	}
	out.answer.Source.DefaultOutcome = out.defaultOutcome
	out.answer.Source.Outcomes = []codec10.Symbol{"amqp:accepted:list", "amqp:rejected:list", "amqp:released:list", "amqp:modified:list"}
	out.c.submit(consume)
	return nil
}

// defaultOutcome returns what the source asks for, less what the core cannot keep.
func defaultOutcome(source *codec10.Source) codec10.State {
	if source == nil || outcomeOf(&source.DefaultOutcome) == 0 {
		return codec10.State{Kind: codec10.DescModified, DeliveryFailed: true}
	}
	return bareOutcome(&source.DefaultOutcome)
}

func (out *outbound) accepted() {}

func (out *outbound) onFlow(f *codec10.Flow) {
	if f.LinkCredit.Set {
		// The client counts its credit from the deliveries that it had seen.
		seen := int64(0)
		if f.DeliveryCount.Set {
			seen = int64(out.deliveryCount) - int64(max(int32(uint32(out.deliveryCount)-f.DeliveryCount.Value), 0))
		}
		out.limit = uint64(max(seen+int64(f.LinkCredit.Value), 0))
	}
	out.drain = f.Drain
	out.c.submit(&broker.Credit{
		On:       out.on(0),
		Consumer: consumerName,
		Limit:    out.limit,
		Drain:    f.Drain,
		Echo:     f.Echo && !f.Drain,
	})
}

func (out *outbound) perform(e *broker.Effect) {
	switch e.Kind {
	case broker.Delivered:
		out.s.deliver(out, e)
	case broker.Flowed:
		if out.waiting > 0 {
			out.s.backlog.push(out, e)
		} else {
			out.sendFlow(e)
		}
	case broker.Replied:
		if e.Reply.Ref == refSettle {
			out.confirmSettled()
		}
	}
}

func (out *outbound) sendFlow(e *broker.Effect) {
	if out.stopped {
		return
	}
	out.deliveryCount = e.Tag
	out.s.sendFlow(&codec10.Flow{
		Handle:        codec10.Some(out.handle),
		DeliveryCount: codec10.Some(uint32(e.Tag)),
		LinkCredit:    codec10.Some(uint32(e.Last - min(e.Tag, e.Last))),
		Available:     codec10.Some(uint32(min(e.Reply.Messages, math.MaxUint32))),
		Drain:         out.drain,
	})
}

// stop releases the deliveries that the client never got, so that the default
// outcome falls only on those that it did.
func (out *outbound) stop() {
	soft := broker.On{Channel: out.channel, Soft: true}
	out.c.submit(&broker.Cancel{On: soft, Consumer: consumerName})
	out.c.submit(&broker.Settle{On: soft, First: out.lastSent + 1, Last: math.MaxUint64, Outcome: broker.Release})
	if out.subscription != "" && out.detachRead && !out.suspended {
		out.c.submit(&broker.DeleteQueue{On: soft, Name: out.subscription, IfUnused: true})
	}
}

func (out *outbound) closed() {
	out.window.Close(out.c.conn)
	out.s.unsettled.forget(out)
	if out.waiting > 0 {
		out.s.backlog.forget(out)
	}
}
