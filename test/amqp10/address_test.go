package amqp10

import (
	"errors"
	"strings"
	"testing"

	amqp10 "github.com/Azure/go-amqp"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/raw10"
)

func Test10TargetAddresses(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	exchange, key := harness.Exchange(t, q.admin, "direct"), "a b/"+q.name
	for _, binding := range [][2]string{{exchange, key}, {exchange, ""}, {exchange, q.name}, {"amq.topic", key}} {
		harness.Check(t, q.admin.QueueBind(q.name, binding[1], binding[0], false, nil))
	}
	session := q.Publisher.Session(t)
	anonymous, receiver := q.Publisher.Sender(t, "", nil), q.Consumer.Receiver(t, "/amq/queue/"+q.name, nil)
	for address, want := range map[string][]any{
		q.address:              {"", q.name},
		"/amq/queue/" + q.name: {"", q.name},
		"/queue/" + q.name:     {"", q.name},
		q.name:                 {"", q.name},
		"/queue":               {"", q.name},
		"/exchanges/" + exchange + "/a%20b%2F" + q.name: {exchange, key},
		"/exchanges/" + exchange:                        {exchange, ""},
		"/exchange/" + exchange + "/" + key:             {exchange, key},
		"/exchange/" + exchange:                         {exchange, q.name},
		"/topic/" + key:                                 {"amq.topic", key},
	} {
		sender, err := session.NewSender(harness.Context(t), address, nil)
		harness.Check(t, err)
		for _, s := range []*amqp10.Sender{sender, anonymous} {
			harness.Send(t, s, &amqp10.Message{Properties: &amqp10.MessageProperties{To: &address, Subject: &q.name}, Value: address})
			m := harness.Accept(t, receiver)
			harness.Equal(t, []any{m.Value, m.Annotations["x-exchange"], m.Annotations["x-routing-key"]}, append([]any{address}, want...))
		}
	}
}

func Test10RefusedLinksSpareTheSession(t *testing.T) {
	t.Parallel()
	q, missing := newQueue10(t, nil), harness.Name(t)
	filtered := func(value any) *codec10.Attach {
		attach := raw10.ReceiverAttach(q.address)
		attach.Source.Filter = codec10.Map{{Key: codec10.Symbol("f"), Value: codec10.Described{Descriptor: codec10.Symbol("amqp:sql-filter"), Value: value}}}
		return attach
	}
	r := raw10.Open(t, q.Publisher)
	for _, c := range []struct {
		attach    *codec10.Attach
		condition codec10.Symbol
		text      string
	}{
		{raw10.SenderAttach("/queues/" + missing), codec10.NotFound, missing},
		{raw10.SenderAttach("/exchanges/" + missing), codec10.NotFound, missing},
		{raw10.ReceiverAttach("/queues/" + missing), codec10.NotFound, missing},
		{raw10.ReceiverAttach("/exchanges/" + missing + "/k"), codec10.NotFound, missing},
		{raw10.ReceiverAttach("/exchange/amq.direct"), codec10.InvalidField, "cannot be a source"},
		{raw10.SenderAttach("/queues/a/b"), codec10.InvalidField, "%2F"},
		{raw10.SenderAttach(strings.Repeat("q", 256)), codec10.InvalidField, "255 bytes"},
		{&codec10.Attach{Name: "unknown"}, codec10.NotFound, "no link of that name"},
		{&codec10.Attach{Name: "unknown", Role: codec10.RoleReceiver}, codec10.NotFound, "unknown"},
		{filtered("a = = 1"), codec10.InvalidField, "filter"},
		{filtered(true), codec10.InvalidField, "wrong type"},
	} {
		r.Send(c.attach)
		answer := raw10.Expect[codec10.Attach](r)
		harness.Equal(t, answer.Role == codec10.RoleSender && answer.Source == nil || answer.Role == codec10.RoleReceiver && answer.Target == nil, true)
		detach := raw10.Expect[codec10.Detach](r)
		raw10.WantError(t, detach.Error, c.condition, c.text)
		harness.Equal(t, detach.Closed, true)
		r.Send(r.LinkFlow(0, 0, 1), &codec10.Detach{Closed: true})
	}
	r.Attach(raw10.SenderAttach(q.address))
}

func Test10OnlyWhatIsHonouredIsEchoed(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	attach := raw10.ReceiverAttach(q.address)
	attach.Source.Filter = codec10.Map{{Key: codec10.Symbol("f"), Value: codec10.Described{Descriptor: codec10.Symbol("example:filter"), Value: "x"}}}
	attach.Source.Durable, attach.Source.Capabilities = codec10.DurableConfiguration, []codec10.Symbol{"example", "queue"}
	source := raw10.Open(t, q.Consumer).Attach(attach).Source
	harness.Equal(t, []any{len(source.Filter), source.Durable, source.Capabilities}, []any{0, codec10.DurableNone, []codec10.Symbol{"queue"}})
}

func Test10DeletedQueueDetachesItsLinks(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	sender, receiver := raw10.Open(t, q.Publisher), raw10.Open(t, q.Consumer)
	sender.Attach(raw10.SenderAttach(q.address))
	receiver.Attach(raw10.ReceiverAttach(q.address))
	_, err := q.admin.QueueDelete(q.name, false, false, false)
	harness.Check(t, err)
	for _, r := range []*raw10.Client{sender, receiver} {
		raw10.WantError(t, raw10.Expect[codec10.Detach](r).Error, codec10.ResourceDeleted, q.name)
	}
}

func Test10Subscriptions(t *testing.T) {
	t.Parallel()
	b, topic := harness.Shared(t), harness.Name(t)
	receivers := []*amqp10.Receiver{
		b.Consumer.Receiver(t, "/exchanges/amq.topic/"+topic+".%23", nil),
		b.Consumer.Receiver(t, "/topic/"+topic, nil),
		b.Consumer.Receiver(t, topic, &amqp10.ReceiverOptions{SourceCapabilities: []string{"topic"}}),
	}
	sender := b.Publisher.Sender(t, topic, &amqp10.SenderOptions{TargetCapabilities: []string{"topic"}})
	harness.Send(t, sender, &amqp10.Message{Value: "to all"})
	for _, receiver := range receivers {
		harness.Equal(t, harness.Accept(t, receiver).Value, "to all")
		harness.Check(t, receiver.Close(harness.Context(t)))
	}
	harness.Equal[any](t, harness.Outcome(t, sender, &amqp10.Message{Value: "to none"}), &amqp10.StateReleased{})
}

func Test10DurableSubscription(t *testing.T) {
	t.Parallel()
	b, address := harness.Shared(t), "/topic/"+harness.Name(t)
	r, sender := raw10.Open(t, b.Consumer), b.Publisher.Sender(t, address, nil)
	attach := raw10.ReceiverAttach(address)
	attach.Source.Durable, attach.Source.ExpiryPolicy = codec10.DurableConfiguration, codec10.ExpireNever
	detach := func(closed bool) {
		t.Helper()
		r.Send(&codec10.Detach{Closed: closed})
		harness.Equal(t, raw10.Expect[codec10.Detach](r), &codec10.Detach{Closed: closed})
	}
	harness.Equal(t, r.Attach(attach).Source.Durable, codec10.DurableConfiguration)
	detach(false)
	harness.Send(t, sender, amqp10.NewMessage([]byte("while away")))
	r.Attach(attach)
	r.Send(r.LinkFlow(0, 0, 1))
	r.Receive("while away")
	detach(false)

	attach.Source = nil
	r.Attach(attach)
	detach(true)
	harness.Equal[any](t, harness.Outcome(t, sender, amqp10.NewMessage(nil)), &amqp10.StateReleased{})
}

func Test10SharedSubscription(t *testing.T) {
	t.Parallel()
	b, topic := harness.Shared(t), harness.Name(t)
	var receivers []*amqp10.Receiver
	for _, suffix := range []string{"|global1", "|global2"} {
		receivers = append(receivers, b.Consumer.Receiver(t, topic, &amqp10.ReceiverOptions{
			Name: topic + suffix, Credit: -1, SourceCapabilities: []string{"topic", "shared", "global"},
		}))
	}
	sender := b.Publisher.Sender(t, "/topic/"+topic, nil)
	for i, receiver := range receivers {
		harness.Send(t, sender, &amqp10.Message{Value: int64(i)})
		harness.Check(t, receiver.IssueCredit(1))
		harness.Equal[any](t, harness.Accept(t, receiver).Value, int64(i))
	}
}

func Test10DynamicNodes(t *testing.T) {
	t.Parallel()
	b := harness.Shared(t)
	for _, options := range []*amqp10.ReceiverOptions{
		{DynamicAddress: true},
		{DynamicAddress: true, SourceCapabilities: []string{"rabbitmq:volatile-queue"}, RequestedSenderSettleMode: amqp10.SenderSettleModeSettled.Ptr()},
	} {
		receiver := b.Consumer.Receiver(t, "", options)
		address := receiver.Address()
		harness.Equal(t, strings.HasPrefix(address, "/queues/"), true)
		harness.Send(t, b.Publisher.Sender(t, address, nil), &amqp10.Message{Value: "reply"})
		harness.Equal(t, harness.Accept(t, receiver).Value, "reply")
		harness.Check(t, receiver.Close(harness.Context(t)))
		_, err := b.Publisher.Session(t).NewSender(harness.Context(t), address, nil)
		if refusal, ok := errors.AsType[*amqp10.Error](err); !ok || refusal.Condition != amqp10.ErrCondNotFound {
			t.Fatalf("attaching to a closed dynamic node: got %v, want not-found", err)
		}
	}
	sender := b.Publisher.Sender(t, "", &amqp10.SenderOptions{DynamicAddress: true})
	harness.Send(t, sender, &amqp10.Message{Value: "request"})
	harness.Equal(t, harness.Accept(t, b.Consumer.Receiver(t, sender.Address(), nil)).Value, "request")
}
