//go:build record

package record

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

type (
	table      = amqp091.Table
	publishing = amqp091.Publishing
)

// A rig is a scenario's cluster, with a client of each protocol. Its methods fail the test on any error.
type rig struct {
	t       *testing.T
	cluster *harness.Cluster
	node    *harness.Node
	steps   []Step

	conn      *amqp091.Connection
	ch        *amqp091.Channel // in confirm mode
	session   *amqp10.Session
	senders   map[string]*amqp10.Sender
	published int // numbers the bodies, so that no two messages are alike
}

func (r *rig) connect() {
	r.conn = r.node.Dial091(r.t)
	r.ch = r.channel()
	r.check(r.ch.Confirm(false))
	r.session = r.node.Session(r.t)
	r.senders = map[string]*amqp10.Sender{}
}

// step takes a digest, and names what has been done since the last one.
func (r *rig) step(format string, args ...any) {
	r.t.Helper()
	var digest harness.Digest
	r.check(r.node.Call("/api/cluster/digest", struct{}{}, &digest))
	r.steps = append(r.steps, Step{Index: digest.Index, Sum: digest.Sum, Name: fmt.Sprintf(format, args...)})
}

func (r *rig) check(err error) {
	r.t.Helper()
	harness.Check(r.t, err)
}

// call makes a request such as "PUT vhosts/a" of the HTTP API.
func (r *rig) call(request, body string) (status int, answer string) {
	r.t.Helper()
	method, path, _ := strings.Cut(request, " ")
	call, err := http.NewRequestWithContext(harness.Context(r.t), method, r.node.HTTPURL()+"/api/"+path, strings.NewReader(body))
	r.check(err)
	response, err := http.DefaultClient.Do(call)
	r.check(err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	r.check(err)
	return response.StatusCode, string(text)
}

// api makes a request that must succeed.
func (r *rig) api(request, body string) string {
	r.t.Helper()
	status, answer := r.call(request, body)
	if status >= http.StatusMultipleChoices {
		r.t.Fatalf("%s: status %d: %s", request, status, answer)
	}
	return answer
}

// apiRefused makes a request that must be refused.
func (r *rig) apiRefused(request, body string) {
	r.t.Helper()
	status, answer := r.call(request, body)
	if status < http.StatusBadRequest || status >= http.StatusInternalServerError {
		r.t.Errorf("%s %s: status %d, want a refusal: %s", request, body, status, answer)
	}
}

// awaitGone waits until a queue has been deleted. Asking over HTTP does not count as using it.
func (r *rig) awaitGone(queue string) {
	r.t.Helper()
	harness.Eventually(r.t, "the end of queue "+queue, func() bool {
		status, _ := r.call("GET queues/%2F/"+queue, "")
		return status == http.StatusNotFound
	})
}

// awaitDepth waits until a queue has that many ready messages. Asking over HTTP adds no command to the log.
func (r *rig) awaitDepth(queue string, want int) {
	r.t.Helper()
	harness.Eventually(r.t, fmt.Sprintf("%d ready messages in %s", want, queue), func() bool {
		r.t.Helper()
		var counts struct {
			Ready int `json:"messages_ready"`
		}
		r.check(r.node.Call("/api/queues/%2F/"+queue, nil, &counts))
		return counts.Ready == want
	})
}

func (r *rig) body() []byte {
	r.published++
	return fmt.Appendf(nil, "m%d", r.published)
}

// put publishes a message with those headers to a queue over each protocol.
func (r *rig) put(queue string, headers table) {
	r.t.Helper()
	r.publish("", queue, publishing{Headers: headers})
	r.send("/queues/"+queue, &amqp10.Message{ApplicationProperties: headers})
}

// route publishes a message with those headers to an exchange over each protocol.
func (r *rig) route(exchange, key string, headers table) {
	r.t.Helper()
	r.publish(exchange, key, publishing{Headers: headers})
	r.send(strings.TrimSuffix("/exchanges/"+exchange+"/"+key, "/"), &amqp10.Message{ApplicationProperties: headers})
}
