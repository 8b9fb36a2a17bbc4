package amqp10

import (
	"fmt"
	"slices"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/raw10"
)

// interruptions10 are the ways in which a link is parted from its client.
func interruptions10() map[string]func(*raw10.Client, *harness.Broker) {
	return map[string]func(*raw10.Client, *harness.Broker){
		"detach": func(r *raw10.Client, _ *harness.Broker) { r.Detach(0, false) },
		"close":  func(r *raw10.Client, _ *harness.Broker) { r.HangUp() },
		"socket": func(r *raw10.Client, _ *harness.Broker) { harness.Check(r.T, r.Socket.Close()) },
		"steal":  func(*raw10.Client, *harness.Broker) {},
		"kill": func(r *raw10.Client, b *harness.Broker) {
			b.Kill()
			b.Start(r.T)
		},
	}
}

func eachInterruption10(t *testing.T, test func(t *testing.T, b *harness.Broker, queue string, interrupt func(*raw10.Client))) {
	for name, interrupt := range interruptions10() {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := harness.Shared(t)
			if name == "kill" {
				b = harness.Private(t)
			}
			test(t, b, harness.Name(t), func(r *raw10.Client) { interrupt(r, b) })
		})
	}
}

// The cases are those of the standard's examples in which the broker can be the sender.
func Test10ConsumerResumes(t *testing.T) {
	t.Parallel()
	eachInterruption10(t, func(t *testing.T, b *harness.Broker, queue string, interrupt func(*raw10.Client)) {
		bodies := []string{"unknown", "partly", "accepted", "null", "released", "settled", "new"}
		sender := raw10.Open(t, b.Publisher)
		sender.Attach(raw10.SenderAttach(queue))
		for i, body := range bodies {
			sender.Transfer(raw10.Delivery(uint32(i)), raw10.Durable(body))
		}
		sender.Outcomes(0, 6, codec10.DescAccepted)

		r, attach := raw10.Open(t, b.Consumer), raw10.Lasting(raw10.ReceiverAttach(queue))
		source := r.Attach(attach).Source
		harness.Equal(t, []any{source.Durable, source.ExpiryPolicy}, []any{codec10.DurableUnsettledState, codec10.ExpireNever})
		tags := r.Tags(bodies[:6]...)
		r.Send(&codec10.Disposition{Role: true, First: 5, State: codec10.State{Kind: codec10.DescAccepted}})
		r.SettledByBroker(5, 5, codec10.DescAccepted)
		interrupt(r)

		r = r.Reconnect(b.Publisher)
		attach.Unsettled = codec10.Map{
			raw10.Unsettled(tags[1], codec10.DescReceived), raw10.Unsettled(tags[2], codec10.DescAccepted), raw10.Unsettled(tags[3], 0),
			raw10.Unsettled(tags[4], codec10.DescReleased), raw10.Unsettled(tags[5], codec10.DescAccepted),
		}
		r.Send(attach, r.LinkFlow(0, 0, 10))
		answer, want := raw10.Expect[codec10.Attach](r), map[string]codec10.Descriptor{}
		for _, tag := range tags[:5] {
			want[string(tag)] = 0
		}
		harness.Equal(t, []any{raw10.Listed(t, answer), answer.IncompleteUnsettled}, []any{want, false})
		for i, kind := range []codec10.Descriptor{codec10.DescReceived, codec10.DescAccepted, 0, codec10.DescReleased} {
			got, settled := raw10.Expect[codec10.Transfer](r), i%2 == 1
			harness.Equal(t, []any{got.DeliveryTag, got.Resume, got.Settled, got.State.Kind}, []any{tags[i+1], true, settled, kind})
			harness.Equal(t, len(r.Payload) == 0, settled)
			if !settled {
				harness.Equal(t, raw10.Body(t, r.Payload), bodies[i+1])
			}
		}
		for _, body := range []string{"unknown", "released", "new"} {
			got := raw10.Expect[codec10.Transfer](r)
			reused := slices.ContainsFunc(tags, func(tag []byte) bool { return slices.Equal(tag, got.DeliveryTag) })
			harness.Equal(t, []any{raw10.Body(t, r.Payload), got.Resume, reused}, []any{body, false, false})
		}
		r.Send(&codec10.Disposition{Role: true, Last: codec10.Some[uint32](6), Settled: true, State: codec10.State{Kind: codec10.DescAccepted}})
		r.Detach(0, true)
		harness.Equal(t, harness.Depth(t, b.Consumer.Channel(t), queue), 0)
	})
}

// The cases are those of the standard's examples in which the broker can be the receiver.
func Test10PublisherResumes(t *testing.T) {
	t.Parallel()
	eachInterruption10(t, func(t *testing.T, b *harness.Broker, queue string, interrupt func(*raw10.Client)) {
		r, attach := raw10.Open(t, b.Publisher), raw10.Lasting(raw10.SenderAttach(queue))
		harness.Equal(t, r.Attach(attach).Target.Durable, codec10.DurableUnsettledState)
		r.PublishUnsettled(0, "settled", false)
		r.Send(&codec10.Disposition{Settled: true})
		known := []string{"resent", "agreed", "aborted", "overruled", "dropped"}
		for i, body := range known {
			r.PublishUnsettled(uint32(i+1), body, false)
		}
		r.Transfer(codec10.Transfer{DeliveryID: codec10.Some[uint32](6), DeliveryTag: []byte("partly"), More: true}, raw10.Durable("partly")[:5])
		interrupt(r)

		r = r.Reconnect(b.Consumer)
		attach.Unsettled = codec10.Map{raw10.Unsettled([]byte("partly"), 0)}
		want := map[string]codec10.Descriptor{}
		for _, tag := range known {
			want[tag] = codec10.DescAccepted
			if tag != "dropped" {
				attach.Unsettled = append(attach.Unsettled, raw10.Unsettled([]byte(tag), 0))
			}
		}
		harness.Equal(t, raw10.Listed(t, r.Attach(attach)), want)
		resumed := func(id uint32, tag string) codec10.Transfer {
			return codec10.Transfer{DeliveryID: codec10.Some(id), DeliveryTag: []byte(tag), Resume: true}
		}
		r.Transfer(resumed(0, "partly"), raw10.Durable("ignored"))
		r.PublishUnsettled(1, "resent", true)
		agreed, aborted, overruled := resumed(2, "agreed"), resumed(3, "aborted"), resumed(4, "overruled")
		agreed.Settled, agreed.State.Kind, aborted.Aborted, overruled.State.Kind = true, codec10.DescAccepted, true, codec10.DescReleased
		for _, transfer := range []codec10.Transfer{agreed, aborted, overruled} {
			r.Transfer(transfer, nil)
		}
		r.Outcomes(4, 4, codec10.DescReleased)
		r.PublishUnsettled(5, "partly", false)
		r.Send(&codec10.Disposition{First: 1, Settled: true})
		r.Detach(0, false)
		harness.Equal(t, raw10.Listed(t, r.Attach(attach)), map[string]codec10.Descriptor{"partly": codec10.DescAccepted})

		harness.Equal(t, harness.Depth(t, b.Consumer.Channel(t), queue), 7)
		r = raw10.Open(t, b.Consumer)
		r.Attach(raw10.ReceiverAttach(queue))
		r.Tags(slices.Concat([]string{"settled"}, known, []string{"partly"})...)
	})
}

func Test10ResumedDeliveryOfADeletedMessageIsAborted(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	q.fill("a")
	r, attach := raw10.Open(t, q.Consumer), raw10.Lasting(raw10.ReceiverAttach("/queue/"+q.name))
	r.Attach(attach)
	attach.Unsettled = codec10.Map{raw10.Unsettled(r.Tags("a")[0], codec10.DescReceived)}
	r.Detach(0, false)
	_, err := q.admin.QueueDelete(q.name, false, false, false)
	harness.Check(t, err)
	harness.Equal(t, len(r.Attach(attach).Unsettled), 1)
	r.Send(r.LinkFlow(0, 0, 1))
	got := raw10.Expect[codec10.Transfer](r)
	harness.Equal(t, []bool{got.Resume, got.Aborted}, []bool{true, true})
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
			r, attach := raw10.Dial(t, q.Consumer), raw10.Lasting(raw10.ReceiverAttach(q.address))
			r.MaxFrame = codec10.MinMaxFrameSize
			r.Start()
			r.Attach(attach)
			for held := r.Tags(bodies...); ; {
				r.Detach(0, false)
				listed := held[:min(perAttach, len(held))]
				attach.Unsettled, attach.IncompleteUnsettled = codec10.Map{}, len(listed) < len(held)
				for _, tag := range listed {
					attach.Unsettled = append(attach.Unsettled, raw10.Unsettled(tag, codec10.DescAccepted))
				}
				incomplete := r.Attach(attach).IncompleteUnsettled || attach.IncompleteUnsettled
				harness.Equal(t, incomplete, len(held) > 10)
				flow := r.LinkFlow(0, 0, 100)
				flow.Drain = true
				r.Send(flow)
				for _, tag := range listed {
					got := raw10.Expect[codec10.Transfer](r)
					harness.Equal(t, []any{got.DeliveryTag, got.Resume, got.Settled}, []any{tag, true, true})
				}
				held = held[len(listed):]
				if !incomplete {
					r.Receive("new")
					return
				}
				raw10.Expect[codec10.Flow](r)
			}
		})
	}
}

func Test10IncompleteUnsettledMapOfAPublisher(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	r, attach := raw10.Dial(t, q.Publisher), raw10.Lasting(raw10.SenderAttach(q.address))
	r.MaxFrame = codec10.MinMaxFrameSize
	r.Start()
	r.Attach(attach)
	id, held := uint32(0), numbered10(50)
	for _, tag := range held {
		r.PublishUnsettled(id, tag, false)
		id++
	}
	rounds := 0
	for incomplete := true; incomplete; rounds++ {
		r.Detach(0, false)
		attach.Unsettled = codec10.Map{}
		for _, tag := range held {
			attach.Unsettled = append(attach.Unsettled, raw10.Unsettled([]byte(tag), 0))
		}
		answer := r.Attach(attach)
		for tag := range raw10.Listed(t, answer) {
			r.Transfer(codec10.Transfer{DeliveryID: codec10.Some(id), DeliveryTag: []byte(tag), Resume: true, Settled: true}, nil)
			held, id = slices.DeleteFunc(held, func(other string) bool { return other == tag }), id+1
		}
		incomplete = answer.IncompleteUnsettled
	}
	harness.Equal(t, []any{len(held), rounds > 1}, []any{0, true})
	r.PublishUnsettled(id, "new", false)
	r.Detach(0, false)

	attach.Unsettled, attach.IncompleteUnsettled = codec10.Map{}, true
	harness.Equal(t, len(r.Attach(attach).Unsettled), 1)
	r.Transfer(raw10.Delivery(id+1), raw10.Data("too soon"))
	raw10.WantError(t, raw10.Expect[codec10.Detach](r).Error, codec10.IllegalState, "incomplete")
	q.wantDepth(51)
}

func Test10PublishesAreNotRememberedInModeFirst(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	r, attach := raw10.Open(t, q.Publisher), raw10.Lasting(raw10.SenderAttach(q.address))
	attach.ReceiveSettleMode, attach.Unsettled = codec10.ReceiveFirst, codec10.Map{raw10.Unsettled([]byte("tag"), 0)}
	for id := range uint32(2) {
		harness.Equal(t, len(r.Attach(attach).Unsettled), 0)
		r.Transfer(codec10.Transfer{DeliveryID: codec10.Some(id), DeliveryTag: []byte("tag")}, raw10.Data("m"))
		r.Outcomes(id, id, codec10.DescAccepted)
		r.Detach(0, false)
	}
	q.wantDepth(2)
}

func Test10LinkStealing(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	q.fill("a", "b")
	old, receiver, sender := raw10.Open(t, q.Publisher), raw10.ReceiverAttach(q.address), raw10.SenderAttach(q.address)
	receiver.Source.DefaultOutcome.Kind, sender.Handle, sender.Name = codec10.DescAccepted, 1, receiver.Name
	old.Attach(receiver)
	old.Attach(sender)
	old.Tags("a")
	raw10.Open(t, q.Consumer).Attach(sender) // another container's

	thief := old.Reconnect(q.Consumer)
	for _, attach := range []*codec10.Attach{receiver, sender} {
		thief.Attach(attach)
		detach := raw10.Expect[codec10.Detach](old)
		harness.Equal(t, []any{detach.Handle, detach.Closed}, []any{attach.Handle, true})
		raw10.WantError(t, detach.Error, codec10.LinkStolen, attach.Name)
	}
	thief.Tags("a", "b")
}

func Test10TerminusExpiry(t *testing.T) {
	t.Parallel()
	steps := []func(*raw10.Client){
		func(r *raw10.Client) { r.Detach(0, false) },
		func(r *raw10.Client) {
			r.Send(&codec10.End{})
			raw10.Expect[codec10.End](r)
		},
		(*raw10.Client).HangUp,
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
			r, attach := raw10.Open(t, q.Consumer), raw10.ReceiverAttach("")
			attach.Source.Terminus = c.terminus
			attach.Source.Address = codec10.Some(q.address)
			harness.Equal(t, r.Attach(attach).Source.Timeout, c.terminus.Timeout)
			r.Window = 1
			r.Send(r.LinkFlow(0, 0, 2))
			r.Receive("a")
			for _, step := range steps[:c.survives] {
				step(r)
				q.wantDepth(1)
			}
			if c.survives < len(steps) {
				steps[c.survives](r)
			} else {
				r = r.Reconnect(q.Consumer)
				r.Attach(attach)
				r.Detach(0, true)
			}
			q.awaitDepth(2)
		})
	}
}

func Test10DetachedLinkCanStillBeSettled(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	q.fill("a", "b")
	r, attach := raw10.Open(t, q.Consumer), raw10.Lasting(raw10.ReceiverAttach(q.address))
	r.Attach(attach)
	r.Tags("a", "b")
	r.Detach(0, false)
	r.Send(&codec10.Disposition{Role: true, State: codec10.State{Kind: codec10.DescAccepted}})
	r.SettledByBroker(0, 0, codec10.DescAccepted)
	r.Attach(attach)
	r.Tags("b")
}

func Test10OldTagsNeverNameNewMessages(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	q.fill("a")
	r, attach := raw10.Open(t, q.Consumer), raw10.Lasting(raw10.ReceiverAttach(q.address))
	r.Attach(attach)
	attach.Unsettled = codec10.Map{raw10.Unsettled(r.Tags("a")[0], codec10.DescAccepted)}
	r.Detach(0, true)
	// The client misses the answer that its link is gone, and resumes once more.
	for range 2 {
		r.Attach(attach)
		r.Tags("a")
		r.Detach(0, false)
	}
}

func Test10LinksAreRecoveredByName(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	r, sender, receiver := raw10.Open(t, q.Publisher), raw10.Lasting(raw10.SenderAttach(q.address)), raw10.Lasting(raw10.ReceiverAttach(q.address))
	for _, attach := range []*codec10.Attach{sender, receiver} {
		r.Attach(attach)
		r.Detach(0, false)
	}
	r = r.Reconnect(q.Consumer)
	sender.Target, receiver.Source = nil, nil
	harness.Equal(t, r.Attach(sender).Target.Address.Value, q.address)
	r.PublishUnsettled(0, "a", false)
	r.Detach(0, true)
	r.Send(receiver, r.LinkFlow(0, 0, 1))
	harness.Equal(t, raw10.Expect[codec10.Attach](r).Source.Address.Value, q.address)
	r.Receive("a")
}

func Test10StreamConsumerResumesWhereItWas(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, amqp091.Table{"x-queue-type": "stream"})
	r, attach := raw10.Open(t, q.Consumer), raw10.Lasting(raw10.ReceiverAttach(q.address))
	r.Attach(attach)
	q.fill("0", "1", "2")
	for i, body := range []string{"0", "0", "1", "2"} {
		// The window holds back what follows. The first delivery is left unsettled.
		r.Window = 1
		r.Send(r.LinkFlow(0, 0, 3))
		if id := r.Receive(body); i > 0 {
			r.Send(&codec10.Disposition{Role: true, First: id, Settled: true, State: codec10.State{Kind: codec10.DescAccepted}})
		}
		r.Detach(0, false)
		r.Attach(attach)
	}
}

func Test10LostSocketReleasesWhatWasNeverSent(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	q.fill("a", "b")
	r, attach := raw10.Open(t, q.Consumer), raw10.ReceiverAttach(q.address)
	attach.Source.DefaultOutcome.Kind, r.Window = codec10.DescAccepted, 1
	r.Attach(attach)
	r.Send(r.LinkFlow(0, 0, 2))
	r.Receive("a")
	harness.Check(t, r.Socket.Close())
	m := harness.Receive(t, q.Consumer.Receiver(t, q.address, nil))
	harness.Equal(t, []any{string(m.GetData()), m.Header.DeliveryCount}, []any{"b", uint32(0)})
}
