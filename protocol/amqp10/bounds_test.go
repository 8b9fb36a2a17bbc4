package amqp10

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

func TestLedgerForgetsALinkByItsOwnChain(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	var l ledger
	links, model, lost := make([]outbound, 5), map[int64]*outbound{}, int64(0)
	for id := range int64(5000) {
		link := &links[random.IntN(len(links))]
		l.add(entry{id: id, link: link})
		model[id] = link
		settled := id - random.Int64N(20)
		if l.take(settled) != (model[settled] != nil) {
			t.Fatalf("the ledger is wrong about %d", settled)
		}
		delete(model, settled)
		if random.IntN(50) > 0 {
			continue
		}
		l.forget(link)
		for id, owner := range model {
			if owner == link {
				lost = max(lost, id+1)
				delete(model, id)
			}
		}
		if l.lost != lost || l.count(0, id) != len(model) || link.chain.live != 0 {
			t.Fatalf("%d ids are left and %d is lost, want %d and %d", l.count(0, id), l.lost, len(model), lost)
		}
	}
}

func TestALedgerShrinksOnceSettled(t *testing.T) {
	r := newRig()
	for range 240_000 {
		r.deliver()
	}
	r.input(&codec10.Disposition{Role: true, First: 1, Last: codec10.Some[uint32](1 << 30), Settled: true})
	if entries := r.s.unsettled.entries; len(entries) != 1 || cap(entries) > minLedger {
		t.Fatalf("%d entries have room for %d", len(entries), cap(entries))
	}
}

func TestNumbersAreTheLowestThatAreFree(t *testing.T) {
	const limit = 100_000 // too many to search from the start each time
	var s numbers[uint32]
	take := func(preferred, want uint32) {
		t.Helper()
		if got, ok := s.take(preferred, limit); !ok || got != want {
			t.Fatalf("took %d (%v), want %d", got, ok, want)
		}
	}
	take(limit, limit)
	for n := range uint32(limit) {
		take(limit, n)
	}
	s.free(7)
	s.free(3)
	take(0, 3)
	take(limit+1, 7)
	if n, ok := s.take(0, limit); ok {
		t.Fatalf("took %d twice", n)
	}
}

func TestAnnotationsOnARangeAreBounded(t *testing.T) {
	r := newRig()
	r.limits.TransactionBytes, r.limits.PendingBytes = 100_000, 100_000
	for range 200 {
		r.deliver()
	}
	annotations := message.Table{{Name: "x-opt-note", Value: make([]byte, 1000)}}
	if err := r.s.checkAnnotated(110, 1<<30, annotations); err != nil {
		t.Fatalf("90 deliveries were refused: %v", err)
	}
	if err := r.s.checkAnnotated(0, 1<<30, annotations); err == nil || err.Condition != codec10.ResourceLimitExceeded {
		t.Fatalf("200 deliveries got %v", err)
	}
}

func TestAClosedWindowKeepsNothingOfLinksThatHaveGone(t *testing.T) {
	r := newRig()
	r.input(&codec10.Flow{})
	r.deliver()
	for i := range 1000 {
		r.input(&codec10.Attach{Name: fmt.Sprint(i), Handle: 2, Role: codec10.RoleReceiver, Source: &codec10.Source{Terminus: codec10.Terminus{Address: codec10.Some("/queues/q")}}})
		channel := r.s.links[2].channel
		r.Perform(&command.Effect{Kind: command.Replied, Channel: channel, Reply: &command.Reply{Ref: refAttach}})
		r.Perform(&command.Effect{Kind: command.Delivered, Channel: channel, Tag: 1, Message: r.delivery.Message})
		for range 10 {
			r.Perform(&command.Effect{Kind: command.Flowed, Channel: channel, Reply: &command.Reply{}})
			r.Perform(&command.Effect{Kind: command.Flowed, Channel: consumingChannel, Tag: 1, Last: uint64(i + 1), Reply: &command.Reply{}})
		}
		r.input(&codec10.Detach{Handle: 2, Closed: true})
		r.Perform(&command.Effect{Kind: command.Replied, Channel: channel, Reply: &command.Reply{Ref: refClose}})
	}
	if turns := len(r.s.backlog.turns); turns > 4 || len(r.links) != 2 || len(r.s.handles.used) != 2 {
		t.Fatalf("%d turns, %d links and %d handles are left", turns, len(r.links), len(r.s.handles.used))
	}
	r.frames(t)
	r.input(&codec10.Flow{IncomingWindow: 10})
	frames := r.frames(t)
	if flow, ok := frames[len(frames)-1].(*codec10.Flow); len(frames) != 2 || !ok || flow.LinkCredit.Value != 999 {
		t.Fatalf("sent %+v, want the delivery and the newest flow", frames)
	}
}

func TestReceiptsShrinkAndGoWithTheirLink(t *testing.T) {
	r := newRig()
	p := r.s.links[publishing].publisher()
	for id := range uint32(10_000) {
		p.remember(&command.Publish{}, &incoming{id: id})
	}
	r.input(&codec10.Disposition{First: 3, Last: codec10.Some[uint32](1 << 30), Settled: true})
	if sizes := []int{len(r.s.receipts), len(p.receipts), r.s.mostReceipts}; !slices.Equal(sizes, []int{3, 3, 3}) {
		t.Fatalf("the session's receipts, the link's and their room are %v, want 3 each", sizes)
	}
	r.input(&codec10.Detach{Handle: publishing})
	if len(r.s.receipts) > 0 {
		t.Fatalf("%d receipts outlast their link", len(r.s.receipts))
	}
}
