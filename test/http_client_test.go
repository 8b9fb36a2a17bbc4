package test

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/test/internal/harness"
)

func (h *httpRig) dial10() (*amqp10.Conn, *amqp10.Session) {
	h.t.Helper()
	conn := h.broker.Publisher.Dial10(h.t, &amqp10.ConnOptions{
		HostName: "vhost:" + h.vhost, ContainerID: "box", Properties: map[string]any{"connection_name": "worker"},
	})
	session, err := conn.NewSession(harness.Context(h.t), nil)
	harness.Check(h.t, err)
	return conn, session
}

func TestHTTPCountsAreCurrent(t *testing.T) {
	h := newHTTPRig(t)
	h.declare("q", nil)
	ch := h.channel()
	for i := range 20 {
		harness.Publish(t, ch, "", "q", amqp091.Publishing{Body: []byte("m"), DeliveryMode: amqp091.Persistent})
		httpEqual(t, "the depth after a confirm", h.queue("q").Messages, i+1)
	}
	harness.Check(t, ch.Qos(3, 0, false))
	deliveries := harness.Consume(t, ch, "q")
	for range 3 {
		harness.Next(t, deliveries)
	}
	q := h.queue("q")
	httpEqual(t, "the counts", []any{q.Messages, q.Ready, q.Unacked, q.Persistent, q.Consumers, q.Stats.Publish, q.Stats.Deliver}, []int{20, 17, 3, 20, 1, 20, 3})
	httpEqual(t, "the consumer", []any{q.ConsumerDetails[0].Prefetch, q.ConsumerDetails[0].Unacked}, []int{3, 3})
	vhost := httpAsk[api.VHost](h, "GET vhosts/$V", nil)
	overview := httpAsk[api.Overview](h.as("management", ".*"), "GET overview", nil)
	httpEqual(t, "the sums", []any{vhost.Ready, overview.Depth.Unacked, overview.Stats.Publish, overview.Objects.Queues, overview.Objects.Connections}, []int{17, 3, 20, 1, 0})

	harness.Eventually(t, "a rate", func() bool {
		h.publish("q", "m")
		return h.queue("q").Stats.PublishRate.Rate > 0
	})
	if !slices.ContainsFunc(httpAsk[[]api.Sample](h, "GET overview/history", nil), func(s api.Sample) bool { return s.Publish > 0 && s.Ready > 0 }) {
		t.Error("the history shows no publishing")
	}
}

func TestHTTPShowsAMQP10Clients(t *testing.T) {
	h := newHTTPRig(t)
	h.declare("q", nil)
	h.want(201, "POST bindings/$V/e/amq.direct/q/q", `{"routing_key":"k"}`)
	conn, session := h.dial10()
	sender, err := session.NewSender(harness.Context(t), "/exchanges/amq.direct/k", &amqp10.SenderOptions{Name: "out"})
	harness.Check(t, err)
	receiver, err := session.NewReceiver(harness.Context(t), "/queues/q", &amqp10.ReceiverOptions{Name: "in", Credit: 5})
	harness.Check(t, err)
	harness.Send(t, sender, amqp10.NewMessage([]byte("m")))
	harness.Receive(t, receiver)

	c := httpAsk[[]api.Connection](h, "GET vhosts/$V/connections", nil)[0]
	httpEqual(t, "the connection",
		[]any{c.Protocol, c.User, c.AuthMechanism, c.UserProvidedName, c.ContainerID, c.Channels, strings.HasSuffix(c.Name, h.broker.Publisher.Addr), c.FrameMax > 0},
		[]any{"AMQP 1-0", "guest", "PLAIN", "worker", "box", 2, true, true})
	path := "connections/" + url.PathEscape(c.Name)
	links := httpAsk[[]api.Channel](h, "GET "+path+"/channels", nil)
	out, in := links[0], links[1]
	httpEqual(t, "the sender", []any{out.Link.Name, out.Link.Role, out.Link.Address, out.Stats.Publish}, []any{"out", "sender", "/exchanges/amq.direct/k", 1})
	httpEqual(t, "the receiver", []any{in.Link.Name, in.Link.Role, in.Link.Address, in.Unacked, in.ConsumerDetails[0].Credit}, []any{"in", "receiver", "/queues/q", 1, 4})
	httpEqual(t, "the consumers", httpAsk[[]api.Consumer](h, "GET consumers/$V", nil), in.ConsumerDetails)
	httpEqual(t, "the queue's consumers", h.queue("q").ConsumerDetails, in.ConsumerDetails)

	h.as("management", ".*").want(401, "GET "+path, nil)
	watcher := h.as("monitoring", "")
	watcher.want(200, "GET "+path, nil)
	watcher.want(401, "DELETE "+path, nil)
	h.header = http.Header{"X-Reason": {"moving house"}}
	h.want(204, "DELETE "+path, nil)
	h.want(404, "GET "+path, nil)
	harness.Eventually(t, "the reason", func() bool { return conn.Err() != nil && strings.Contains(conn.Err().Error(), "moving house") })
	httpEqual(t, "the requeued message", h.queue("q").Ready, 1)
}
