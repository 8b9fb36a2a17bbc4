package soak

import (
	"io"
	"net/http"
	"strings"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// request returns the answer, which must be a success. Each has a connection of its own.
func request(t testing.TB, at harness.Endpoint, method, path, body string) string {
	t.Helper()
	call, err := http.NewRequest(method, at.HTTPURL()+path, strings.NewReader(body))
	harness.Check(t, err)
	call.Close = true
	response, err := (&http.Client{Timeout: harness.Timeout}).Do(call)
	harness.Check(t, err)
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	harness.Check(t, err)
	if response.StatusCode >= http.StatusMultipleChoices {
		t.Fatalf("%s %s: %s: %s", method, path, response.Status, answer)
	}
	return string(answer)
}

// virtualHosts deletes each with all that is in it, a client included.
func virtualHosts(_ testing.TB, at harness.Endpoint) func(round) {
	return func(r round) {
		name := harness.Name(r)
		for _, step := range [][3]string{
			{"PUT", "vhosts/@", `{}`},
			{"PUT", "users/@", `{"tags": ""}`},
			{"PUT", "permissions/@/@", `{"configure": "@", "write": "@", "read": "@"}`},
			{"PUT", "policies/@/p", `{"pattern": "^q|@", "definition": {"max-length": 10}}`},
			{"PUT", "queues/@/q", `{"durable": true}`},
			{"POST", "bindings/@/e/amq.direct/q/q", `{"routing_key": "k"}`},
			{"POST", "exchanges/@/amq.direct/publish", `{"routing_key": "k", "payload": "hello"}`},
			{"POST", "queues/@/q/get", `{"count": 1, "ackmode": "ack_requeue_true", "encoding": "auto"}`},
			{"GET", "queues/@/q"},
			{"GET", "queues"},
			{"GET", "connections"},
			{"GET", "channels"},
			{"GET", "overview"},
		} {
			request(r, at, step[0], "/api/"+strings.ReplaceAll(step[1], "@", name), strings.ReplaceAll(step[2], "@", name))
		}
		conn, err := amqp091.Dial(at.URL() + "/" + name)
		harness.Check(r, err)
		closed := conn.NotifyClose(make(chan *amqp091.Error, 1))
		ch, err := conn.Channel()
		harness.Check(r, err)
		harness.Next(r, harness.Consume(r, ch, "q"))
		request(r, at, "DELETE", "/api/vhosts/"+name, "")
		request(r, at, "DELETE", "/api/users/"+name, "")
		_ = harness.Next(r, closed)
	}
}
