package amqp10

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

const (
	// maxTransactions bounds a connection's open transactions.
	maxTransactions = 4096
	// propertyTxnID is the property of a flow that asks for transactional acquisition.
	propertyTxnID = "txn-id"
)

// A transaction holds its posted messages here, and its outcomes in the core.
type transaction struct {
	owner *coordinator
	id    uint32
	// name is the id as the client sees it.
	name  []byte
	ended bool
	// doomed is the first refusal, after which no commit can succeed.
	doomed *codec10.Error

	posted protocol.Posted
	bytes  int
	// partial counts the messages that are only partly posted.
	partial int
	claims  []*claim
}

// A claim is a transaction's hold on one of the broker's deliveries.
type claim struct {
	txn  *transaction
	link *outbound
	id   int64
	tag  uint64
	// outcome is zero until the delivery is retired.
	outcome codec10.State
	// acquired says that the delivery itself is undone by a rollback.
	acquired bool
	// settled says that the client can say no more about the delivery.
	settled bool
}

func (c *connection) declare(owner *coordinator) *transaction {
	for c.lastTxn++; c.lastTxn == 0 || c.transactions[c.lastTxn] != nil; {
		c.lastTxn++
	}
	txn := &transaction{owner: owner, id: c.lastTxn, name: binary.BigEndian.AppendUint32(nil, c.lastTxn)}
	if c.transactions == nil {
		c.transactions = map[uint32]*transaction{}
	}
	c.transactions[txn.id] = txn
	return txn
}

// transaction returns the open transaction of that name, or nil.
func (c *connection) transaction(name []byte) *transaction {
	if len(name) != 4 {
		return nil
	}
	return c.transactions[binary.BigEndian.Uint32(name)]
}

// hasDeclared says whether a transaction is open, or was once.
func (c *connection) hasDeclared(name []byte) bool {
	return c.transaction(name) != nil || len(name) == 4 && binary.BigEndian.Uint32(name) <= c.lastTxn
}

func noSuchTransaction() *codec10.Error {
	return codec10.Errorf(codec10.TransactionUnknownID, "a frame names a transaction that is not declared, or is over")
}

func (txn *transaction) post(p *command.Publish) *codec10.Error {
	c, size := txn.owner.c, p.Message.Size()+messageOverhead
	switch {
	case txn.doomed != nil:
		return codec10.Errorf(codec10.TransactionRollback, "the transaction can only be rolled back: %v", txn.doomed)
	case c.posted+size > c.limits.TransactionBytes:
		return codec10.Errorf(codec10.ResourceLimitExceeded, "the messages of the connection's open transactions are over %d bytes together (max-transaction-size)", c.limits.TransactionBytes)
	}
	txn.bytes, c.posted = txn.bytes+size, c.posted+size
	if err := txn.posted.Add(c.conn, p, size); err != nil {
		return noRoom(err)
	}
	return nil
}

// takePosted returns the messages for a commit. If it cannot, it dooms the transaction.
func (txn *transaction) takePosted() []*command.Publish {
	posted, err := txn.posted.Finish(txn.owner.c.conn)
	if err != nil {
		txn.doom(noRoom(err))
	}
	return posted
}

func (txn *transaction) dropPosted() {
	c := txn.owner.c
	txn.posted.Drop(c.conn)
	c.posted -= txn.bytes
	txn.bytes = 0
}

func (txn *transaction) doom(err *codec10.Error) {
	txn.doomed = cmp.Or(txn.doomed, err)
	txn.dropPosted()
}

func (txn *transaction) claim(out *outbound, id int64, tag uint64) *claim {
	cl := &claim{txn: txn, link: out, id: id, tag: tag}
	txn.claims = append(txn.claims, cl)
	out.pins++
	return cl
}

// retire has the core hold an outcome for the commit. Only the first one counts.
func (cl *claim) retire(outcome *codec10.State, annotations message.Table) {
	if cl.outcome.Kind == 0 {
		cl.outcome = bareOutcome(outcome)
		cl.link.stage(cl.txn.id, cl.tag, outcomeOf(outcome), annotations)
	}
}

// fallback is the outcome of a settled delivery whose transaction is rolled back.
func (cl *claim) fallback() command.Outcome {
	if cl.acquired {
		return command.Release
	}
	return outcomeOf(&cl.link.defaultOutcome)
}

// end submits a rollback, or a commit of what was posted. The answer comes to on.
func (txn *transaction) end(on command.On, commit bool, posted []*command.Publish) {
	c := txn.owner.c
	txn.ended = true
	delete(c.transactions, txn.id)
	txn.dropPosted()
	if commit {
		cmd := &command.Commit{On: on, Txn: txn.id, Publishes: posted, NeedsQueues: true, MaxEnqueues: c.conn.CommitEnqueues()}
		for _, cl := range txn.claims {
			if cl.outcome.Kind != 0 {
				cmd.Outcomes++
			}
		}
		c.submit(cmd)
	} else {
		c.submit(&command.Rollback{On: on, Txn: txn.id})
	}
	// What returns to a queue must return oldest first, or a waiting consumer would get it out of order.
	slices.SortFunc(txn.claims, func(a, b *claim) int {
		return cmp.Or(cmp.Compare(a.link.s.number, b.link.s.number), cmp.Compare(a.id, b.id))
	})
	// After a commit that succeeds these outcomes find nothing, so they need not await its answer.
	for _, cl := range txn.claims {
		if cl.settled {
			cl.link.settle(cl.tag, cl.fallback(), nil)
		} else if cl.acquired && !commit {
			cl.undo()
		}
	}
	for _, cl := range txn.claims {
		cl.link.unpin()
	}
}

// undoAcquisitions follows a commit that has failed.
func (txn *transaction) undoAcquisitions() {
	for _, cl := range txn.claims {
		if cl.acquired {
			cl.undo()
		}
	}
}

// undo takes back an acquired delivery that the client has not settled.
func (cl *claim) undo() {
	if out := cl.link; out.s.unsettled.take(cl.id) {
		out.settle(cl.tag, command.Release, nil)
		out.s.sendSettled(cl.id, cl.id, codec10.State{Kind: codec10.DescReleased})
	}
}

// settleRetired follows a commit, and settles what the client has not.
func (txn *transaction) settleRetired() {
	var first, last *claim
	flush := func() {
		if first != nil {
			first.link.s.sendSettled(first.id, last.id, first.outcome)
		}
	}
	for _, cl := range txn.claims {
		if cl.outcome.Kind == 0 || !cl.link.s.unsettled.take(cl.id) {
			continue
		}
		if last == nil || last.link.s != cl.link.s || last.id+1 != cl.id || !sameOutcome(&last.outcome, &cl.outcome) {
			flush()
			first = cl
		}
		last = cl
	}
	flush()
}

func (s *session) sendSettled(first, last int64, outcome codec10.State) {
	s.send(&codec10.Disposition{Role: codec10.RoleSender, First: uint32(first), Last: codec10.Some(uint32(last)), Settled: true, State: outcome})
}

// afterSending calls done once no message that the transaction acquired is half sent.
func (txn *transaction) afterSending(done func()) {
	for _, cl := range txn.claims {
		half := cl.link.s.backlog.half
		if cl.acquired && half != nil && half.link == cl.link && half.tag == cl.tag {
			half.then = func() { txn.afterSending(done) }
			return
		}
	}
	done()
}

// acquireUnder sets the transaction of the link's next deliveries from a flow's property.
func (out *outbound) acquireUnder(property any) *codec10.Error {
	name, _ := property.([]byte)
	out.acquiring = out.c.transaction(name)
	switch {
	case property == nil:
	case out.acquiring == nil:
		return noSuchTransaction()
	case out.noAck:
		return codec10.Errorf(codec10.NotImplemented,
			"link %q sends settled, and can acquire in a transaction only if it is attached after a coordinator", out.name)
	}
	return nil
}

// acquirer returns the transaction of the link's next delivery, or nil.
func (out *outbound) acquirer() *transaction {
	if out.acquiring != nil && out.acquiring.ended {
		out.acquiring = nil
	}
	return out.acquiring
}
