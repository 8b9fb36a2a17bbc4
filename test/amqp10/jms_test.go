package amqp10

import (
	"slices"
	"testing"
	"time"

	amqp10 "github.com/Azure/go-amqp"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/raw10"
)

// exists10 says whether a link can be attached to an address.
func exists10(t *testing.T, e *harness.Endpoint, address string) bool {
	t.Helper()
	r := raw10.Open(t, e)
	r.Send(raw10.SenderAttach(address))
	exists := raw10.Expect[codec10.Attach](r).Target != nil
	r.Next() // a flow or a detach
	r.HangUp()
	return exists
}

func Test10OfferedCapabilities(t *testing.T) {
	t.Parallel()
	r := raw10.Dial(t, harness.Shared(t).Publisher)
	r.Greet(codec10.HeaderAMQP)
	r.Send(&codec10.Open{ContainerID: harness.Name(t)})
	harness.Equal(t, raw10.Expect[codec10.Open](r).OfferedCapabilities, []codec10.Symbol{"ANONYMOUS-RELAY", "DELAYED_DELIVERY", "SHARED-SUBS", "LINK_PAIR_V1_0"})
}

func Test10LifetimePolicies(t *testing.T) {
	t.Parallel()
	// Each says whether the node outlives its creator while it has another link, a message, or both.
	for policy, want := range map[codec10.Descriptor]struct{ both, onlyLink, onlyMessage bool }{
		codec10.DescDeleteOnClose:             {},
		codec10.DescDeleteOnNoLinks:           {true, true, false},
		codec10.DescDeleteOnNoMessages:        {true, false, true},
		codec10.DescDeleteOnNoLinksOrMessages: {true, true, true},
	} {
		for _, linkFirst := range []bool{true, false} {
			b := harness.Shared(t)
			creator, attach := raw10.Open(t, b.Consumer), raw10.ReceiverAttach("")
			properties := codec10.Map{{Key: codec10.Symbol("lifetime-policy"), Value: codec10.Described{Descriptor: uint64(policy), Value: codec10.List{}}}}
			attach.Source.Terminus = codec10.Terminus{Dynamic: true, DynamicNodeProperties: properties}
			source := creator.Attach(attach).Source
			harness.Equal(t, codec10.AppendValue(nil, source.DynamicNodeProperties), codec10.AppendValue(nil, properties))
			address, other := source.Address.Value, raw10.Open(t, b.Publisher)
			other.Attach(raw10.SenderAttach(address))
			other.Transfer(raw10.Delivery(0), raw10.Data("m"))
			other.Outcomes(0, 0, codec10.DescAccepted)
			creator.Detach(0, true)
			exists := want.both
			harness.Equal(t, exists10(t, b.Consumer, address), exists)
			steps := []func(){func() { other.Detach(0, true) }, func() {
				creator.Attach(raw10.ReceiverAttach(address))
				creator.Send(creator.LinkFlow(0, 0, 1))
				creator.Send(&codec10.Disposition{Role: true, First: creator.Receive("m"), Settled: true, State: codec10.State{Kind: codec10.DescAccepted}})
				creator.Send(&codec10.Detach{Closed: true})
				raw10.Expect[codec10.Detach](creator)
			}}
			after := []bool{want.onlyMessage, false}
			if !linkFirst {
				slices.Reverse(steps)
				after[0] = want.onlyLink
			}
			for i := 0; exists; i++ {
				steps[i]()
				exists = exists10(t, b.Consumer, address)
				harness.Equal(t, []any{policy, linkFirst, exists}, []any{policy, linkFirst, after[i]})
			}
		}
	}
}

func Test10TemporaryTopic(t *testing.T) {
	t.Parallel()
	b, capabilities := harness.Shared(t), []string{"temporary-topic"}
	owner := b.Publisher.Sender(t, "", &amqp10.SenderOptions{DynamicAddress: true, TargetCapabilities: capabilities})
	address, anonymous := owner.Address(), b.Publisher.Sender(t, "", nil)
	m := &amqp10.Message{Properties: &amqp10.MessageProperties{To: &address}, Value: "to all"}
	for range 2 { // it outlives its subscribers
		receivers := []*amqp10.Receiver{
			b.Consumer.Receiver(t, address, &amqp10.ReceiverOptions{SourceCapabilities: capabilities}), b.Consumer.Receiver(t, address, nil),
		}
		harness.Send(t, anonymous, m)
		for _, receiver := range receivers {
			harness.Equal(t, harness.Accept(t, receiver).Value, "to all")
			harness.Check(t, receiver.Close(harness.Context(t)))
		}
	}
	harness.Equal[any](t, harness.Outcome(t, anonymous, m), &amqp10.StateReleased{})
	m.Annotations = amqp10.Annotations{"x-opt-jms-dest": int8(3)}
	harness.Send(t, anonymous, m) // JMS takes released for a failure
	harness.Check(t, owner.Close(harness.Context(t)))
	wantRejected10(t, harness.Outcome(t, anonymous, m), amqp10.ErrCondNotFound)
}

func Test10NoLocal(t *testing.T) {
	t.Parallel()
	b, address := harness.Shared(t), "/topic/"+harness.Name(t)
	r, receiver, sender := raw10.Open(t, b.Consumer), raw10.ReceiverAttach(address), raw10.SenderAttach(address)
	receiver.Source.Filter = codec10.Map{raw10.Filter("no-local", 0x0000468C00000003, "NoLocalFilter{}"), {Key: codec10.Symbol("amqp:sql-filter")}}
	sender.Handle = 1
	harness.Equal(t, r.Attach(receiver).Source.Filter, receiver.Source.Filter[:1])
	r.Attach(sender)
	own := raw10.Delivery(0)
	own.Handle = 1
	r.Transfer(own, raw10.Data("own"))
	r.Outcomes(0, 0, codec10.DescAccepted)
	harness.Send(t, b.Publisher.Sender(t, address, nil), amqp10.NewMessage([]byte("other")))
	r.Tags("other")
	harness.Equal(t, r.Echo(r.LinkFlow(0, 1, 0)).Available.Value, uint32(0))
}

func Test10DelayedDelivery(t *testing.T) {
	t.Parallel()
	q, start := newQueue10(t, nil), time.Now()
	sender, receiver := q.Publisher.Sender(t, q.address, nil), q.Consumer.Receiver(t, q.address, nil)
	const delay = 300 * time.Millisecond
	for name, annotations := range map[string]amqp10.Annotations{
		"never":     {"x-opt-delivery-delay": int64(1<<63 - 1)},
		"past":      {"x-opt-delivery-time": start.Add(-time.Hour).UnixMilli()},
		"delay":     {"x-opt-delivery-delay": uint16(delay.Milliseconds())},
		"time":      {"x-opt-delivery-time": start.Add(delay).UnixMilli()},
		"timestamp": {"x-opt-delivery-time": start.Add(delay)},
	} {
		harness.Send(t, sender, &amqp10.Message{Annotations: annotations, Value: name})
	}
	for range 4 {
		name := harness.Accept(t, receiver).Value
		if waited := time.Since(start); name == "never" || name != "past" && waited < delay-time.Millisecond {
			t.Fatalf("message %q came after %v", name, waited)
		}
	}
}

// The frames are those of Qpid JMS.
func Test10DurableSubscriptionIsChangedAndEnded(t *testing.T) {
	t.Parallel()
	b, topic := harness.Shared(t), harness.Name(t)
	old, current := b.Publisher.Sender(t, "/topic/old"+topic, nil), b.Publisher.Sender(t, "/topic/"+topic, nil)
	r, attach := raw10.Open(t, b.Consumer), raw10.Lasting(raw10.ReceiverAttach("old"+topic))
	attach.Source.Capabilities = []codec10.Symbol{"topic"}
	harness.Equal(t, r.Attach(attach).Source.Durable, codec10.DurableUnsettledState)
	harness.Send(t, old, amqp10.NewMessage([]byte("a")))
	r.Tags("a")
	harness.Check(t, r.Socket.Close())

	r = r.Reconnect(b.Consumer)
	attach.Source.Address.Value = topic
	r.Attach(attach)
	harness.Equal[any](t, harness.Outcome(t, old, amqp10.NewMessage(nil)), &amqp10.StateReleased{})
	harness.Send(t, current, amqp10.NewMessage([]byte("b")))
	r.Tags("a")
	harness.Equal(t, r.Header().DeliveryCount, uint32(1))
	r.Detach(0, false)

	attach.Source = nil
	r.Send(attach, &codec10.Detach{Closed: true})
	harness.Equal(t, raw10.Expect[codec10.Attach](r).Source.Address.Value, topic)
	harness.Equal[any](t, r.Next(), &codec10.Detach{Closed: true})
	harness.Equal[any](t, harness.Outcome(t, current, amqp10.NewMessage(nil)), &amqp10.StateReleased{})
}

func Test10SharedDurableSubscription(t *testing.T) {
	t.Parallel()
	b, topic := harness.Shared(t), harness.Name(t)
	member := func(selector string) *codec10.Attach {
		attach := raw10.Lasting(raw10.ReceiverAttach(topic))
		attach.Name, attach.Source.Capabilities = topic+"|global", []codec10.Symbol{"topic", "shared", "global"}
		attach.Source.Filter = codec10.Map{raw10.Filter("jms-selector", 0x0000468C00000004, selector)}
		return attach
	}
	first, second, sender := raw10.Open(t, b.Publisher), raw10.Open(t, b.Consumer), b.Publisher.Sender(t, "/topic/"+topic, nil)
	harness.Equal(t, first.Attach(member("n IS NULL")).Source.Durable, codec10.DurableConfiguration)
	second.Send(member("n = 1"), &codec10.Detach{})
	harness.Equal(t, raw10.Expect[codec10.Attach](second).Source == nil, true)
	raw10.WantError(t, raw10.Expect[codec10.Detach](second).Error, codec10.ResourceLocked, "")

	// Nor may a newcomer take the members' topic away.
	elsewhere := member("n IS NULL")
	elsewhere.Source.Address.Value = "other" + topic
	second.Send(elsewhere, &codec10.Detach{})
	harness.Equal(t, raw10.Expect[codec10.Attach](second).Source == nil, true)
	raw10.WantError(t, raw10.Expect[codec10.Detach](second).Error, codec10.ResourceLocked, "another exchange or key")

	// What one member leaves goes to the others at once.
	second.Attach(member("n IS NULL"))
	harness.Send(t, sender, amqp10.NewMessage([]byte("a")))
	second.Tags("a")
	second.Detach(0, false)
	first.Tags("a")

	lookUp := &codec10.Attach{Name: topic + "|global", Role: codec10.RoleReceiver, Target: &codec10.Target{}, DesiredCapabilities: []codec10.Symbol{"shared", "global"}}
	second.Send(lookUp, &codec10.Detach{Closed: true})
	raw10.Expect[codec10.Attach](second)
	raw10.WantError(t, raw10.Expect[codec10.Detach](second).Error, codec10.ResourceLocked, "")
	first.Detach(0, false)
	first.Attach(member(""))
	second.Attach(lookUp)
	second.Send(&codec10.Detach{Closed: true})
	raw10.WantError(t, raw10.Expect[codec10.Detach](second).Error, codec10.ResourceLocked, "has consumers")
	first.Detach(0, false)
	second.Attach(lookUp)
	second.Detach(0, true)
	harness.Equal[any](t, harness.Outcome(t, sender, amqp10.NewMessage(nil)), &amqp10.StateReleased{})
}
