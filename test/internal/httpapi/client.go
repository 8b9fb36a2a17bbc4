// Package httpapi is the end-to-end tests' client of the HTTP API. It sends requests
// to the broker's Consumer node, and opens AMQP connections to its Publisher node.
package httpapi

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/test/internal/harness"
)

// A Client is one user's view of the HTTP API, and a virtual host of the test's own.
type Client struct {
	T              *testing.T
	Broker         *harness.Broker
	VHost          string
	User, Password string
	Header         http.Header
}

// New makes the test parallel, and declares a virtual host on the shared broker.
func New(t *testing.T) *Client {
	t.Parallel()
	return NewOn(t, harness.Shared(t))
}

// NewOn declares a virtual host on a broker.
func NewOn(t *testing.T, b *harness.Broker) *Client {
	h := Guest(t, b, harness.Name(t))
	h.Want(201, "PUT vhosts/$V", nil)
	return h
}

// Guest returns the view of the user guest. It does not declare the virtual host.
func Guest(t *testing.T, b *harness.Broker, vhost string) *Client {
	return &Client{T: t, Broker: b, VHost: vhost, User: "guest", Password: "guest"}
}

// As adds a user who has the pattern for every permission in the virtual host, or no permission if that is empty.
func (h *Client) As(tags, pattern string) *Client {
	other := *h
	other.User, other.Password = harness.Name(h.T), "secret"
	h.Want(201, "PUT users/"+other.User, api.Table{"password": other.Password, "tags": tags})
	if pattern != "" {
		h.Want(201, "PUT permissions/$V/"+other.User, api.Permission{Configure: pattern, Write: pattern, Read: pattern})
	}
	return &other
}

// Do sends a request such as "GET queues/$V". A body that is not a string or bytes is sent as JSON.
func (h *Client) Do(request string, body any) (int, string) {
	h.T.Helper()
	method, path, _ := strings.Cut(strings.ReplaceAll(request, "$V", h.VHost), " ")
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
	call, err := http.NewRequestWithContext(harness.Context(h.T), method, "http://"+h.Broker.Consumer.HTTPAddr+path, bytes.NewReader(payload))
	harness.Check(h.T, err)
	for name, values := range h.Header {
		call.Header[name] = values
	}
	call.Host = h.Header.Get("Host")
	if h.User != "" {
		call.SetBasicAuth(h.User, h.Password)
	}
	response, err := http.DefaultClient.Do(call)
	harness.Check(h.T, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	harness.Check(h.T, err)
	return response.StatusCode, string(text)
}

// Want requires a status, and an answer that holds each of the parts.
func (h *Client) Want(status int, request string, body any, parts ...string) string {
	h.T.Helper()
	got, text := h.Do(request, body)
	if got != status {
		h.T.Fatalf("%s as %s: status %d, want %d: %.2000s", request, h.User, got, status, text)
	}
	for _, part := range parts {
		if !strings.Contains(text, part) {
			h.T.Fatalf("%s: the answer lacks %q: %.2000s", request, part, text)
		}
	}
	return text
}

// Ask requires the status 200, and decodes the answer.
func Ask[T any](h *Client, request string, body any) (answer T) {
	h.T.Helper()
	harness.Check(h.T, json.Unmarshal([]byte(h.Want(200, request, body)), &answer))
	return answer
}

// Dial opens an AMQP 0-9-1 connection to the virtual host.
func (h *Client) Dial() *amqp091.Connection {
	h.T.Helper()
	conn, err := amqp091.Dial("amqp://" + h.User + ":" + h.Password + "@" + h.Broker.Publisher.Addr + "/" + h.VHost)
	harness.Check(h.T, err)
	h.T.Cleanup(func() { _ = conn.Close() })
	return conn
}

// Channel opens an AMQP 0-9-1 connection with one channel, in confirm mode.
func (h *Client) Channel() *amqp091.Channel {
	h.T.Helper()
	ch, err := h.Dial().Channel()
	harness.Check(h.T, err)
	harness.Check(h.T, ch.Confirm(false))
	return ch
}

// Session opens an AMQP 1.0 connection as guest, with one session.
func (h *Client) Session() *amqp10.Session {
	session, err := h.Broker.Publisher.Dial10(h.T, &amqp10.ConnOptions{HostName: "vhost:" + h.VHost}).NewSession(harness.Context(h.T), nil)
	harness.Check(h.T, err)
	return session
}
