package amqp10

import (
	"maps"
	"slices"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// maxReceipts bounds the publishes of a session that wait for their sender to settle them.
const maxReceipts = 250_000

// A receipt stands for the core's record of a publish, which lasts until the sender settles it.
type receipt struct {
	publisher *publisher
	key       string
}

// A resumingPublisher is what a publisher needs to answer for its earlier messages.
type resumingPublisher struct {
	unsettledMap
	kept []command.Receipt
	// receipts has the ids of the link's own among the session's.
	receipts map[uint32]struct{}
}

// forgetUnknown drops the receipts of what the client has settled, as its map shows.
func (p *publisher) forgetUnknown() {
	if p.recoverable && !p.incomplete {
		p.c.submit(&command.ResumePublishes{On: p.on(0), Known: slices.Sorted(maps.Keys(p.states))})
	}
}

func (p *publisher) onReplied(r *command.Reply) {
	if r.Link != nil {
		p.kept = r.Link.Publishes
	}
	if r.Ref != refAttach {
		return
	}
	entries := make(codec10.Map, len(p.kept))
	for i, kept := range p.kept {
		outcome := codec10.Described{Descriptor: uint64(outcomeOfVerdict(kept.Verdict)), Value: codec10.List{}}
		entries[i] = codec10.Entry{Key: []byte(kept.Key), Value: outcome}
	}
	partial := p.incomplete
	p.listUnsettled(p.link, entries)
	// From here on, states holds what may be resumed.
	resumable := map[string]codec10.State{}
	for _, kept := range p.kept {
		if _, known := p.states[kept.Key]; known || partial {
			resumable[kept.Key] = codec10.State{}
		}
	}
	p.states, p.kept = resumable, nil
}

// remember has the core keep a publish's outcome. It is false if the link has failed instead.
func (p *publisher) remember(cmd *command.Publish, d *incoming) bool {
	s := p.s
	if len(s.receipts) >= maxReceipts {
		p.fail(codec10.Errorf(codec10.ResourceLimitExceeded, "the session has %d publishes that their sender has not settled, which is the limit", maxReceipts))
		return false
	}
	if s.receipts == nil {
		s.receipts = map[uint32]receipt{}
	}
	if cmd.Link == nil {
		cmd.Link = &command.LinkPublish{}
	}
	cmd.Link.Remember, cmd.Link.Key = true, string(d.tag[:d.tagSize])
	if p.receipts == nil {
		p.receipts = map[uint32]struct{}{}
	}
	if old := s.receipts[d.id].publisher; old != nil { // the client has used the id again
		delete(old.receipts, d.id)
	}
	s.receipts[d.id], p.receipts[d.id] = receipt{p, cmd.Link.Key}, struct{}{}
	s.mostReceipts = max(s.mostReceipts, len(s.receipts))
	return true
}

// shrinkReceipts copies the maps once they are mostly empty, since a map keeps its room.
func (s *session) shrinkReceipts() {
	const small = 1024
	if s.mostReceipts <= max(small, 8*len(s.receipts)) {
		return
	}
	for _, l := range s.links {
		if p := l.publisher(); p != nil {
			p.receipts = nil
		}
	}
	s.receipts, s.mostReceipts = maps.Collect(maps.All(s.receipts)), len(s.receipts)
	for id, r := range s.receipts {
		if r.publisher.receipts == nil {
			r.publisher.receipts = map[uint32]struct{}{}
		}
		r.publisher.receipts[id] = struct{}{}
	}
}

// resume answers a resumed delivery from its receipt, and stores nothing. The
// standard has one that the broker does not know ignored.
func (p *publisher) resume(d *incoming) {
	key := string(d.tag[:d.tagSize])
	if _, ok := p.states[key]; !ok {
		return
	}
	delete(p.states, key)
	switch {
	case d.settled || d.aborted:
	case d.outcome != 0: // the sender's view is final
		p.s.send(&codec10.Disposition{Role: codec10.RoleReceiver, First: d.id, Settled: true, State: codec10.State{Kind: d.outcome}})
	default:
		cmd := &command.Publish{On: p.soft(0), Tag: tagOf(d), Link: &command.LinkPublish{Resumed: true, Key: key}}
		second := d.settleMode == codec10.ReceiveSecond
		if second && !p.remember(cmd, d) {
			return
		}
		p.c.submit(cmd)
		if second {
			return
		}
	}
	p.c.submit(&command.Forget{On: p.on(0), Keys: []string{key}})
}

// forgetReceipts follows the sender's settling of the span+1 deliveries from first.
func (s *session) forgetReceipts(first, span uint32) {
	defer s.shrinkReceipts()
	var last *command.Forget
	forget := func(id uint32, r receipt) {
		delete(s.receipts, id)
		delete(r.publisher.receipts, id)
		if last == nil || last.Channel != r.publisher.channel {
			last = &command.Forget{On: r.publisher.on(0)}
			s.c.submit(last)
		}
		last.Keys = append(last.Keys, r.key)
	}
	if int64(span) >= int64(len(s.receipts)) {
		for id, r := range s.receipts {
			if id-first <= span {
				forget(id, r)
			}
		}
		return
	}
	for i := range span + 1 {
		if r, ok := s.receipts[first+i]; ok {
			forget(first+i, r)
		}
	}
}

func (p *publisher) release() {
	for id := range p.receipts {
		delete(p.s.receipts, id)
	}
	p.receipts = nil
	p.s.shrinkReceipts()
}
