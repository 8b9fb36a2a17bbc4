// Package interop passes messages between client libraries.
//
// The Go libraries are tested always. Those in other languages need the build
// tag interop, and what the script install provides: run "make interop".
package interop

import (
	"reflect"
	"strings"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// A message is what every client can send and see.
type message struct {
	Key         string         `json:"key"`
	ID          string         `json:"id"`
	ContentType string         `json:"content_type"`
	Headers     map[string]any `json:"headers"`
	Body        string         `json:"body"`
}

// A client is a library for one of the protocols.
type client struct {
	name string
	// publish sends durable messages, and waits for the broker's word on each.
	publish func(t *testing.T, at *harness.Endpoint, exchange string, messages []message)
	// consume takes and acknowledges that many messages.
	consume func(t *testing.T, at *harness.Endpoint, queue string, count int) []message
}

// testDirections sends from each client to each, itself included, through each exchange type.
func testDirections(t *testing.T, clients ...client) {
	t.Parallel()
	messages := []message{
		{Key: "eu.paid", ID: "0", Headers: map[string]any{"shop": "north", "gift": true}, Body: "größe ✓"},
		{Key: "us.paid", ID: "1", Headers: map[string]any{"shop": "south"}, Body: "second"},
		{Key: "eu.sent/é", ID: "2", Headers: map[string]any{"shop": "south", "gift": true}, Body: strings.Repeat("several frames ", 20_000)},
		{Key: "us.sent", ID: "3", Headers: map[string]any{"shop": "north"}, Body: "fourth"},
		{Key: "eu.paid", ID: "4", Headers: map[string]any{"shop": "north"}, Body: "last"},
	}
	for i := range messages {
		messages[i].ContentType = "text/plain"
	}
	routes := []struct {
		kind, key string
		args      amqp091.Table
		matches   []int
	}{
		{"direct", "eu.paid", nil, []int{0, 4}},
		{"fanout", "ignored", nil, []int{0, 1, 2, 3, 4}},
		{"topic", "eu.*", nil, []int{0, 2, 4}},
		{"headers", "", amqp091.Table{"x-match": "all", "shop": "north"}, []int{0, 3, 4}},
	}
	for _, from := range clients {
		for _, to := range clients {
			for _, route := range routes {
				t.Run(from.name+"-to-"+to.name+"/"+route.kind, func(t *testing.T) {
					t.Parallel()
					b := harness.Shared(t)
					ch := b.Publisher.Channel(t)
					exchange, queue := harness.Exchange(t, ch, route.kind), harness.Queue(t, ch, nil)
					harness.Check(t, ch.QueueBind(queue, route.key, exchange, false, route.args))

					from.publish(t, b.Publisher, exchange, messages)
					got := to.consume(t, b.Consumer, queue, len(route.matches))
					for i, match := range route.matches {
						if !reflect.DeepEqual(got[i], messages[match]) {
							t.Errorf("message %d is %.80v, want %.80v", i, got[i], messages[match])
						}
					}
					harness.AwaitDepth(t, ch, queue, 0)
				})
			}
		}
	}
}
