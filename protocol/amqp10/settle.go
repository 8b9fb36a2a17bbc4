package amqp10

import (
	"github.com/tandemq/tandemq/core/broker"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// maxAnnotations bounds the annotations of one modified outcome.
const maxAnnotations = 256

// A settler turns a link's outcomes into as few commands as it can.
type settler struct {
	// last is the newest Settle. It can grow while the connection's run is lastRun.
	last    *broker.Settle
	lastRun uint64
	// unconfirmed are the outcomes that the client waits to see settled, oldest first.
	unconfirmed []codec10.Disposition
}

// outcomeOf returns the core's outcome for a state, or 0 if it is not one of the four.
func outcomeOf(s *codec10.State) broker.Outcome {
	switch {
	case s.Transactional:
	case s.Kind == codec10.DescAccepted:
		return broker.Accept
	case s.Kind == codec10.DescRejected, s.Kind == codec10.DescModified && s.UndeliverableHere:
		return broker.Reject
	case s.Kind == codec10.DescModified && s.DeliveryFailed:
		return broker.Fail
	case s.Kind == codec10.DescReleased, s.Kind == codec10.DescModified:
		return broker.Release
	}
	return 0
}

// bareOutcome returns s without its error and annotations.
func bareOutcome(s *codec10.State) codec10.State {
	return codec10.State{Kind: s.Kind, DeliveryFailed: s.DeliveryFailed, UndeliverableHere: s.UndeliverableHere}
}

func (s *session) onDisposition(d *codec10.Disposition) {
	// As a receiver the broker keeps nothing that a sender could settle.
	if d.Role == codec10.RoleSender {
		return
	}
	span := int32(d.Last.Or(d.First) - d.First)
	annotations, err := annotationsOf(d.State.Annotations)
	switch {
	case span < 0:
		err = codec10.Errorf(codec10.InvalidField, "a disposition's last delivery, %d, comes before its first, %d", d.Last.Value, d.First)
	case d.State.Transactional:
		err = noSuchTransaction()
	}
	if err != nil {
		s.fail(err)
		return
	}
	outcome := outcomeOf(&d.State)
	if outcome == 0 && !d.Settled {
		return
	}
	first := s.nextDeliveryID + int64(int32(d.First-uint32(s.nextDeliveryID)))
	s.unsettled.remove(first, first+int64(span), func(e entry) {
		switch out := e.link; {
		case out.stopped:
		case outcome == 0:
			out.settle(e.tag, outcomeOf(&out.defaultOutcome), nil)
		case d.Settled:
			out.settle(e.tag, outcome, annotations)
		default:
			out.settleAndConfirm(e, &d.State, annotations)
		}
	})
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
func (out *outbound) extend(tag uint64, outcome broker.Outcome, annotations message.Table, answer bool) bool {
	last := out.last
	if out.lastRun != out.c.run || last.Last+1 != tag || last.Outcome != outcome || last.Answer != answer ||
		last.Annotations != nil || annotations != nil {
		return false
	}
	last.Last = tag
	return true
}

// submitSettle leaves the connection's run as it is, so that interleaved links each keep one command.
func (out *outbound) submitSettle(command *broker.Settle) {
	out.last, out.lastRun = command, out.c.run
	out.c.conn.Submit(command)
}

func (out *outbound) settle(tag uint64, outcome broker.Outcome, annotations message.Table) {
	if !out.extend(tag, outcome, annotations, false) {
		out.submitSettle(&broker.Settle{On: out.on(0), First: tag, Last: tag, Outcome: outcome, Annotations: annotations})
	}
}

// settleAndConfirm serves a client that settles second: it is told once the outcome is stored.
func (out *outbound) settleAndConfirm(e entry, state *codec10.State, annotations message.Table) {
	id, outcome := uint32(e.id), outcomeOf(state)
	if n := len(out.unconfirmed); n > 0 {
		d := &out.unconfirmed[n-1]
		if d.Last.Value+1 == id && d.State.Kind == state.Kind && out.extend(e.tag, outcome, annotations, true) {
			d.Last.Value = id
			return
		}
	}
	out.unconfirmed = append(out.unconfirmed, codec10.Disposition{
		Role: codec10.RoleSender, First: id, Last: codec10.Some(id), Settled: true, State: bareOutcome(state),
	})
	out.submitSettle(&broker.Settle{
		On: out.on(refSettle), First: e.tag, Last: e.tag, Outcome: outcome, Answer: true, Annotations: annotations,
	})
}

func (out *outbound) confirmSettled() {
	out.s.send(&out.unconfirmed[0])
	out.unconfirmed = out.unconfirmed[1:]
}
