package http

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
	"github.com/tandemq/tandemq/test/internal/httpapi"
)

func dialAsWorker(h *httpapi.Client) (*amqp10.Conn, *amqp10.Session) {
	h.T.Helper()
	conn := h.Broker.Publisher.Dial10(h.T, &amqp10.ConnOptions{
		HostName: "vhost:" + h.VHost, ContainerID: "box", Properties: map[string]any{"connection_name": "worker"},
	})
	session, err := conn.NewSession(harness.Context(h.T), nil)
	harness.Check(h.T, err)
	return conn, session
}

func TestHTTPCountsAreCurrent(t *testing.T) {
	h := httpapi.New(t)
	h.Declare("q", nil)
	ch := h.Channel()
	for i := range 20 {
		harness.Publish(t, ch, "", "q", amqp091.Publishing{Body: []byte("m"), DeliveryMode: amqp091.Persistent})
		harness.Equal(t, h.Queue("q").Messages, uint64(i+1), "the depth after a confirm")
	}
	harness.Check(t, ch.Qos(3, 0, false))
	deliveries := harness.Consume(t, ch, "q")
	for range 3 {
		harness.Next(t, deliveries)
	}
	q := h.Queue("q")
	harness.Equal(t, []any{q.Messages, q.Ready, q.Unacked, q.Persistent, q.Consumers, q.Stats.Publish, q.Stats.Deliver}, []any{uint64(20), uint64(17), uint64(3), uint64(20), 1, uint64(20), uint64(3)}, "the counts")
	harness.Equal(t, []any{q.ConsumerDetails[0].Prefetch, q.ConsumerDetails[0].Unacked}, []any{uint32(3), uint32(3)}, "the consumer")
	vhost := httpapi.Ask[api.VHost](h, "GET vhosts/$V", nil)
	overview := httpapi.Ask[api.Overview](h.As("management", ".*"), "GET overview", nil)
	harness.Equal(t, []any{vhost.Ready, overview.Depth.Unacked, overview.Stats.Publish, overview.Objects.Queues, overview.Objects.Connections}, []any{uint64(17), uint64(3), uint64(20), 1, 0}, "the sums")

	harness.Eventually(t, "a rate", func() bool {
		h.Publish("q", "m")
		return h.Queue("q").Stats.PublishRate.Rate > 0
	})
	if !slices.ContainsFunc(httpapi.Ask[[]api.Sample](h, "GET overview/history", nil), func(s api.Sample) bool { return s.Publish > 0 && s.Ready > 0 }) {
		t.Error("the history shows no publishing")
	}
}

func TestHTTPShowsAMQP10Clients(t *testing.T) {
	h := httpapi.New(t)
	h.Declare("q", nil)
	h.Want(201, "POST bindings/$V/e/amq.direct/q/q", `{"routing_key":"k"}`)
	conn, session := dialAsWorker(h)
	sender, err := session.NewSender(harness.Context(t), "/exchanges/amq.direct/k", &amqp10.SenderOptions{Name: "out"})
	harness.Check(t, err)
	receiver, err := session.NewReceiver(harness.Context(t), "/queues/q", &amqp10.ReceiverOptions{Name: "in", Credit: 5})
	harness.Check(t, err)
	harness.Send(t, sender, amqp10.NewMessage([]byte("m")))
	harness.Receive(t, receiver)

	c := httpapi.Ask[[]api.Connection](h, "GET vhosts/$V/connections", nil)[0]
	harness.Equal(t,
		[]any{c.Protocol, c.User, c.AuthMechanism, c.UserProvidedName, c.ContainerID, c.Channels, strings.HasSuffix(c.Name, h.Broker.Publisher.Addr), c.FrameMax > 0},
		[]any{"AMQP 1-0", "guest", "PLAIN", "worker", "box", 2, true, true}, "the connection")
	path := "connections/" + url.PathEscape(c.Name)
	links := httpapi.Ask[[]api.Channel](h, "GET "+path+"/channels", nil)
	out, in := links[0], links[1]
	harness.Equal(t, []any{out.Link.Name, out.Link.Role, out.Link.Address, out.Stats.Publish}, []any{"out", "sender", "/exchanges/amq.direct/k", uint64(1)}, "the sender")
	harness.Equal(t, []any{in.Link.Name, in.Link.Role, in.Link.Address, in.Unacked, in.ConsumerDetails[0].Credit}, []any{"in", "receiver", "/queues/q", 1, new(uint64(4))}, "the receiver")
	harness.Equal(t, httpapi.Ask[[]api.Consumer](h, "GET consumers/$V", nil), in.ConsumerDetails, "the consumers")
	harness.Equal(t, h.Queue("q").ConsumerDetails, in.ConsumerDetails, "the queue's consumers")

	h.As("management", ".*").Want(401, "GET "+path, nil)
	watcher := h.As("monitoring", "")
	watcher.Want(200, "GET "+path, nil)
	watcher.Want(401, "DELETE "+path, nil)
	h.Header = http.Header{"X-Reason": {"moving house"}}
	h.Want(204, "DELETE "+path, nil)
	h.Want(404, "GET "+path, nil)
	harness.Eventually(t, "the reason", func() bool { return conn.Err() != nil && strings.Contains(conn.Err().Error(), "moving house") })
	harness.Equal(t, h.Queue("q").Ready, 1, "the requeued message")
}
