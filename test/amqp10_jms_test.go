package test

import (
	"slices"
	"testing"
	"time"

	amqp10 "github.com/Azure/go-amqp"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
)

// exists10 says whether a link can be attached to an address.
func exists10(t *testing.T, e *harness.Endpoint, address string) bool {
	t.Helper()
	r := openRaw10(t, e)
	r.send(senderAttach10(address))
	exists := expect10[codec10.Attach](r).Target != nil
	r.next() // a flow or a detach
	r.hangUp()
	return exists
}

func filter10(name codec10.Symbol, code uint64, value any) codec10.Entry {
	return codec10.Entry{Key: name, Value: codec10.Described{Descriptor: code, Value: value}}
}

func Test10OfferedCapabilities(t *testing.T) {
	t.Parallel()
	r := dialRaw10(t, harness.Shared(t).Publisher)
	r.greet(codec10.HeaderAMQP)
	r.send(&codec10.Open{ContainerID: harness.Name(t)})
	equal10(t, expect10[codec10.Open](r).OfferedCapabilities, []codec10.Symbol{"ANONYMOUS-RELAY", "DELAYED_DELIVERY", "SHARED-SUBS", "LINK_PAIR_V1_0"})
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
			creator, attach := openRaw10(t, b.Consumer), receiverAttach10("")
			properties := codec10.Map{{Key: codec10.Symbol("lifetime-policy"), Value: codec10.Described{Descriptor: uint64(policy), Value: codec10.List{}}}}
			attach.Source.Terminus = codec10.Terminus{Dynamic: true, DynamicNodeProperties: properties}
			source := creator.attach(attach).Source
			equal10(t, codec10.AppendValue(nil, source.DynamicNodeProperties), codec10.AppendValue(nil, properties))
			address, other := source.Address.Value, openRaw10(t, b.Publisher)
			other.attach(senderAttach10(address))
			other.transfer(delivery10(0), data10("m"))
			other.outcomes(0, 0, codec10.DescAccepted)
			creator.detach(0, true)
			exists := want.both
			equal10(t, exists10(t, b.Consumer, address), exists)
			steps := []func(){func() { other.detach(0, true) }, func() {
				creator.attach(receiverAttach10(address))
				creator.send(creator.linkFlow(0, 0, 1))
				creator.send(&codec10.Disposition{Role: true, First: creator.receive("m"), Settled: true, State: codec10.State{Kind: codec10.DescAccepted}})
				creator.send(&codec10.Detach{Closed: true})
				expect10[codec10.Detach](creator)
			}}
			after := []bool{want.onlyMessage, false}
			if !linkFirst {
				slices.Reverse(steps)
				after[0] = want.onlyLink
			}
			for i := 0; exists; i++ {
				steps[i]()
				exists = exists10(t, b.Consumer, address)
				equal10(t, []any{policy, linkFirst, exists}, []any{policy, linkFirst, after[i]})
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
			equal10(t, harness.Accept(t, receiver).Value, "to all")
			harness.Check(t, receiver.Close(harness.Context(t)))
		}
	}
	equal10(t, harness.Outcome(t, anonymous, m), &amqp10.StateReleased{})
	m.Annotations = amqp10.Annotations{"x-opt-jms-dest": int8(3)}
	harness.Send(t, anonymous, m) // JMS takes released for a failure
	harness.Check(t, owner.Close(harness.Context(t)))
	wantRejected10(t, harness.Outcome(t, anonymous, m), amqp10.ErrCondNotFound)
}

func Test10NoLocal(t *testing.T) {
	t.Parallel()
	b, address := harness.Shared(t), "/topic/"+harness.Name(t)
	r, receiver, sender := openRaw10(t, b.Consumer), receiverAttach10(address), senderAttach10(address)
	receiver.Source.Filter = codec10.Map{filter10("no-local", 0x0000468C00000003, "NoLocalFilter{}"), {Key: codec10.Symbol("amqp:sql-filter")}}
	sender.Handle = 1
	equal10(t, r.attach(receiver).Source.Filter, receiver.Source.Filter[:1])
	r.attach(sender)
	own := delivery10(0)
	own.Handle = 1
	r.transfer(own, data10("own"))
	r.outcomes(0, 0, codec10.DescAccepted)
	harness.Send(t, b.Publisher.Sender(t, address, nil), amqp10.NewMessage([]byte("other")))
	r.tags("other")
	equal10(t, r.echo(r.linkFlow(0, 1, 0)).Available.Value, uint32(0))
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
	r, attach := openRaw10(t, b.Consumer), lasting10(receiverAttach10("old"+topic))
	attach.Source.Capabilities = []codec10.Symbol{"topic"}
	equal10(t, r.attach(attach).Source.Durable, codec10.DurableUnsettledState)
	harness.Send(t, old, amqp10.NewMessage([]byte("a")))
	r.tags("a")
	harness.Check(t, r.socket.Close())

	r = r.reconnect(b.Consumer)
	attach.Source.Address.Value = topic
	r.attach(attach)
	equal10(t, harness.Outcome(t, old, amqp10.NewMessage(nil)), &amqp10.StateReleased{})
	harness.Send(t, current, amqp10.NewMessage([]byte("b")))
	r.tags("a")
	equal10(t, r.header().DeliveryCount, uint32(1))
	r.detach(0, false)

	attach.Source = nil
	r.send(attach, &codec10.Detach{Closed: true})
	equal10(t, expect10[codec10.Attach](r).Source.Address.Value, topic)
	equal10(t, r.next(), &codec10.Detach{Closed: true})
	equal10(t, harness.Outcome(t, current, amqp10.NewMessage(nil)), &amqp10.StateReleased{})
}

func Test10SharedDurableSubscription(t *testing.T) {
	t.Parallel()
	b, topic := harness.Shared(t), harness.Name(t)
	member := func(selector string) *codec10.Attach {
		attach := lasting10(receiverAttach10(topic))
		attach.Name, attach.Source.Capabilities = topic+"|global", []codec10.Symbol{"topic", "shared", "global"}
		attach.Source.Filter = codec10.Map{filter10("jms-selector", 0x0000468C00000004, selector)}
		return attach
	}
	first, second, sender := openRaw10(t, b.Publisher), openRaw10(t, b.Consumer), b.Publisher.Sender(t, "/topic/"+topic, nil)
	equal10(t, first.attach(member("n IS NULL")).Source.Durable, codec10.DurableConfiguration)
	second.send(member("n = 1"), &codec10.Detach{})
	equal10(t, expect10[codec10.Attach](second).Source == nil, true)
	wantError10(t, expect10[codec10.Detach](second).Error, codec10.ResourceLocked, "")

	// Nor may a newcomer take the members' topic away.
	elsewhere := member("n IS NULL")
	elsewhere.Source.Address.Value = "other" + topic
	second.send(elsewhere, &codec10.Detach{})
	equal10(t, expect10[codec10.Attach](second).Source == nil, true)
	wantError10(t, expect10[codec10.Detach](second).Error, codec10.ResourceLocked, "another exchange or key")

	// What one member leaves goes to the others at once.
	second.attach(member("n IS NULL"))
	harness.Send(t, sender, amqp10.NewMessage([]byte("a")))
	second.tags("a")
	second.detach(0, false)
	first.tags("a")

	lookUp := &codec10.Attach{Name: topic + "|global", Role: codec10.RoleReceiver, Target: &codec10.Target{}, DesiredCapabilities: []codec10.Symbol{"shared", "global"}}
	second.send(lookUp, &codec10.Detach{Closed: true})
	expect10[codec10.Attach](second)
	wantError10(t, expect10[codec10.Detach](second).Error, codec10.ResourceLocked, "")
	first.detach(0, false)
	first.attach(member(""))
	second.attach(lookUp)
	second.send(&codec10.Detach{Closed: true})
	wantError10(t, expect10[codec10.Detach](second).Error, codec10.ResourceLocked, "has consumers")
	first.detach(0, false)
	second.attach(lookUp)
	second.detach(0, true)
	equal10(t, harness.Outcome(t, sender, amqp10.NewMessage(nil)), &amqp10.StateReleased{})
}
