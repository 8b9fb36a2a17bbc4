package httpapi

import (
	"net/url"
	"strings"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/test/internal/harness"
)

// Declare declares a new durable queue.
func (h *Client) Declare(name string, arguments api.Table) {
	h.T.Helper()
	h.Want(201, "PUT queues/$V/"+url.PathEscape(name), api.QueueSettings{Durable: true, Arguments: arguments})
}

// Queue describes a queue. Its name must be escaped for a path.
func (h *Client) Queue(name string) api.Queue {
	h.T.Helper()
	return Ask[api.Queue](h, "GET queues/$V/"+name, nil)
}

// Publish sends each body to a queue.
func (h *Client) Publish(queue string, bodies ...string) {
	h.T.Helper()
	for _, body := range bodies {
		h.Want(200, "POST exchanges/$V/amq.default/publish", api.Table{"routing_key": queue, "payload": body}, `"routed":true`)
	}
}

// Bodies browses a queue, and joins its messages with spaces.
func (h *Client) Bodies(queue string) string {
	h.T.Helper()
	var bodies []string
	for _, m := range Ask[api.MessagePage](h, "GET queues/$V/"+queue+"/messages", nil).Items {
		bodies = append(bodies, m.AMQP091.Payload.Payload)
	}
	return strings.Join(bodies, " ")
}

// AwaitReady waits until a queue has exactly that many ready messages.
func (h *Client) AwaitReady(name string, want uint64) {
	h.T.Helper()
	harness.Eventually(h.T, "the depth of "+name, func() bool { return h.Queue(name).Ready == want })
}

// AwaitAtLeast waits until a queue exists with at least that many messages.
func (h *Client) AwaitAtLeast(queue string, least uint64) {
	h.T.Helper()
	harness.Eventually(h.T, "messages in "+queue, func() bool {
		status, _ := h.Do("GET queues/$V/"+queue, nil)
		return status == 200 && h.Queue(queue).Ready >= least
	})
}

// AwaitEmpty waits until a queue has no ready or unacknowledged message.
func (h *Client) AwaitEmpty(queue string) {
	h.T.Helper()
	harness.Eventually(h.T, queue+" to be empty", func() bool { q := h.Queue(queue); return q.Ready+q.Unacked == 0 })
}

// AwaitBodies waits until Bodies gives want.
func (h *Client) AwaitBodies(queue, want string) {
	h.T.Helper()
	harness.Eventually(h.T, queue+" to hold "+want, func() bool { return h.Bodies(queue) == want })
}
