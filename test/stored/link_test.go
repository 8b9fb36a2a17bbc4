package stored

import (
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/raw10"
)

// container opens a connection under an id that is the same in every run.
func (s storedRig) container(id string) *raw10.Client {
	r := raw10.Dial(s.T, &s.node.Endpoint)
	r.Container = id
	r.Start()
	return r
}

func storedSubscription(topic string, capabilities ...codec10.Symbol) *codec10.Attach {
	attach := raw10.Lasting(raw10.ReceiverAttach("/topic/" + topic))
	attach.Name, attach.Source.Capabilities = topic, capabilities
	attach.Source.Filter = codec10.Map{raw10.Filter("jms-selector", 0x0000468C00000004, "colour = 'red'")}
	return attach
}

func (s storedRig) publishColours(topic, suffix string) {
	ch := s.node.ConfirmChannel(s.T)
	for _, colour := range []string{"blue", "red"} {
		harness.Publish(s.T, ch, "amq.topic", topic, storedMessage(colour+suffix, amqp091.Table{"colour": colour}))
	}
}

// resumes requires that the link has one unsettled delivery, with that body, and then the others.
func (s storedRig) resumes(container string, attach *codec10.Attach, held string, others ...string) {
	r := s.container(container)
	// An incomplete map asks for the broker's, and releases nothing.
	attach.Unsettled, attach.IncompleteUnsettled = codec10.Map{}, true
	attach.Unsettled, attach.IncompleteUnsettled = r.Attach(attach).Unsettled, false
	harness.Equal(s.T, len(attach.Unsettled), 1)
	r.Detach(0, false)
	r.Attach(attach)
	r.Send(r.LinkFlow(0, 0, 10))
	resumed := raw10.Expect[codec10.Transfer](r)
	harness.Equal(s.T, []any{resumed.Resume, resumed.DeliveryTag, raw10.Body(s.T, r.Payload)}, []any{true, attach.Unsettled[0].Key, held})
	for _, body := range others {
		r.Receive(body)
	}
}

func linkExhibits() map[string]exhibit {
	return map[string]exhibit{
		"durable-consumer": {func(s storedRig) {
			s.filled("linked", nil, "unsettled", "ready")
			r := s.container("consumer")
			r.Attach(raw10.Lasting(raw10.ReceiverAttach("/queues/linked")))
			r.Tags("unsettled")
		}, func(s storedRig) {
			s.wantJSON("GET queues/$V/linked", `{"messages_ready": 1, "messages_unacknowledged": 1}`)
			s.resumes("consumer", raw10.Lasting(raw10.ReceiverAttach("/queues/linked")), "unsettled", "ready")
		}},

		"durable-publisher": {func(s storedRig) {
			r := s.container("publisher")
			r.Attach(raw10.Lasting(raw10.SenderAttach("once")))
			r.PublishUnsettled(0, "accepted", false)
		}, func(s storedRig) {
			r, attach := s.container("publisher"), raw10.Lasting(raw10.SenderAttach("once"))
			attach.Unsettled = codec10.Map{raw10.Unsettled([]byte("accepted"), 0)}
			harness.Equal(s.T, raw10.Listed(s.T, r.Attach(attach)), map[string]codec10.Descriptor{"accepted": codec10.DescAccepted})
			r.PublishUnsettled(0, "accepted", true)
			s.takes(s.node.Channel(s.T), "once", "accepted")
		}},

		"durable-subscription": {func(s storedRig) {
			r := s.container("subscriber")
			r.Attach(storedSubscription("news"))
			s.publishColours("news", " unsettled")
			r.Tags("red unsettled")
			r.Detach(0, false)
			s.publishColours("news", " while away")
		}, func(s storedRig) {
			s.publishColours("news", " today")
			s.resumes("subscriber", storedSubscription("news"), "red unsettled", "red while away", "red today")
		}},

		"shared-subscription": {func(s storedRig) {
			s.container("one member").Attach(storedSubscription("jobs", "shared", "global"))
			s.publishColours("jobs", " job")
		}, func(s storedRig) {
			r := s.container("another member")
			r.Attach(storedSubscription("jobs", "shared", "global"))
			r.Tags("red job")
		}},
	}
}
