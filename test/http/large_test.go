package http

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/httpapi"
)

func TestListingsOfSeveralPagesAreWholeAndInOrder(t *testing.T) {
	const count = 1500
	h := httpapi.New(t)
	var file api.Definitions
	for n := range count {
		name := fmt.Sprintf("q%04d", count-n)
		file.Queues = append(file.Queues, api.QueueSettings{Name: name, Durable: true, Arguments: api.Table{"x-max-length": n}})
		file.Bindings = append(file.Bindings,
			api.Binding{Source: "amq.topic", Destination: name, DestinationType: api.ToQueue},
			api.Binding{Source: "amq.direct", Destination: "q0001", DestinationType: api.ToQueue, RoutingKey: name})
	}
	h.Want(http.StatusNoContent, "POST definitions/$V", file)

	inOrder := func(a, b api.Binding) int {
		return slices.Compare([]string{a.Source, a.Destination, a.RoutingKey}, []string{b.Source, b.Destination, b.RoutingKey})
	}
	for path, want := range map[string]int{
		"bindings/$V": 3 * count, "queues/$V/q0001/bindings": count + 2, "bindings/$V/e/amq.direct/q/q0001": count,
		"exchanges/$V/amq.topic/bindings/source": count,
	} {
		list := httpapi.Ask[[]api.Binding](h, "GET "+path, nil)
		if len(list) != want || !slices.IsSortedFunc(list, inOrder) {
			t.Errorf("%s has %d bindings, want %d in order", path, len(list), want)
		}
	}
	sorted := httpapi.Ask[[]api.Queue](h, "GET queues/$V?sort=arguments.x-max-length", nil)
	harness.Equal(t, len(sorted), count)
	harness.Equal(t, sorted[count-1].Name, "q0001")
	harness.Equal(t, len(httpapi.Ask[api.Definitions](h, "GET definitions/$V", nil).Bindings), 2*count)
	explained := httpapi.Ask[api.Explanation](h, "POST exchanges/$V/amq.topic/explain", `{"headers": {"CC": [""]}}`)
	harness.Equal(t, len(explained.Bindings), count)
	harness.Equal(t, explained.Queues[0], "q0001")
}

func TestManyConsumersAndMessagesAreAllShown(t *testing.T) {
	const count = 150
	h := httpapi.New(t)
	h.Declare("busy", nil)
	h.Declare("deep", nil)
	ch := h.Channel()
	for range count {
		harness.Consume(t, ch, "busy")
	}
	h.PublishNumbers("deep", 0, count)
	harness.Equal(t, len(h.Queue("busy").ConsumerDetails), count)
	channels := httpapi.Ask[[]api.Channel](h, "GET vhosts/$V/channels?sort=consumer_count&sort_reverse=true", nil)
	harness.Equal(t, len(channels[0].ConsumerDetails), count)
	page := httpapi.Ask[api.MessagePage](h, "GET queues/$V/deep/messages?count=149", nil)
	if len(page.Items) != count-1 || page.Next == "" {
		t.Errorf("the page has %d messages, and then %q", len(page.Items), page.Next)
	}
	h.Want(http.StatusBadRequest, "PUT queues/$V/wide", `{"arguments": {"a": [`+strings.Repeat("0,", 300_000)+`0]}}`, "values")
}
