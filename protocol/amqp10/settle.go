package amqp10

import (
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// maxAnnotations bounds the annotations of one modified outcome.
const maxAnnotations = 256

// A settler turns a link's outcomes into as few commands as it can.
type settler struct {
	// last is the newest Settle. It can grow while the connection's run is lastRun.
	last    *command.Settle
	lastRun uint64
	// unconfirmed are the outcomes that the client waits to see settled, oldest first.
	unconfirmed []codec10.Disposition
}

// outcomeOf returns the core's outcome for a state, or 0 if it is not one of the four.
func outcomeOf(s *codec10.State) command.Outcome {
	switch {
	case s.Kind == codec10.DescAccepted:
		return command.Accept
	case s.Kind == codec10.DescRejected, s.Kind == codec10.DescModified && s.UndeliverableHere:
		return command.Reject
	case s.Kind == codec10.DescModified && s.DeliveryFailed:
		return command.Fail
	case s.Kind == codec10.DescReleased, s.Kind == codec10.DescModified:
		return command.Release
	}
	return 0
}

// bareOutcome returns s without its error and annotations.
func bareOutcome(s *codec10.State) codec10.State {
	return codec10.State{Kind: s.Kind, DeliveryFailed: s.DeliveryFailed, UndeliverableHere: s.UndeliverableHere}
}

func sameOutcome(a, b *codec10.State) bool {
	return a.Kind == b.Kind && a.DeliveryFailed == b.DeliveryFailed && a.UndeliverableHere == b.UndeliverableHere
}

func (s *session) onDisposition(d *codec10.Disposition) {
	span := int32(d.Last.Or(d.First) - d.First)
	if span < 0 {
		s.fail(codec10.Errorf(codec10.InvalidField, "a disposition's last delivery, %d, comes before its first, %d", d.Last.Value, d.First))
		return
	}
	if d.Role == codec10.RoleSender {
		if d.Settled && len(s.receipts) > 0 {
			s.forgetReceipts(d.First, uint32(span))
		}
		return
	}
	annotations, err := annotationsOf(d.State.Annotations)
	if err != nil {
		s.fail(err)
		return
	}
	if d.State.Transactional && !s.c.hasDeclared(d.State.TxnID) {
		s.fail(noSuchTransaction())
		return
	}
	if outcomeOf(&d.State) == 0 && !d.Settled {
		return
	}
	v := verdict{Disposition: d, annotations: annotations}
	if d.State.Transactional {
		v.txn = s.c.transaction(d.State.TxnID)
	}
	first := s.nextDeliveryID + int64(int32(d.First-uint32(s.nextDeliveryID)))
	if err := s.checkAnnotated(first, first+int64(span), annotations); err != nil {
		s.fail(err)
		return
	}
	s.unsettled.removeIf(first, first+int64(span), v.apply)
	switch {
	case v.stale:
		s.fail(noSuchTransaction())
	case v.conflict:
		v.txn.owner.fail(codec10.Errorf(codec10.TransactionRollback, "an outcome names a transaction, and its delivery belongs to another"))
	case v.txn != nil && (v.late || v.found <= int64(span) && first < s.unsettled.lost):
		v.txn.doom(codec10.Errorf(codec10.IllegalState, "an outcome came after its delivery's link had ended"))
	}
}

// checkAnnotated bounds what one frame can add to a range of messages: each gets its own copy.
func (s *session) checkAnnotated(first, last int64, annotations message.Table) *codec10.Error {
	if len(annotations) == 0 || first == last {
		return nil
	}
	size := len(codec.Encode(func(w *codec.Walker) { w.Table(&annotations) }))
	count := s.unsettled.count(first, last)
	limit := max(s.c.limits.TransactionBytes, s.c.limits.PendingBytes)
	if int64(count)*int64(size) <= int64(limit) {
		return nil
	}
	return codec10.Errorf(codec10.ResourceLimitExceeded,
		"a modified outcome gives %d bytes of annotations to each of %d deliveries, and one frame may add %d bytes (see max-transaction-size)", size, count, limit)
}

// A verdict is a receiver's disposition, on its way through the deliveries in its range.
type verdict struct {
	*codec10.Disposition
	annotations message.Table
	// txn is the open transaction that it names, or nil.
	txn   *transaction
	found int64
	// These are set by a delivery whose link has stopped, that belongs to another
	// transaction, or for which the disposition names one that is over.
	late, conflict, stale bool
}

// apply says whether the delivery is now settled, as far as the ledger is concerned.
func (v *verdict) apply(e *entry) bool {
	v.found++
	out, state := e.link, &v.State
	if outcomeOf(state) == 0 {
		state = &out.defaultOutcome
	}
	claimed := e.claim != nil && !e.claim.txn.ended
	switch {
	case out.stopped && !out.parked:
		v.late = v.late || !claimed || e.claim.outcome.Kind == 0
	case claimed && v.txn != nil && v.txn != e.claim.txn:
		v.conflict = true
		return false
	case claimed || v.txn != nil:
		if !claimed {
			e.claim = v.txn.claim(out, e.id, e.tag)
		}
		e.claim.settled = v.Settled
		e.claim.retire(state, v.annotations)
		return v.Settled
	case v.State.Transactional:
		// A client may settle a delivery late, with the state that it had in its transaction.
		if e.claim == nil || string(e.claim.txn.name) != string(v.State.TxnID) {
			v.stale = true
			return false
		}
		if v.Settled {
			out.settle(e.tag, e.claim.fallback(), nil)
		}
		return v.Settled
	case v.Settled:
		out.settle(e.tag, outcomeOf(state), v.annotations)
	default:
		out.settleAndConfirm(e, state, v.annotations)
	}
	return true
}

func annotationsOf(m codec10.Map) (message.Table, *codec10.Error) {
	if len(m) > maxAnnotations {
		return nil, codec10.Errorf(codec10.ResourceLimitExceeded, "a modified outcome has %d annotations, and the most allowed is %d", len(m), maxAnnotations)
	}
	var table message.Table
	for _, e := range m {
		name, ok := codec10.Text(e.Key)
		if !ok || len(name) > maxName {
			return nil, codec10.Errorf(codec10.InvalidField, "the annotations of a modified outcome need symbols of at most %d bytes as keys", maxName)
		}
		table = table.With(name, codec10.ToNeutralExact(e.Value))
	}
	return table, nil
}

// extend adds a tag to the link's last Settle, if that says the same of the tag before.
func (out *outbound) extend(txn uint32, tag uint64, outcome command.Outcome, annotations message.Table, answer bool) bool {
	last := out.last
	if out.lastRun != out.c.run || last.Last+1 != tag || last.Outcome != outcome || last.Answer != answer || last.Txn != txn ||
		last.Annotations != nil || annotations != nil {
		return false
	}
	last.Last = tag
	return true
}

// submitSettle leaves the connection's run as it is, so that interleaved links each keep one command.
func (out *outbound) submitSettle(cmd *command.Settle) {
	out.last, out.lastRun = cmd, out.c.run
	out.c.conn.Submit(cmd)
}

func (out *outbound) settle(tag uint64, outcome command.Outcome, annotations message.Table) {
	out.stage(0, tag, outcome, annotations)
}

// stage holds an outcome for a transaction or, if txn is 0, applies it.
func (out *outbound) stage(txn uint32, tag uint64, outcome command.Outcome, annotations message.Table) {
	if !out.extend(txn, tag, outcome, annotations, false) {
		out.submitSettle(&command.Settle{On: out.on(0), First: tag, Last: tag, Outcome: outcome, Txn: txn, Annotations: annotations})
	}
}

// settleAndConfirm serves a client that settles second: it is told once the outcome is stored.
func (out *outbound) settleAndConfirm(e *entry, state *codec10.State, annotations message.Table) {
	id, outcome := uint32(e.id), outcomeOf(state)
	if n := len(out.unconfirmed); n > 0 {
		d := &out.unconfirmed[n-1]
		if d.Last.Value+1 == id && d.State.Kind == state.Kind && out.extend(0, e.tag, outcome, annotations, true) {
			d.Last.Value = id
			return
		}
	}
	out.unconfirmed = append(out.unconfirmed, codec10.Disposition{
		Role: codec10.RoleSender, First: id, Last: codec10.Some(id), Settled: true, State: bareOutcome(state),
	})
	out.submitSettle(&command.Settle{
		On: out.on(refSettle), First: e.tag, Last: e.tag, Outcome: outcome, Answer: true, Annotations: annotations,
	})
}

func (out *outbound) confirmSettled() {
	out.s.send(&out.unconfirmed[0])
	out.unconfirmed = out.unconfirmed[1:]
	if len(out.unconfirmed) == 0 {
		out.unconfirmed = nil
	}
}
