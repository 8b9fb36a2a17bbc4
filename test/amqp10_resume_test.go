package test

import (
	"fmt"
	"slices"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
)

func durable10(body string) []byte {
	return append(codec10.Append(nil, &codec10.Header{Durable: true}), data10(body)...)
}

// lasting10 asks for a link that is kept for good, and settles exactly once.
func lasting10(a *codec10.Attach) *codec10.Attach {
	t := &a.Target.Terminus
	if a.Role == codec10.RoleReceiver {
		t = &a.Source.Terminus
	}
	t.Durable, t.ExpiryPolicy, a.ReceiveSettleMode = codec10.DurableUnsettledState, codec10.ExpireNever, codec10.ReceiveSecond
	return a
}

// unsettled10 is an entry of an unsettled map.
func unsettled10(tag []byte, kind codec10.Descriptor) codec10.Entry {
	if kind == 0 {
		return codec10.Entry{Key: tag}
	}
	return codec10.Entry{Key: tag, Value: message.Opaque(codec10.Append(nil, &codec10.State{Kind: kind}))}
}

func listed10(t *testing.T, a *codec10.Attach) map[string]codec10.Descriptor {
	t.Helper()
	kinds := map[string]codec10.Descriptor{}
	for _, e := range a.Unsettled {
		state, err := codec10.StateOf(e.Value)
		harness.Check(t, err)
		kinds[string(e.Key.([]byte))] = state.Kind
	}
	return kinds
}

// tags gives a new link credit for those messages, and returns their tags.
func (r *raw10) tags(bodies ...string) (tags [][]byte) {
	r.t.Helper()
	r.send(r.linkFlow(0, 0, uint32(len(bodies))))
	for _, body := range bodies {
		tags = append(tags, expect10[codec10.Transfer](r).DeliveryTag)
		equal10(r.t, body10(r.t, r.payload), body)
	}
	return tags
}

// publishUnsettled sends a durable message under its body as the tag, and leaves it accepted and unsettled.
func (r *raw10) publishUnsettled(id uint32, body string, resume bool) {
	r.t.Helper()
	r.transfer(codec10.Transfer{DeliveryID: codec10.Some(id), DeliveryTag: []byte(body), Resume: resume}, durable10(body))
	d := expect10[codec10.Disposition](r)
	equal10(r.t, []any{d.First, d.Settled, d.State.Kind}, []any{id, false, codec10.DescAccepted})
}

// interruptions10 are the ways in which a link is parted from its client.
func interruptions10() map[string]func(*raw10, *harness.Broker) {
	return map[string]func(*raw10, *harness.Broker){
		"detach": func(r *raw10, _ *harness.Broker) { r.detach(0, false) },
		"close":  func(r *raw10, _ *harness.Broker) { r.hangUp() },
		"socket": func(r *raw10, _ *harness.Broker) { harness.Check(r.t, r.socket.Close()) },
		"steal":  func(*raw10, *harness.Broker) {},
		"kill": func(r *raw10, b *harness.Broker) {
			b.Kill()
			b.Start(r.t)
		},
	}
}

func eachInterruption10(t *testing.T, test func(t *testing.T, b *harness.Broker, queue string, interrupt func(*raw10))) {
	for name, interrupt := range interruptions10() {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := harness.Shared(t)
			if name == "kill" {
				b = harness.Private(t)
			}
			test(t, b, harness.Name(t), func(r *raw10) { interrupt(r, b) })
		})
	}
}

// The cases are those of the standard's examples in which the broker can be the sender.
func Test10ConsumerResumes(t *testing.T) {
	t.Parallel()
	eachInterruption10(t, func(t *testing.T, b *harness.Broker, queue string, interrupt func(*raw10)) {
		bodies := []string{"unknown", "partly", "accepted", "null", "released", "settled", "new"}
		sender := openRaw10(t, b.Publisher)
		sender.attach(senderAttach10(queue))
		for i, body := range bodies {
			sender.transfer(delivery10(uint32(i)), durable10(body))
		}
		sender.outcomes(0, 6, codec10.DescAccepted)

		r, attach := openRaw10(t, b.Consumer), lasting10(receiverAttach10(queue))
		source := r.attach(attach).Source
		equal10(t, []any{source.Durable, source.ExpiryPolicy}, []any{codec10.DurableUnsettledState, codec10.ExpireNever})
		tags := r.tags(bodies[:6]...)
		r.send(&codec10.Disposition{Role: true, First: 5, State: codec10.State{Kind: codec10.DescAccepted}})
		r.settledByBroker(5, 5, codec10.DescAccepted)
		interrupt(r)

		r = r.reconnect(b.Publisher)
		attach.Unsettled = codec10.Map{
			unsettled10(tags[1], codec10.DescReceived), unsettled10(tags[2], codec10.DescAccepted), unsettled10(tags[3], 0),
			unsettled10(tags[4], codec10.DescReleased), unsettled10(tags[5], codec10.DescAccepted),
		}
		r.send(attach, r.linkFlow(0, 0, 10))
		answer, want := expect10[codec10.Attach](r), map[string]codec10.Descriptor{}
		for _, tag := range tags[:5] {
			want[string(tag)] = 0
		}
		equal10(t, []any{listed10(t, answer), answer.IncompleteUnsettled}, []any{want, false})
		for i, kind := range []codec10.Descriptor{codec10.DescReceived, codec10.DescAccepted, 0, codec10.DescReleased} {
			got, settled := expect10[codec10.Transfer](r), i%2 == 1
			equal10(t, []any{got.DeliveryTag, got.Resume, got.Settled, got.State.Kind}, []any{tags[i+1], true, settled, kind})
			if equal10(t, len(r.payload) == 0, settled); !settled {
				equal10(t, body10(t, r.payload), bodies[i+1])
			}
		}
		for _, body := range []string{"unknown", "released", "new"} {
			got := expect10[codec10.Transfer](r)
			reused := slices.ContainsFunc(tags, func(tag []byte) bool { return slices.Equal(tag, got.DeliveryTag) })
			equal10(t, []any{body10(t, r.payload), got.Resume, reused}, []any{body, false, false})
		}
		r.send(&codec10.Disposition{Role: true, Last: codec10.Some[uint32](6), Settled: true, State: codec10.State{Kind: codec10.DescAccepted}})
		r.detach(0, true)
		equal10(t, harness.Depth(t, b.Consumer.Channel(t), queue), 0)
	})
}

// The cases are those of the standard's examples in which the broker can be the receiver.
func Test10PublisherResumes(t *testing.T) {
	t.Parallel()
	eachInterruption10(t, func(t *testing.T, b *harness.Broker, queue string, interrupt func(*raw10)) {
		r, attach := openRaw10(t, b.Publisher), lasting10(senderAttach10(queue))
		equal10(t, r.attach(attach).Target.Durable, codec10.DurableUnsettledState)
		r.publishUnsettled(0, "settled", false)
		r.send(&codec10.Disposition{Settled: true})
		known := []string{"resent", "agreed", "aborted", "overruled", "dropped"}
		for i, body := range known {
			r.publishUnsettled(uint32(i+1), body, false)
		}
		r.transfer(codec10.Transfer{DeliveryID: codec10.Some[uint32](6), DeliveryTag: []byte("partly"), More: true}, durable10("partly")[:5])
		interrupt(r)

		r = r.reconnect(b.Consumer)
		attach.Unsettled = codec10.Map{unsettled10([]byte("partly"), 0)}
		want := map[string]codec10.Descriptor{}
		for _, tag := range known {
			if want[tag] = codec10.DescAccepted; tag != "dropped" {
				attach.Unsettled = append(attach.Unsettled, unsettled10([]byte(tag), 0))
			}
		}
		equal10(t, listed10(t, r.attach(attach)), want)
		resumed := func(id uint32, tag string) codec10.Transfer {
			return codec10.Transfer{DeliveryID: codec10.Some(id), DeliveryTag: []byte(tag), Resume: true}
		}
		r.transfer(resumed(0, "partly"), durable10("ignored"))
		r.publishUnsettled(1, "resent", true)
		agreed, aborted, overruled := resumed(2, "agreed"), resumed(3, "aborted"), resumed(4, "overruled")
		agreed.Settled, agreed.State.Kind, aborted.Aborted, overruled.State.Kind = true, codec10.DescAccepted, true, codec10.DescReleased
		for _, transfer := range []codec10.Transfer{agreed, aborted, overruled} {
			r.transfer(transfer, nil)
		}
		r.outcomes(4, 4, codec10.DescReleased)
		r.publishUnsettled(5, "partly", false)
		r.send(&codec10.Disposition{First: 1, Settled: true})
		r.detach(0, false)
		equal10(t, listed10(t, r.attach(attach)), map[string]codec10.Descriptor{"partly": codec10.DescAccepted})

		equal10(t, harness.Depth(t, b.Consumer.Channel(t), queue), 7)
		r = openRaw10(t, b.Consumer)
		r.attach(receiverAttach10(queue))
		r.tags(slices.Concat([]string{"settled"}, known, []string{"partly"})...)
	})
}

func Test10ResumedDeliveryOfADeletedMessageIsAborted(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	q.fill("a")
	r, attach := openRaw10(t, q.Consumer), lasting10(receiverAttach10("/queue/"+q.name))
	r.attach(attach)
	attach.Unsettled = codec10.Map{unsettled10(r.tags("a")[0], codec10.DescReceived)}
	r.detach(0, false)
	_, err := q.admin.QueueDelete(q.name, false, false, false)
	harness.Check(t, err)
	r.attach(attach)
	r.send(r.linkFlow(0, 0, 1))
	got := expect10[codec10.Transfer](r)
	equal10(t, []bool{got.Resume, got.Aborted}, []bool{true, true})
}

func numbered10(n int) (bodies []string) {
	for i := range n {
		bodies = append(bodies, fmt.Sprintf("message %03d", i))
	}
	return bodies
}

func Test10IncompleteUnsettledMapsOfAConsumer(t *testing.T) {
	t.Parallel()
	// The client lists a part of what it holds, or it lists more than the broker's frame can.
	for name, perAttach := range map[string]int{"the client's": 30, "the broker's": 70} {
		t.Run(name, func(t *testing.T) {
			q, bodies := newQueue10(t, nil), numbered10(70)
			q.fill(append(bodies, "new")...)
			r, attach := dialRaw10(t, q.Consumer), lasting10(receiverAttach10(q.address))
			r.maxFrame = codec10.MinMaxFrameSize
			r.start()
			r.attach(attach)
			for held := r.tags(bodies...); ; {
				r.detach(0, false)
				listed := held[:min(perAttach, len(held))]
				attach.Unsettled, attach.IncompleteUnsettled = codec10.Map{}, len(listed) < len(held)
				for _, tag := range listed {
					attach.Unsettled = append(attach.Unsettled, unsettled10(tag, codec10.DescAccepted))
				}
				incomplete := r.attach(attach).IncompleteUnsettled || attach.IncompleteUnsettled
				equal10(t, incomplete, len(held) > 10)
				flow := r.linkFlow(0, 0, 100)
				flow.Drain = true
				r.send(flow)
				for _, tag := range listed {
					got := expect10[codec10.Transfer](r)
					equal10(t, []any{got.DeliveryTag, got.Resume, got.Settled}, []any{tag, true, true})
				}
				if held = held[len(listed):]; !incomplete {
					r.receive("new")
					return
				}
				expect10[codec10.Flow](r)
			}
		})
	}
}

func Test10IncompleteUnsettledMapOfAPublisher(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	r, attach := dialRaw10(t, q.Publisher), lasting10(senderAttach10(q.address))
	r.maxFrame = codec10.MinMaxFrameSize
	r.start()
	r.attach(attach)
	id, held := uint32(0), numbered10(50)
	for _, tag := range held {
		r.publishUnsettled(id, tag, false)
		id++
	}
	rounds := 0
	for incomplete := true; incomplete; rounds++ {
		r.detach(0, false)
		attach.Unsettled = codec10.Map{}
		for _, tag := range held {
			attach.Unsettled = append(attach.Unsettled, unsettled10([]byte(tag), 0))
		}
		answer := r.attach(attach)
		for tag := range listed10(t, answer) {
			r.transfer(codec10.Transfer{DeliveryID: codec10.Some(id), DeliveryTag: []byte(tag), Resume: true, Settled: true}, nil)
			held, id = slices.DeleteFunc(held, func(other string) bool { return other == tag }), id+1
		}
		incomplete = answer.IncompleteUnsettled
	}
	equal10(t, []any{len(held), rounds > 1}, []any{0, true})
	r.publishUnsettled(id, "new", false)
	r.detach(0, false)

	attach.Unsettled, attach.IncompleteUnsettled = codec10.Map{}, true
	equal10(t, len(r.attach(attach).Unsettled), 1)
	r.transfer(delivery10(id+1), data10("too soon"))
	wantError10(t, expect10[codec10.Detach](r).Error, codec10.IllegalState, "incomplete")
	q.wantDepth(51)
}

func Test10PublishesAreNotRememberedInModeFirst(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	r, attach := openRaw10(t, q.Publisher), lasting10(senderAttach10(q.address))
	attach.ReceiveSettleMode, attach.Unsettled = codec10.ReceiveFirst, codec10.Map{unsettled10([]byte("tag"), 0)}
	for id := range uint32(2) {
		equal10(t, len(r.attach(attach).Unsettled), 0)
		r.transfer(codec10.Transfer{DeliveryID: codec10.Some(id), DeliveryTag: []byte("tag")}, data10("m"))
		r.outcomes(id, id, codec10.DescAccepted)
		r.detach(0, false)
	}
	q.wantDepth(2)
}

func Test10LinkStealing(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	q.fill("a", "b")
	old, receiver, sender := openRaw10(t, q.Publisher), receiverAttach10(q.address), senderAttach10(q.address)
	receiver.Source.DefaultOutcome.Kind, sender.Handle, sender.Name = codec10.DescAccepted, 1, receiver.Name
	old.attach(receiver)
	old.attach(sender)
	old.tags("a")
	openRaw10(t, q.Consumer).attach(sender) // another container's

	thief := old.reconnect(q.Consumer)
	for _, attach := range []*codec10.Attach{receiver, sender} {
		thief.attach(attach)
		detach := expect10[codec10.Detach](old)
		equal10(t, []any{detach.Handle, detach.Closed}, []any{attach.Handle, true})
		wantError10(t, detach.Error, codec10.LinkStolen, attach.Name)
	}
	thief.tags("a", "b")
}

func Test10TerminusExpiry(t *testing.T) {
	t.Parallel()
	steps := []func(*raw10){
		func(r *raw10) { r.detach(0, false) },
		func(r *raw10) {
			r.send(&codec10.End{})
			expect10[codec10.End](r)
		},
		(*raw10).hangUp,
	}
	for name, c := range map[string]struct {
		terminus codec10.Terminus
		survives int
	}{
		"defaults":         {codec10.Terminus{}, 0},
		"link-detach":      {codec10.Terminus{Durable: codec10.DurableUnsettledState, ExpiryPolicy: codec10.ExpireOnLinkDetach}, 0},
		"session-end":      {codec10.Terminus{Durable: codec10.DurableUnsettledState}, 1},
		"connection-close": {codec10.Terminus{ExpiryPolicy: codec10.ExpireOnConnectionClose}, 2},
		"never":            {codec10.Terminus{ExpiryPolicy: codec10.ExpireNever}, 3},
		"long time-out":    {codec10.Terminus{ExpiryPolicy: codec10.ExpireOnLinkDetach, Timeout: 3600}, 3},
		"short time-out":   {codec10.Terminus{ExpiryPolicy: codec10.ExpireOnConnectionClose, Timeout: 1}, 2},
	} {
		t.Run(name, func(t *testing.T) {
			q := newQueue10(t, nil)
			q.fill("a", "unsent")
			r, attach := openRaw10(t, q.Consumer), receiverAttach10("")
			attach.Source.Terminus = c.terminus
			attach.Source.Address = codec10.Some(q.address)
			equal10(t, r.attach(attach).Source.Timeout, c.terminus.Timeout)
			r.window = 1
			r.send(r.linkFlow(0, 0, 2))
			r.receive("a")
			for _, step := range steps[:c.survives] {
				step(r)
				q.wantDepth(1)
			}
			if c.survives < len(steps) {
				steps[c.survives](r)
			} else {
				r = r.reconnect(q.Consumer)
				r.attach(attach)
				r.detach(0, true)
			}
			q.awaitDepth(2)
		})
	}
}

func Test10DetachedLinkCanStillBeSettled(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	q.fill("a", "b")
	r, attach := openRaw10(t, q.Consumer), lasting10(receiverAttach10(q.address))
	r.attach(attach)
	r.tags("a", "b")
	r.detach(0, false)
	r.send(&codec10.Disposition{Role: true, State: codec10.State{Kind: codec10.DescAccepted}})
	r.settledByBroker(0, 0, codec10.DescAccepted)
	r.attach(attach)
	r.tags("b")
}

func Test10OldTagsNeverNameNewMessages(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	q.fill("a")
	r, attach := openRaw10(t, q.Consumer), lasting10(receiverAttach10(q.address))
	r.attach(attach)
	attach.Unsettled = codec10.Map{unsettled10(r.tags("a")[0], codec10.DescAccepted)}
	r.detach(0, true)
	// The client misses the answer that its link is gone, and resumes once more.
	for range 2 {
		r.attach(attach)
		r.tags("a")
		r.detach(0, false)
	}
}

func Test10LinksAreRecoveredByName(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	r, sender, receiver := openRaw10(t, q.Publisher), lasting10(senderAttach10(q.address)), lasting10(receiverAttach10(q.address))
	for _, attach := range []*codec10.Attach{sender, receiver} {
		r.attach(attach)
		r.detach(0, false)
	}
	r = r.reconnect(q.Consumer)
	sender.Target, receiver.Source = nil, nil
	equal10(t, r.attach(sender).Target.Address.Value, q.address)
	r.publishUnsettled(0, "a", false)
	r.detach(0, true)
	r.send(receiver, r.linkFlow(0, 0, 1))
	equal10(t, expect10[codec10.Attach](r).Source.Address.Value, q.address)
	r.receive("a")
}

func Test10StreamConsumerResumesWhereItWas(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, amqp091.Table{"x-queue-type": "stream"})
	r, attach := openRaw10(t, q.Consumer), lasting10(receiverAttach10(q.address))
	r.attach(attach)
	q.fill("0", "1", "2")
	for i, body := range []string{"0", "0", "1", "2"} {
		// The window holds back what follows. The first delivery is left unsettled.
		r.window = 1
		r.send(r.linkFlow(0, 0, 3))
		if id := r.receive(body); i > 0 {
			r.send(&codec10.Disposition{Role: true, First: id, Settled: true, State: codec10.State{Kind: codec10.DescAccepted}})
		}
		r.detach(0, false)
		r.attach(attach)
	}
}

func Test10LostSocketReleasesWhatWasNeverSent(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	q.fill("a", "b")
	r, attach := openRaw10(t, q.Consumer), receiverAttach10(q.address)
	attach.Source.DefaultOutcome.Kind, r.window = codec10.DescAccepted, 1
	r.attach(attach)
	r.send(r.linkFlow(0, 0, 2))
	r.receive("a")
	harness.Check(t, r.socket.Close())
	m := harness.Receive(t, q.Consumer.Receiver(t, q.address, nil))
	equal10(t, []any{string(m.GetData()), m.Header.DeliveryCount}, []any{"b", uint32(0)})
}
