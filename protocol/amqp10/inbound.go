package amqp10

import (
	"github.com/tandemq/tandemq/core/broker"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// linkCredit is the messages that a publisher may send ahead. Like the session's
// window, it is renewed as they are read.
const linkCredit = 1 << 15

// A publish's tag in the core is its delivery id with these bits. So a run of
// confirms is a range of ids, and the link remembers nothing of either.
const (
	tagUnsettled uint64 = 1 << 40
	// tagSecond leaves it to the client to settle first.
	tagSecond uint64 = 1 << 41
)

// An inbound link takes messages from the client.
type inbound struct {
	*link
	router
	settleMode    uint8
	deliveryCount uint32
	sinceFlow     uint32
	current       incoming
}

// An incoming delivery is one whose last frame has not arrived.
type incoming struct {
	started, settled, resumed bool
	transactional             bool
	settleMode                uint8
	id, format                uint32
	data                      []byte
}

func (in *inbound) attach(a *codec10.Attach) *codec10.Error {
	in.answer.Source = a.Source
	in.settleMode, in.deliveryCount = a.ReceiveSettleMode, a.InitialDeliveryCount.Value
	return in.attachTarget(a)
}

func (in *inbound) accepted() { in.grant() }

func (in *inbound) grant() {
	if in.answer != nil {
		return
	}
	in.sinceFlow = 0
	in.s.sendFlow(&codec10.Flow{
		Handle:        codec10.Some(in.handle),
		DeliveryCount: codec10.Some(in.deliveryCount),
		LinkCredit:    codec10.Some[uint32](linkCredit),
	})
}

func (in *inbound) onFlow(f *codec10.Flow) {
	// A sender may give up credit by advancing its count. Senders differ on whether
	// a delivery counts from its first frame or its last, so only a later count is taken.
	skipped := int32(f.DeliveryCount.Or(in.deliveryCount) - in.deliveryCount)
	advanced := skipped > 0 && !in.current.started
	if advanced {
		in.deliveryCount = f.DeliveryCount.Value
	}
	if f.Echo || advanced {
		in.grant()
	}
}

func (in *inbound) onTransfer(t *codec10.Transfer, payload []byte) {
	d := &in.current
	if err := in.check(t, len(payload)); err != nil {
		in.fail(err)
		return
	}
	if !d.started {
		*d = incoming{
			started:    true,
			id:         t.DeliveryID.Value,
			format:     t.MessageFormat.Value,
			settleMode: t.ReceiveSettleMode.Or(in.settleMode),
		}
	}
	d.settled, d.resumed = d.settled || t.Settled, d.resumed || t.Resume
	d.transactional = d.transactional || t.State.Transactional
	if t.More && !t.Aborted {
		d.data = append(d.data, payload...)
		in.c.unfinished += len(payload)
		return
	}
	whole := in.take()
	if !t.Aborted {
		data := make([]byte, len(whole.data)+len(payload))
		copy(data[copy(data, whole.data):], payload)
		whole.data = data
		in.publish(&whole)
	}
	in.deliveryCount++
	if in.sinceFlow++; in.sinceFlow >= linkCredit/2 && !in.stopped {
		in.grant()
	}
}

// check says why a frame cannot begin or continue the current delivery.
func (in *inbound) check(t *codec10.Transfer, size int) *codec10.Error {
	d, limits := &in.current, in.c.limits
	switch {
	case !d.started && !t.DeliveryID.Set:
		return codec10.Errorf(codec10.InvalidField, "the first transfer of a delivery has no delivery-id")
	case d.started && t.DeliveryID.Or(d.id) != d.id:
		return codec10.Errorf(codec10.InvalidField, "delivery %d began before delivery %d was complete", t.DeliveryID.Value, d.id)
	case len(t.DeliveryTag) > codec10.MaxTagSize:
		return codec10.Errorf(codec10.InvalidField, "a delivery-tag is %d bytes, and the most allowed is %d", len(t.DeliveryTag), codec10.MaxTagSize)
	case t.ReceiveSettleMode.Value > in.settleMode && !t.Settled:
		return codec10.Errorf(codec10.InvalidField, "a transfer has rcv-settle-mode second, and its link has first")
	case t.Aborted:
		return nil
	case len(d.data)+size > limits.MessageSize:
		return codec10.Errorf(codec10.MessageSizeExceeded, "a message is at least %d bytes, max-message-size is %d", len(d.data)+size, limits.MessageSize)
	case t.More && in.c.unfinished+size > limits.PendingBytes:
		return codec10.Errorf(codec10.ResourceLimitExceeded, "the connection's partly sent messages are over %d bytes together", limits.PendingBytes)
	}
	return nil
}

// take ends the current delivery, and returns it.
func (in *inbound) take() incoming {
	d := in.current
	in.current = incoming{}
	in.c.unfinished -= len(d.data)
	return d
}

func (in *inbound) publish(d *incoming) {
	p := &broker.Publish{On: broker.On{Channel: in.channel, Soft: !d.settled}}
	if !d.settled {
		p.Tag = tagUnsettled | uint64(d.id)
		if d.settleMode == codec10.ReceiveSecond {
			p.Tag |= tagSecond
		}
	}
	var err *codec10.Error
	switch {
	case d.resumed:
		// The broker's attach listed nothing to resume, so the standard has this ignored.
		in.dispose(p.Tag, p.Tag, codec10.State{Kind: codec10.DescReleased})
		return
	case d.transactional:
		err = noSuchTransaction()
	case d.format != 0:
		err = codec10.Errorf(codec10.NotImplemented, "message-format is %d, and only 0 is supported", d.format)
	default:
		err = in.envelope(&p.Message, d.data, in.c.user)
	}
	if err == nil {
		in.c.submit(p)
		return
	}
	in.reject(p.Tag, p.Tag, err)
	// Only a detach can tell the sender of a settled message that it was refused.
	if d.settled || err.Condition == codec10.DecodeError {
		in.fail(err)
	}
}

func (in *inbound) perform(e *broker.Effect) {
	if e.Kind != broker.Confirmed {
		return
	}
	switch e.Verdict {
	case broker.Stored:
		in.dispose(e.Tag, e.Last, codec10.State{Kind: codec10.DescAccepted})
	case broker.Unrouted:
		in.dispose(e.Tag, e.Last, codec10.State{Kind: codec10.DescReleased})
	case broker.Refused:
		err := refusal(e.Reply.Err)
		in.reject(e.Tag, e.Last, err)
		if err.Condition == codec10.NotFound && !in.anonymous && !in.closing {
			in.fail(err)
		}
	}
}

func (in *inbound) reject(first, last uint64, err *codec10.Error) {
	in.dispose(first, last, codec10.State{Kind: codec10.DescRejected, Error: in.c.shortened(err)})
}

// dispose gives the outcome of the publishes with those tags, unless they came settled.
func (in *inbound) dispose(first, last uint64, outcome codec10.State) {
	if first == 0 {
		return
	}
	in.s.send(&codec10.Disposition{
		Role:    codec10.RoleReceiver,
		First:   uint32(first),
		Last:    codec10.Opt[uint32]{Value: uint32(last), Set: last > first},
		Settled: first&tagSecond == 0,
		State:   outcome,
	})
}

func (in *inbound) stop() { in.take() }

func (in *inbound) closed() {}
