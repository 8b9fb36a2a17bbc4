package test

import (
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
)

// container opens a connection under an id that is the same in every run.
func (s storedRig) container(id string) *raw10 {
	r := dialRaw10(s.t, &s.node.Endpoint)
	r.container = id
	r.start()
	return r
}

func storedSubscription(topic string, capabilities ...codec10.Symbol) *codec10.Attach {
	attach := lasting10(receiverAttach10("/topic/" + topic))
	attach.Name, attach.Source.Capabilities = topic, capabilities
	attach.Source.Filter = codec10.Map{filter10("jms-selector", 0x0000468C00000004, "colour = 'red'")}
	return attach
}

func (s storedRig) publishColours(topic, suffix string) {
	ch := s.node.ConfirmChannel(s.t)
	for _, colour := range []string{"blue", "red"} {
		harness.Publish(s.t, ch, "amq.topic", topic, storedMessage(colour+suffix, amqp091.Table{"colour": colour}))
	}
}

// resumes requires that the link has one unsettled delivery, with that body, and then the others.
func (s storedRig) resumes(container string, attach *codec10.Attach, held string, others ...string) {
	r := s.container(container)
	// An incomplete map asks for the broker's, and releases nothing.
	attach.Unsettled, attach.IncompleteUnsettled = codec10.Map{}, true
	attach.Unsettled, attach.IncompleteUnsettled = r.attach(attach).Unsettled, false
	equal10(s.t, len(attach.Unsettled), 1)
	r.detach(0, false)
	r.attach(attach)
	r.send(r.linkFlow(0, 0, 10))
	resumed := expect10[codec10.Transfer](r)
	equal10(s.t, []any{resumed.Resume, resumed.DeliveryTag, body10(s.t, r.payload)}, []any{true, attach.Unsettled[0].Key, held})
	for _, body := range others {
		r.receive(body)
	}
}

func linkExhibits() map[string]exhibit {
	return map[string]exhibit{
		"durable-consumer": {func(s storedRig) {
			s.filled("linked", nil, "unsettled", "ready")
			r := s.container("consumer")
			r.attach(lasting10(receiverAttach10("/queues/linked")))
			r.tags("unsettled")
		}, func(s storedRig) {
			s.wantJSON("GET queues/$V/linked", `{"messages_ready": 1, "messages_unacknowledged": 1}`)
			s.resumes("consumer", lasting10(receiverAttach10("/queues/linked")), "unsettled", "ready")
		}},

		"durable-publisher": {func(s storedRig) {
			r := s.container("publisher")
			r.attach(lasting10(senderAttach10("once")))
			r.publishUnsettled(0, "accepted", false)
		}, func(s storedRig) {
			r, attach := s.container("publisher"), lasting10(senderAttach10("once"))
			attach.Unsettled = codec10.Map{unsettled10([]byte("accepted"), 0)}
			equal10(s.t, listed10(s.t, r.attach(attach)), map[string]codec10.Descriptor{"accepted": codec10.DescAccepted})
			r.publishUnsettled(0, "accepted", true)
			s.takes(s.node.Channel(s.t), "once", "accepted")
		}},

		"durable-subscription": {func(s storedRig) {
			r := s.container("subscriber")
			r.attach(storedSubscription("news"))
			s.publishColours("news", " unsettled")
			r.tags("red unsettled")
			r.detach(0, false)
			s.publishColours("news", " while away")
		}, func(s storedRig) {
			s.publishColours("news", " today")
			s.resumes("subscriber", storedSubscription("news"), "red unsettled", "red while away", "red today")
		}},

		"shared-subscription": {func(s storedRig) {
			s.container("one member").attach(storedSubscription("jobs", "shared", "global"))
			s.publishColours("jobs", " job")
		}, func(s storedRig) {
			r := s.container("another member")
			r.attach(storedSubscription("jobs", "shared", "global"))
			r.tags("red job")
		}},
	}
}
