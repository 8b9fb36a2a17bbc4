package amqp10

import (
	"slices"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// A coordinator is the target of a control link, which declares and discharges
// transactions. It has no name in the core, as it cannot be resumed, and
// clients give the same name to that of each connection.
type coordinator struct {
	*inbound
	// canReject is false if the client can hear of an error only by a detach.
	canReject bool
	// discharges await the core's answer, oldest first.
	discharges []discharge
}

type discharge struct {
	txn *transaction
	// request is not started if the broker rolled back by itself.
	request incoming
	commit  bool
	// err answers a commit that became a rollback.
	err *codec10.Error
}

func (co *coordinator) open(a *codec10.Attach) *codec10.Error {
	// Proton lists no outcomes, and expects rejected all the same.
	co.canReject = a.Source == nil || len(a.Source.Outcomes) == 0 || slices.Contains(a.Source.Outcomes, "amqp:rejected:list")
	co.answer.Coordinator = &codec10.Coordinator{
		Capabilities: []codec10.Symbol{codec10.LocalTransactions, codec10.MultiTxnsPerSession, codec10.MultiSessionsPerTxn},
	}
	co.c.transacts = true
	co.accept()
	return nil
}

func (co *coordinator) credit() uint32 { return linkCredit }

func (co *coordinator) receive(d incoming) {
	if d.aborted || d.resumed {
		return
	}
	if d.settled || d.transactional {
		co.fail(codec10.Errorf(codec10.IllegalState, "a message to a coordinator can be neither settled nor part of a transaction"))
		return
	}
	request, err := decodeControl(d.data)
	d.data = nil
	switch request := request.(type) {
	case *codec10.Declare:
		err = co.declare(&d, request)
	case *codec10.Discharge:
		err = co.discharge(&d, request)
	}
	if err != nil {
		co.refuse(&d, err)
	}
}

func decodeControl(data []byte) (codec10.Composite, *codec10.Error) {
	var s codec10.Sections
	if err := s.Parse(data); err != nil {
		return nil, wireError(err)
	}
	var request codec10.Composite
	if s.BodyKind == codec10.DescValue {
		value := slices.Collect(s.BodyParts())[0]
		switch r := codec10.NewReader(value); r.Descriptor() {
		case codec10.DescDeclare:
			request = &codec10.Declare{}
		case codec10.DescDischarge:
			request = &codec10.Discharge{}
		}
		if request != nil {
			if _, err := codec10.Decode(value, request); err != nil {
				return nil, wireError(err)
			}
			return request, nil
		}
	}
	return nil, codec10.Errorf(codec10.DecodeError, "the body of a message to a coordinator must be one amqp-value: a declare or a discharge")
}

func (co *coordinator) refuse(d *incoming, err *codec10.Error) {
	if co.canReject {
		co.answerDelivery(d, co.rejected(err))
	} else {
		co.fail(err)
	}
}

func (co *coordinator) declare(d *incoming, request *codec10.Declare) *codec10.Error {
	switch {
	case request.GlobalID != nil:
		return codec10.Errorf(codec10.NotImplemented, "a declare has a global-id, and distributed transactions are not supported")
	case len(co.c.transactions) >= maxTransactions:
		return codec10.Errorf(codec10.ResourceLimitExceeded, "the connection has %d open transactions, which is the limit", maxTransactions)
	}
	co.answerDelivery(d, codec10.State{Kind: codec10.DescDeclared, TxnID: co.c.declare(co).name})
	return nil
}

func (co *coordinator) discharge(d *incoming, request *codec10.Discharge) *codec10.Error {
	txn := co.c.transaction(request.TxnID)
	switch {
	case txn == nil:
		return codec10.Errorf(codec10.TransactionUnknownID, "transaction %x is not declared", request.TxnID)
	case txn.partial > 0:
		err := codec10.Errorf(codec10.TransactionRollback, "a transaction was discharged in the middle of one of its messages")
		txn.owner.fail(err)
		co.fail(err)
	case request.Fail:
		co.end(discharge{txn: txn, request: *d}, nil)
	default:
		posted := txn.takePosted()
		co.end(discharge{txn: txn, request: *d, commit: txn.doomed == nil, err: txn.doomed}, posted)
	}
	return nil
}

func (co *coordinator) end(d discharge, posted []*command.Publish) {
	co.discharges = append(co.discharges, d)
	d.txn.end(co.soft(refDischarge), d.commit, posted)
}

func (co *coordinator) onEffect(e *command.Effect) {
	d := co.discharges[0]
	co.discharges[0], co.discharges = discharge{}, co.discharges[1:]
	switch {
	case !d.commit:
	case e.Kind == command.Failed:
		d.err = refusal(e.Reply.Err)
		d.txn.undoAcquisitions()
	default:
		d.txn.settleRetired()
	}
	if d.request.started {
		d.txn.afterSending(func() { co.conclude(&d) })
	} else {
		d.txn.claims = nil
	}
}

func (co *coordinator) conclude(d *discharge) {
	d.txn.claims = nil // a link or a delivery may still point to the transaction
	switch {
	case co.finished:
	case d.err == nil:
		co.answerDelivery(&d.request, codec10.State{Kind: codec10.DescAccepted})
	default:
		err := codec10.Errorf(codec10.TransactionRollback, "the transaction was rolled back: %v", d.err)
		err.Info = d.err.Info
		co.refuse(&d.request, err)
	}
}

// release rolls back what the link has declared.
func (co *coordinator) release() { co.c.rollBack(func(owner *coordinator) bool { return owner == co }) }

// rollBack ends the transactions of the coordinators that match, oldest first.
func (c *connection) rollBack(matches func(*coordinator) bool) {
	var ids []uint32
	for id, txn := range c.transactions {
		if matches(txn.owner) {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	for _, id := range ids {
		if txn := c.transactions[id]; txn != nil {
			txn.owner.end(discharge{txn: txn}, nil)
		}
	}
}
