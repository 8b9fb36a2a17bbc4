package amqp10

import (
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestManagement10Statuses(t *testing.T) {
	t.Parallel()
	type fields = map[string]any
	p, name := harness.AttachManagement(t, harness.Shared(t).Publisher, 100), harness.Name(t)
	for _, c := range []struct {
		request      string
		body         any
		status, says string
	}{
		{"GET /queues/@", nil, "404", "queue '@' in vhost '/' not found"},
		{"DELETE /queues/@/messages", nil, "404", "no queue '@'"},
		{"DELETE /queues/@", nil, "200", "message_count:0"},
		{"PUT /queues/@", fields{}, "201", "durable:true"},
		{"PUT /queues/@", fields{"durable": true}, "200", "x-queue-type:classic"},
		{"PUT /queues/@", fields{"auto_delete": true}, "409", "inequivalent arg 'auto_delete'"},
		{"PUT /queues/@", fields{"exclusive": true}, "400", "exclusive access"},
		{"PUT /queues/@2", fields{"arguments": fields{"x-message-ttl": "soon"}}, "409", "invalid arg 'x-message-ttl'"},
		{"PUT /queues/@2", fields{"auto_delete": true, "arguments": fields{"x-queue-type": "quorum"}}, "400", "invalid property 'auto-delete'"},
		{"PUT /queues/@2", fields{"colour": "red"}, "400", "colour"},
		{"PUT /queues/@2", fields{"durable": "yes"}, "400", "durable"},
		{"PUT /queues/", fields{}, "400", "empty name"},
		{"PUT /queues/a%0Ab", fields{}, "400", "line feed"},
		{"PUT /queues/amq.@", fields{}, "403", "reserved prefix"},
		{"GET /queues/@2", nil, "404", "not found"},
		{"PUT /queues/@s", fields{"arguments": fields{"x-queue-type": "stream"}}, "201", "type:stream"},
		{"DELETE /queues/@s/messages", nil, "400", "purge not supported"},
		{"DELETE /queues/@s", nil, "200", "message_count:0"},
		{"PUT /exchanges/@", fields{}, "204", ""},
		{"PUT /exchanges/@", fields{"type": "direct"}, "204", ""},
		{"PUT /exchanges/@", fields{"internal": true}, "409", "inequivalent arg 'internal'"},
		{"PUT /exchanges/@2", fields{"type": "round"}, "400", "exchange type 'round'"},
		{"PUT /exchanges/", fields{}, "403", "default exchange"},
		{"PUT /exchanges/amq.@", fields{}, "403", "reserved prefix"},
		{"DELETE /exchanges/amq.direct", nil, "403", "amq.direct"},
		{"POST /bindings", fields{"source": name, "destination_queue": name + "2", "binding_key": "", "arguments": fields{}}, "400", "no queue '@2'"},
		{"POST /bindings", fields{"source": "", "destination_queue": name, "binding_key": "", "arguments": fields{}}, "403", "default exchange"},
		{"GET /bindings?src=@&dstq=@2&key=", nil, "200", "[]"},
		{"DELETE /bindings/src=@;dste=@2;key=;args=", nil, "204", ""},
		{"DELETE /bindings/src=@;dstq=@;key=;args=AAAA", nil, "204", ""},
		{"DELETE /bindings/src=@", nil, "400", ""},
		{"DELETE /exchanges/@", nil, "204", ""},
		{"DELETE /exchanges/@", nil, "204", ""},
		{"DELETE /queues/@", nil, "200", "message_count:0"},
		// RabbitMQ ends the session over these.
		{"PUT /queues/@", "text", "400", "map"},
		{"PUT /queues/@", fields{"arguments": 7}, "400", "arguments"},
		{"PUT /queues/%zz", fields{}, "400", "%zz"},
		{"PUT /queues/" + strings.Repeat("q", 256), fields{}, "400", "256 bytes"},
		{"POST /bindings", fields{"source": name}, "400", "destination_queue"},
		{"PUT /auth/tokens", 7, "400", "token"},
		{"GET /queues", nil, "501", "/queues"},
	} {
		request, says := strings.ReplaceAll(c.request, "@", name), strings.ReplaceAll(c.says, "@", name)
		if got := fmt.Sprint(p.Call(request, c.body, c.status)); !strings.Contains(got, says) {
			t.Errorf("%s: the body is %s, want %q in it", request, got, says)
		}
	}
}

func TestManagement10RemovesABindingByItsLocation(t *testing.T) {
	t.Parallel()
	at := harness.Shared(t).Publisher
	p, queue := harness.AttachManagement(t, at, 100), harness.Queue(t, at.Channel(t), nil)
	const key = "a b&c;d/é+"
	list := "GET /bindings?src=amq.headers&dstq=" + url.QueryEscape(queue) + "&key=" + url.QueryEscape(key)
	bind := func(args map[string]any) map[string]any {
		return map[string]any{"source": "amq.headers", "destination_queue": queue, "binding_key": key, "arguments": args}
	}
	for _, args := range []map[string]any{{"size": 1, "x-match": "any"}, {"size": 2}, {}} {
		p.Call("POST /bindings", bind(args), "204")
	}
	bindings := p.Call(list, nil, "200").([]any)
	if len(bindings) != 3 {
		t.Fatalf("the bindings are %v", bindings)
	}
	for i, b := range bindings {
		fields := b.(map[string]any)
		if fields["source"] != "amq.headers" || fields["destination_queue"] != queue || fields["binding_key"] != key {
			t.Errorf("a binding is %v", fields)
		}
		// The listing is sent at once, and must not overtake the removal.
		remove := fmt.Sprint("DELETE ", fields["location"])
		harness.Check(t, p.Send(remove, nil))
		harness.Check(t, p.Send(list, nil))
		p.Expect(remove, "204")
		if left := p.Expect(list, "200"); fmt.Sprint(left) != fmt.Sprint(bindings[i+1:]) {
			t.Errorf("%s leaves %v", remove, left)
		}
	}
}

func TestManagement10KeepsOrderBeyondItsCredit(t *testing.T) {
	t.Parallel()
	p, name := harness.AttachManagement(t, harness.Shared(t).Publisher, 1), harness.Name(t)
	steps := []struct{ request, status string }{
		{"PUT /queues/" + name, "201"}, {"GET /nothing", "501"}, {"DELETE /queues/" + name, "200"}, {"GET /queues/" + name, "404"},
	}
	const count = 100
	sent := make(chan error, 1)
	go func() {
		var err error
		for i := 0; i < count && err == nil; i++ {
			err = p.Send(steps[i%len(steps)].request, map[string]any{})
		}
		sent <- err
	}()
	for i := range count {
		p.Expect(steps[i%len(steps)].request, steps[i%len(steps)].status)
	}
	harness.Check(t, harness.Next(t, sent))
}

func TestManagement10ResponseSpansFrames(t *testing.T) {
	t.Parallel()
	p, note := harness.AttachManagement(t, harness.Shared(t).Publisher, 1), strings.Repeat("n", 100_000)
	queue, _ := p.Call("PUT /queues/"+harness.Name(t), map[string]any{"arguments": map[string]any{"note": note}}, "201").(map[string]any)
	if args, _ := queue["arguments"].(map[string]any); args["note"] != note {
		t.Errorf("the queue is %.200v", queue)
	}
}
