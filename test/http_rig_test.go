package test

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/test/internal/harness"
)

// An httpRig is one user's view of the HTTP API, and a virtual host of the test's own.
type httpRig struct {
	t              *testing.T
	broker         *harness.Broker
	vhost          string
	user, password string
	header         http.Header
}

func newHTTPRig(t *testing.T) *httpRig {
	t.Parallel()
	return newHTTPRigOn(t, harness.Shared(t))
}

func newHTTPRigOn(t *testing.T, b *harness.Broker) *httpRig {
	h := &httpRig{t: t, broker: b, vhost: harness.Name(t), user: "guest", password: "guest"}
	h.want(201, "PUT vhosts/$V", nil)
	return h
}

// as adds a user who has the pattern for every permission in the virtual host, or no permission if that is empty.
func (h *httpRig) as(tags, pattern string) *httpRig {
	other := *h
	other.user, other.password = harness.Name(h.t), "secret"
	h.want(201, "PUT users/"+other.user, api.Table{"password": other.password, "tags": tags})
	if pattern != "" {
		h.want(201, "PUT permissions/$V/"+other.user, api.Permission{Configure: pattern, Write: pattern, Read: pattern})
	}
	return &other
}

// do sends a request such as "GET queues/$V". A body that is not a string or bytes is sent as JSON.
func (h *httpRig) do(request string, body any) (int, string) {
	h.t.Helper()
	method, path, _ := strings.Cut(strings.ReplaceAll(request, "$V", h.vhost), " ")
	if !strings.HasPrefix(path, "/") {
		path = "/api/" + path
	}
	var payload []byte
	switch b := body.(type) {
	case nil:
	case string:
		payload = []byte(b)
	case []byte:
		payload = b
	default:
		payload, _ = json.Marshal(b)
	}
	call, err := http.NewRequestWithContext(harness.Context(h.t), method, "http://"+h.broker.Consumer.HTTPAddr+path, bytes.NewReader(payload))
	harness.Check(h.t, err)
	for name, values := range h.header {
		call.Header[name] = values
	}
	call.Host = h.header.Get("Host")
	if h.user != "" {
		call.SetBasicAuth(h.user, h.password)
	}
	response, err := http.DefaultClient.Do(call)
	harness.Check(h.t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	harness.Check(h.t, err)
	return response.StatusCode, string(text)
}

// want requires a status, and an answer that holds each of the parts.
func (h *httpRig) want(status int, request string, body any, parts ...string) string {
	h.t.Helper()
	got, text := h.do(request, body)
	if got != status {
		h.t.Fatalf("%s as %s: status %d, want %d: %.2000s", request, h.user, got, status, text)
	}
	for _, part := range parts {
		if !strings.Contains(text, part) {
			h.t.Fatalf("%s: the answer lacks %q: %.2000s", request, part, text)
		}
	}
	return text
}

func httpAsk[T any](h *httpRig, request string, body any) (answer T) {
	h.t.Helper()
	harness.Check(h.t, json.Unmarshal([]byte(h.want(200, request, body)), &answer))
	return answer
}

func (h *httpRig) declare(name string, arguments api.Table) {
	h.t.Helper()
	h.want(201, "PUT queues/$V/"+url.PathEscape(name), api.QueueSettings{Durable: true, Arguments: arguments})
}

func (h *httpRig) queue(name string) api.Queue {
	h.t.Helper()
	return httpAsk[api.Queue](h, "GET queues/$V/"+name, nil)
}

func (h *httpRig) awaitReady(name string, want uint64) {
	h.t.Helper()
	harness.Eventually(h.t, "the depth of "+name, func() bool { return h.queue(name).Ready == want })
}

func (h *httpRig) publish(queue string, bodies ...string) {
	h.t.Helper()
	for _, body := range bodies {
		h.want(200, "POST exchanges/$V/amq.default/publish", api.Table{"routing_key": queue, "payload": body}, `"routed":true`)
	}
}

// bodies browses a queue, and joins its messages with spaces.
func (h *httpRig) bodies(queue string) string {
	h.t.Helper()
	var bodies []string
	for _, m := range httpAsk[api.MessagePage](h, "GET queues/$V/"+queue+"/messages", nil).Items {
		bodies = append(bodies, m.AMQP091.Payload.Payload)
	}
	return strings.Join(bodies, " ")
}

func (h *httpRig) dial() *amqp091.Connection {
	h.t.Helper()
	conn, err := amqp091.Dial("amqp://" + h.user + ":" + h.password + "@" + h.broker.Publisher.Addr + "/" + h.vhost)
	harness.Check(h.t, err)
	h.t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func (h *httpRig) channel() *amqp091.Channel {
	h.t.Helper()
	ch, err := h.dial().Channel()
	harness.Check(h.t, err)
	harness.Check(h.t, ch.Confirm(false))
	return ch
}

// httpEqual compares values by their JSON.
func httpEqual(t *testing.T, what string, got, want any) {
	t.Helper()
	a, _ := json.Marshal(got)
	if b, _ := json.Marshal(want); !bytes.Equal(a, b) {
		t.Fatalf("%s:\n got %s\nwant %s", what, a, b)
	}
}
