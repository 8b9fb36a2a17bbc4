package amqp10

import (
	"cmp"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// linkCredit is the messages that a client may send ahead. Like the session's
// window, it is renewed as they are read.
const linkCredit = 1 << 15

// An inbound link gives the client credit, and joins its frames into messages.
type inbound struct {
	*link
	target        target
	settleMode    uint8
	maxSize       int
	deliveryCount uint32
	sinceFlow     uint32
	current       incoming
	partial       protocol.Partial // the current delivery's bytes so far
}

// A target takes an inbound link's messages: a publisher, coordinator or requester.
type target interface {
	// open is the role's attach.
	open(a *codec10.Attach) *codec10.Error
	credit() uint32
	// receive takes a whole or an aborted delivery, and may keep its data.
	receive(d incoming)
	onEffect(e *command.Effect)
	// release is the role's stop.
	release()
}

// An incoming delivery is one that the client sends.
type incoming struct {
	started, settled, resumed, aborted bool
	// transactional is set if the delivery names a transaction. Unless that is unknown, it is txn.
	transactional bool
	txn           *transaction
	// outcome is the one that the sender has reached by itself, or 0.
	outcome    codec10.Descriptor
	settleMode uint8
	tagSize    uint8
	tag        [codec10.MaxTagSize]byte
	id, format uint32
	// size counts the bytes before the last frame. data is set once the delivery is whole.
	data []byte
	size int
}

func newInbound(l *link, a *codec10.Attach) *inbound {
	in := &inbound{link: l, settleMode: a.ReceiveSettleMode, maxSize: l.c.limits.MessageSize, deliveryCount: a.InitialDeliveryCount.Value}
	switch {
	case a.Coordinator != nil:
		in.target = &coordinator{inbound: in}
	case a.Target != nil && isManagement(&a.Target.Terminus):
		in.target = &requester{inbound: in}
	default:
		in.target = &publisher{inbound: in}
	}
	return in
}

func (in *inbound) attach(a *codec10.Attach) *codec10.Error { return in.target.open(a) }

func (in *inbound) accepted() { in.grant() }

func (in *inbound) grant() {
	if in.answer != nil || in.stopped {
		return
	}
	in.sinceFlow = 0
	in.s.sendFlow(&codec10.Flow{
		Handle:        codec10.Some(in.handle),
		DeliveryCount: codec10.Some(in.deliveryCount),
		LinkCredit:    codec10.Some(in.target.credit()),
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
	if !in.stopped {
		if err := in.check(t, len(payload)); err != nil {
			in.fail(err)
		}
	}
	if in.stopped || in.err != nil {
		in.drop(t)
		return
	}
	if !d.started {
		d.started, d.id, d.format = true, t.DeliveryID.Value, t.MessageFormat.Value
		d.settleMode, d.tagSize = t.ReceiveSettleMode.Or(in.settleMode), uint8(copy(d.tag[:], t.DeliveryTag))
	}
	d.settled, d.resumed, d.aborted = d.settled || t.Settled, d.resumed || t.Resume, t.Aborted
	if t.State.Transactional && !d.transactional {
		d.transactional, d.txn = true, in.c.transaction(t.State.TxnID)
		if d.txn != nil {
			d.txn.partial++
		}
	} else if !t.State.Transactional && outcomeOf(&t.State) != 0 {
		d.outcome = t.State.Kind
	}
	var data []byte
	var err error
	switch {
	case t.Aborted:
		in.partial.Drop(in.c.conn)
	case t.More:
		d.size += len(payload)
		in.c.unfinished += len(payload)
		err = in.partial.Add(in.c.conn, payload)
	default:
		data, err = in.partial.Finish(in.c.conn, payload)
	}
	if err != nil {
		in.fail(noRoom(err))
		return
	}
	if t.More && !t.Aborted {
		return
	}
	whole := in.take()
	whole.data = data
	in.deliveryCount++
	in.target.receive(whole)
	in.sinceFlow++
	if in.sinceFlow >= linkCredit/2 {
		in.grant()
	}
}

// check says why a frame cannot begin or continue the current delivery.
func (in *inbound) check(t *codec10.Transfer, size int) *codec10.Error {
	d, limits := &in.current, in.c.limits
	switch {
	case in.sought != nil:
		return codec10.Errorf(codec10.TransferLimitExceeded, "a transfer arrived on link %q before it had a target or credit", in.name)
	case !d.started && !t.DeliveryID.Set:
		return codec10.Errorf(codec10.InvalidField, "the first transfer of a delivery has no delivery-id")
	case d.started && t.DeliveryID.Or(d.id) != d.id:
		return codec10.Errorf(codec10.InvalidField, "delivery %d began before delivery %d was complete", t.DeliveryID.Value, d.id)
	case len(t.DeliveryTag) > codec10.MaxTagSize:
		return codec10.Errorf(codec10.InvalidField, "a delivery-tag is %d bytes, and the most allowed is %d", len(t.DeliveryTag), codec10.MaxTagSize)
	case d.started && t.DeliveryTag != nil && string(t.DeliveryTag) != string(d.tag[:d.tagSize]):
		return codec10.Errorf(codec10.InvalidField, "the frames of delivery %d have different delivery-tags", d.id)
	case d.started && t.MessageFormat.Or(d.format) != d.format:
		return codec10.Errorf(codec10.InvalidField, "the frames of delivery %d have different message-formats", d.id)
	case d.txn != nil && !d.txn.ended && t.State.Transactional && in.c.transaction(t.State.TxnID) != d.txn:
		return codec10.Errorf(codec10.InvalidField, "the frames of delivery %d name different transactions", d.id)
	case t.ReceiveSettleMode.Value > in.settleMode && !t.Settled:
		return codec10.Errorf(codec10.InvalidField, "a transfer has rcv-settle-mode second, and its link has first")
	case t.Aborted:
		return nil
	case d.size+size > in.maxSize:
		return codec10.Errorf(codec10.MessageSizeExceeded, "a message is at least %d bytes, max-message-size is %d", d.size+size, in.maxSize)
	case t.More && in.c.unfinished+size > limits.PendingBytes:
		return codec10.Errorf(codec10.ResourceLimitExceeded, "the connection's partly sent messages are over %d bytes together (max-partial-size)", limits.PendingBytes)
	}
	return nil
}

// take ends the current delivery, and returns it.
func (in *inbound) take() incoming {
	d := in.current
	in.current = incoming{}
	in.c.unfinished -= d.size
	if d.txn != nil {
		d.txn.partial--
	}
	return d
}

// answerDelivery gives the state of one delivery, unless it came settled.
func (in *inbound) answerDelivery(d *incoming, state codec10.State) {
	if !d.settled {
		in.s.send(&codec10.Disposition{Role: codec10.RoleReceiver, First: d.id, Settled: d.settleMode == codec10.ReceiveFirst, State: state})
	}
}

func (in *inbound) rejected(err *codec10.Error) codec10.State {
	return codec10.State{Kind: codec10.DescRejected, Error: in.c.shortened(err)}
}

// drop dooms the transaction of a transfer that the link cannot take any more.
func (in *inbound) drop(t *codec10.Transfer) {
	if txn := in.c.transaction(t.State.TxnID); txn != nil && in.err != nil {
		txn.doom(in.err)
	}
}

func (in *inbound) perform(e *command.Effect) { in.target.onEffect(e) }

func (in *inbound) stop() {
	in.partial.Drop(in.c.conn)
	if d := in.take(); d.txn != nil {
		d.txn.doom(cmp.Or(in.err, codec10.Errorf(codec10.IllegalState, "link %q ended in the middle of a message", in.name)))
	}
	in.target.release()
}

func (in *inbound) closed() {
	if p := in.publisher(); p != nil {
		p.resumingPublisher = resumingPublisher{}
	}
}
