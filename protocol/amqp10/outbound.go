package amqp10

import (
	"math"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// consumerName is the name in the core of a link's one consumer.
const consumerName = "link"

// An outbound link delivers a queue's messages to the client.
type outbound struct {
	*link
	window   protocol.Window
	renderer renderer
	// sendSettled is the link's mode. Unless noAck is set, the core still holds
	// the messages until they are sent.
	sendSettled, noAck bool
	maxMessageSize     uint64
	defaultOutcome     codec10.State
	// subscription is the queue that a closing detach deletes, if there is one.
	// If it was lookedUp by name, the client wants to know of a failure to.
	subscription string
	lookedUp     bool
	// acquiring is the transaction of the next delivery, and current its claim on the last.
	acquiring *transaction
	current   *claim

	// delivering is set once the core may have the link's credit. Until then it waits in credit.
	delivering bool
	credit     *command.Credit
	// deliveryCount is what the client has been told. The core's may be ahead.
	deliveryCount, limit uint64
	drain                bool
	// lastSent is the core's tag of the last delivery that was written whole.
	lastSent uint64
	// waiting is nil unless the link has a turn in the session's backlog.
	waiting *waitingLink
	chain   chain // through the session's ledger
	settler
	resumingConsumer
}

func (out *outbound) attach(a *codec10.Attach) *codec10.Error {
	out.sendSettled, out.maxMessageSize = a.SendSettleMode == codec10.SendSettled, a.MaxMessageSize
	// A message stays in the core if it may prove too large for the client, or a rollback may undo it.
	out.noAck = out.sendSettled && !out.c.transacts && (a.MaxMessageSize == 0 || a.MaxMessageSize > 2*uint64(out.c.limits.MessageSize))
	out.defaultOutcome = defaultOutcome(a.Source)
	if err := out.readKnown(a); err != nil {
		return err
	}
	plan := &sourcePlan{
		attach:  out.identify(false, ""),
		consume: &command.Consume{On: out.on(refAttach), Consumer: consumerName, Credited: true, NoAck: out.noAck},
	}
	if priority, ok := a.Properties.Get("rabbitmq:priority"); ok {
		plan.consume.Args = message.Table{{Name: "x-priority", Value: codec10.ToNeutral(priority)}}
	}
	if err := out.planSource(a, plan); err != nil {
		return err
	}
	plan.attach.LastTag = out.lastSent
	plan.attach.Node = string(out.answer.Source.DistributionMode) + " " + plan.consume.Queue
	// If the core ends a live link, nobody knows what reached the client, so nothing may be removed.
	if outcome := outcomeOf(&out.defaultOutcome); out.recoverable || outcome == command.Release {
		plan.consume.Abandon = outcome
	}
	out.answer.Source.DefaultOutcome = out.defaultOutcome
	out.answer.Source.Outcomes = []codec10.Symbol{"amqp:accepted:list", "amqp:rejected:list", "amqp:released:list", "amqp:modified:list"}
	out.c.submit(plan.attach)
	out.c.submit(plan.before...)
	out.c.submit(plan.consume)
	out.c.submit(plan.after...)
	if !out.resumes() {
		out.startAfresh()
	}
	return nil
}

// defaultOutcome returns what the source asks for, less what the core cannot keep.
func defaultOutcome(source *codec10.Source) codec10.State {
	if source == nil || source.DefaultOutcome.Transactional || outcomeOf(&source.DefaultOutcome) == 0 {
		return codec10.State{Kind: codec10.DescModified, DeliveryFailed: true}
	}
	return bareOutcome(&source.DefaultOutcome)
}

func (out *outbound) accepted() {}

func (out *outbound) startDelivering() {
	out.delivering = true
	if out.credit != nil {
		out.c.submit(out.credit)
		out.credit = nil
	}
}

// limitOf returns the delivery count that a flow lets a link reach, which has sent count so far.
func limitOf(f *codec10.Flow, count, limit uint64) uint64 {
	if !f.LinkCredit.Set {
		return limit
	}
	// The client counts its credit from the deliveries that it had seen.
	seen := int64(0)
	if f.DeliveryCount.Set {
		seen = int64(count) - int64(max(int32(uint32(count)-f.DeliveryCount.Value), 0))
	}
	return uint64(max(seen+int64(f.LinkCredit.Value), 0))
}

func (out *outbound) onFlow(f *codec10.Flow) {
	if txn, ok := f.Properties.Get(propertyTxnID); ok {
		if err := out.acquireUnder(txn); err != nil {
			out.fail(err)
			return
		}
	}
	out.limit, out.drain = limitOf(f, out.deliveryCount, out.limit), f.Drain
	echo := f.Echo || out.credit != nil && out.credit.Echo
	out.credit = &command.Credit{On: out.on(0), Consumer: consumerName, Limit: out.limit, Drain: f.Drain, Echo: echo && !f.Drain}
	if out.delivering {
		out.startDelivering()
	}
}

func (out *outbound) perform(e *command.Effect) {
	switch e.Kind {
	case command.Delivered:
		out.s.deliver(out, e)
	case command.Flowed:
		out.s.flow(out, e)
	case command.Replied:
		if e.Reply.Ref == refSettle {
			out.confirmSettled()
		} else {
			out.onReplied(e.Reply)
		}
	case command.Failed:
		out.onUnsubscribeFailed(e.Reply.Err)
	}
}

func (l *link) senderFlow(count, limit uint64) *codec10.Flow {
	return &codec10.Flow{
		Handle:        codec10.Some(l.handle),
		DeliveryCount: codec10.Some(uint32(count)),
		LinkCredit:    codec10.Some(uint32(limit - min(count, limit))),
	}
}

func (out *outbound) sendFlow(e *command.Effect) {
	if out.stopped {
		return
	}
	out.deliveryCount = e.Tag
	f := out.senderFlow(e.Tag, e.Last)
	f.Available, f.Drain = codec10.Some(uint32(min(e.Reply.Messages, math.MaxUint32))), out.drain
	if txn := out.acquirer(); txn != nil {
		f.Properties = codec10.Map{{Key: codec10.Symbol(propertyTxnID), Value: txn.name}}
	}
	out.s.sendFlow(f)
}

// stop releases the deliveries that the client never got, so that the default
// outcome falls only on those that it did.
func (out *outbound) stop() {
	if out.delivering {
		// A cancel would let a consumer that stands by overtake what this one holds.
		out.c.submit(&command.Pause{On: out.on(0), Paused: true})
		if !out.outlasts() {
			out.settleUpTo(out.lastSent, outcomeOf(&out.defaultOutcome))
		}
		out.c.submit(&command.Settle{On: out.on(0), First: out.lastSent + 1, Last: math.MaxUint64, Outcome: command.Release, Unsent: true})
	}
	if out.subscription != "" && out.detachRead && !out.suspended {
		out.unsubscribe()
	}
}

func (out *outbound) settleUpTo(last uint64, outcome command.Outcome) {
	out.c.submit(&command.Settle{On: out.on(0), Last: last, Outcome: outcome})
}

func (out *outbound) closed() {
	out.window.Close(out.c.conn)
	if !out.parked {
		out.s.unsettled.forget(out)
	}
	out.s.backlog.forget(out)
	out.resumingConsumer, out.renderer, out.last, out.lastRun = resumingConsumer{}, renderer{}, nil, 0
}
