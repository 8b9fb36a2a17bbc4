package amqp10

import (
	"encoding/binary"
	"maps"
	"slices"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

const (
	// tagSize is the length of the broker's delivery tags, which are the core's.
	tagSize = 8
	// maxTag leaves a link room to number its deliveries on from any tag.
	maxTag = 1 << 62
)

// A resumingConsumer is what an outbound link needs to take up its old deliveries.
type resumingConsumer struct {
	unsettledMap
	known []command.KnownDelivery
	kept  command.LinkState
}

// readKnown lists the deliveries that the client has not settled. A new link
// numbers its own above them, so that an old tag never names a new message.
func (out *outbound) readKnown(a *codec10.Attach) *codec10.Error {
	if err := out.readUnsettled(a); err != nil {
		return err
	}
	for _, key := range slices.Sorted(maps.Keys(out.states)) {
		if len(key) != tagSize {
			continue
		}
		state := out.states[key]
		known := command.KnownDelivery{Tag: binary.BigEndian.Uint64([]byte(key))}
		if known.Tag >= maxTag {
			continue
		}
		// A provisional outcome is void: its transaction has not outlived the link.
		if !state.Transactional {
			var err *codec10.Error
			if known.Annotations, err = annotationsOf(state.Annotations); err != nil {
				return err
			}
			known.Outcome = outcomeOf(&state)
		}
		out.known, out.lastSent = append(out.known, known), known.Tag
	}
	return nil
}

// resumes says whether deliveries must wait for both sides' maps to be compared.
func (out *outbound) resumes() bool { return len(out.states) > 0 || out.incomplete }

// startAfresh gives back whatever a kept link of this name holds.
func (out *outbound) startAfresh() {
	if out.subscription != "" && out.states == nil {
		// The client has lost what it was sent, and JMS tells a redelivery by its count.
		out.settleUpTo(maxTag, command.Fail)
	}
	out.c.submit(&command.ResumeDeliveries{On: out.on(0)})
	out.startDelivering()
}

func (out *outbound) onReplied(r *command.Reply) {
	if r.Link != nil {
		out.kept = *r.Link
	}
	if r.Ref == refAttach && r.Created && out.recoverable && out.subscription == "" {
		// The link went with its old queue. The core aborts what the client still has of that.
		for _, known := range out.known {
			out.kept.Deliveries = append(out.kept.Deliveries, known.Tag)
		}
	}
	if r.Ref != refAttach {
		return
	}
	partial := out.incomplete
	entries := make(codec10.Map, len(out.kept.Deliveries))
	for i, tag := range out.kept.Deliveries {
		entries[i].Key = binary.BigEndian.AppendUint64(nil, tag)
	}
	out.listUnsettled(out.link, entries)
	if !out.delivering && !out.stopped {
		out.lastSent = max(out.lastSent, out.kept.LastTag)
		out.c.submit(&command.ResumeDeliveries{On: out.on(0), Known: out.known, Partial: partial, NoNew: out.incomplete})
		out.startDelivering()
	}
	out.known, out.kept = nil, command.LinkState{}
}

// markResumed completes the first frame of a delivery that the client knows of.
func (out *outbound) markResumed(first *codec10.Transfer, e *command.Effect) {
	state := out.states[string(first.DeliveryTag)]
	delete(out.states, string(first.DeliveryTag))
	first.Resume = true
	switch {
	case !e.Settled:
		if state.Kind == codec10.DescReceived {
			first.State.Kind = codec10.DescReceived // the message starts again from its first byte
		}
	case !state.Transactional && outcomeOf(&state) != 0:
		first.Settled, first.State = true, bareOutcome(&state)
	default:
		first.Aborted = true // the message has gone from its queue
	}
}
