//go:build interop && linux

package rabbitmq

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/migrate"
	"github.com/tandemq/tandemq/test/internal/harness"
)

// The last kill comes half-way. Those before it leave requeued messages for the next run to keep in order.
const kills = 4

type backlog struct {
	name                  string
	count                 int
	transient, autoDelete bool
	arguments             amqp091.Table
}

func backlogs() []backlog {
	return []backlog{
		{name: "a-classic", count: 8000},
		{name: "a-quorum", count: 8000, arguments: amqp091.Table{"x-queue-type": "quorum"}},
		{name: "a-single", count: 4000, arguments: amqp091.Table{"x-queue-type": "quorum", "x-single-active-consumer": true, "x-delivery-limit": 5}},
		{name: "a-stream", count: 8000, arguments: amqp091.Table{"x-queue-type": "stream"}},
		{name: "auto-delete", count: 600, autoDelete: true},
		{name: "empty-stream", arguments: amqp091.Table{"x-queue-type": "stream"}},
		{name: "full", count: 300, arguments: amqp091.Table{"x-max-length": 1000, "x-overflow": "reject-publish"}},
		{name: "priority", count: 600, arguments: amqp091.Table{"x-max-priority": 5}},
		{name: "single", count: 600, arguments: amqp091.Table{"x-single-active-consumer": true}},
		{name: "transient/ü %", count: 600, transient: true},
	}
}

func numbered(i int) amqp091.Publishing {
	return amqp091.Publishing{
		Body: []byte(strconv.Itoa(i)), DeliveryMode: amqp091.Persistent, Priority: 3, ContentType: "text/plain", ContentEncoding: "utf-8",
		CorrelationId: "c", ReplyTo: "r", MessageId: strconv.Itoa(i), Timestamp: time.Unix(1700000000, 0), Type: "t", UserId: "app", AppId: "a",
		Headers: amqp091.Table{"n": int32(i), "text": "é", "flag": true},
	}
}

func fill(t *testing.T, source harness.Endpoint) {
	must(t, source, "PUT vhosts/shop", document{"description": "The shop"})
	must(t, source, "PUT users/app", document{"password": "s3cret", "tags": ""})
	must(t, source, "PUT permissions/shop/app", document{"configure": ".*", "write": ".*", "read": ".*"})
	must(t, source, "PUT topic-permissions/shop/app", document{"exchange": "amq.topic", "write": "^eu", "read": ".*"})
	must(t, source, "PUT policies/shop/dead", document{"pattern": "^dying$", "apply-to": "queues", "definition": document{"dead-letter-exchange": "events"}})
	must(t, source, "PUT operator-policies/shop/cap", document{"pattern": "^single$", "apply-to": "queues", "definition": document{"max-length": 5000}})
	must(t, source, "PUT vhost-limits/shop/max-queues", document{"value": 100})

	ch := logIn(t, source)
	harness.Check(t, ch.ExchangeDeclare("events", "direct", false, false, false, false, nil))
	for _, q := range append(backlogs(), backlog{name: "dead"}, backlog{name: "dying"}) {
		_, err := ch.QueueDeclare(q.name, !q.transient, q.autoDelete, false, false, q.arguments)
		harness.Check(t, err)
		harness.Check(t, ch.QueueBind(q.name, q.name, "events", false, nil))
		var confirms []*amqp091.DeferredConfirmation
		for i := range q.count {
			confirm, err := ch.PublishWithDeferredConfirm("events", q.name, false, false, numbered(i))
			harness.Check(t, err)
			confirms = append(confirms, confirm)
		}
		for _, confirm := range confirms {
			if !confirm.Wait() {
				t.Fatalf("RabbitMQ refused a message for %s", q.name)
			}
		}
	}
	// Were the messages routed again, this binding would copy them.
	harness.Check(t, ch.QueueBind("dying", "a-classic", "events", false, nil))
	_, err := ch.QueueDeclare("private", false, false, true, false, nil)
	harness.Check(t, err)

	harness.Check(t, ch.QueueUnbind("dying", "dying", "events", nil))
	harness.Check(t, ch.QueueBind("dead", "dying", "events", false, nil))
	harness.Publish(t, ch, "", "dying", amqp091.Publishing{Expiration: "0", Headers: amqp091.Table{
		"CC": []any{"nowhere"}, "small": int8(-1), "price": amqp091.Decimal{Scale: 2, Value: 199}, "bytes": []byte{0, 255}, "table": amqp091.Table{"none": nil},
	}})
	harness.AwaitDepth(t, ch, "dead", 1)
}

func TestMigration(t *testing.T) {
	source, destination := startRabbitMQ(t), harness.StartNode(t).Endpoint
	fill(t, source)
	from := logIn(t, source)
	dead, _, err := from.Get("dead", false)
	harness.Check(t, err)
	harness.Check(t, dead.Reject(true))
	harness.AwaitDepth(t, from, "dead", 1)

	// Each needs a plugin, which only the test's own node is sure to have.
	refused := []string{"queue 'private'"}
	if os.Getenv("RABBITMQ_ADDR") == "" {
		must(t, source, "PUT exchanges/shop/dice", document{"type": "x-random"})
		must(t, source, "PUT policies/shop/linked", document{"pattern": "^linked", "definition": document{"federation-upstream-set": "all", "max-length": 7}})
		must(t, source, "PUT parameters/shovel/shop/out", document{"value": document{
			"src-uri": "amqp://app:s3cret@" + source.Addr + "/shop", "src-queue": "dying", "dest-uri": "amqp://app:s3cret@" + source.Addr + "/shop", "dest-queue": "dead",
		}})
		refused = append(refused, "exchange 'dice'", "policy 'linked' in vhost 'shop': is copied without 'federation-upstream-set'", "shovel parameter 'out'")
	}
	speaks10 := !strings.Contains(must(t, source, "GET overview", nil), `"rabbitmq_version":"3.`)
	if speaks10 {
		must(t, source, "PUT queues/%2F/from10", document{"durable": true})
		harness.Send(t, source.Sender(t, "/queues/from10", nil), &amqp10.Message{Value: int64(7), ApplicationProperties: document{"n": int32(1)}})
	}
	must(t, source, "DELETE permissions/shop/guest", nil)

	command := func(flags ...string) *exec.Cmd {
		c := exec.CommandContext(t.Context(), harness.Binary(t), append([]string{
			"migrate", "--from-amqp", source.URL(), "--from-http", source.HTTPURL(), "--to-amqp", destination.URL(), "--to-http", destination.HTTPURL(),
		}, flags...)...)
		c.Dir, c.Env = t.TempDir(), harness.Environment()
		return c
	}
	run := func(flags ...string) string {
		t.Helper()
		began := time.Now()
		output, err := command(flags...).CombinedOutput()
		t.Logf("migrate %v took %v:\n%s", flags, time.Since(began), output)
		if err != nil || strings.Contains(string(output), "s3cret") {
			t.Fatalf("it failed, or showed a password: %v", err)
		}
		return string(output)
	}

	before := must(t, destination, "GET definitions", nil)
	plan := run("--dry-run")
	for _, object := range refused {
		if !strings.Contains(plan, "cannot honour "+object) {
			t.Errorf("the dry run does not name %s", object)
		}
	}
	if status, _ := call(t, source, "GET permissions/shop/guest", nil); status != 404 || must(t, destination, "GET definitions", nil) != before {
		t.Fatal("the dry run has changed something")
	}

	arrived := func(path string) int {
		var depth struct{ Messages int }
		_, answer := call(t, destination, "GET "+path, nil)
		harness.Check(t, json.Unmarshal([]byte(answer), &depth))
		return depth.Messages
	}
	for i := range kills {
		killed := command()
		harness.Check(t, killed.Start())
		harness.Eventually(t, "a part of the messages", func() bool { return arrived("vhosts/shop") > (i+1)*14000/kills })
		harness.Check(t, killed.Process.Kill())
		_ = killed.Wait()
	}
	if harness.Depth(t, from, "a-classic")+harness.Depth(t, from, "a-quorum") == 0 {
		t.Fatal("the kill came too late")
	}
	run()
	// Only what is new in a stream is copied again.
	var output strings.Builder
	follower, copied := command("--follow"), arrived("queues/shop/a-stream")
	follower.Stdout = &output
	harness.Check(t, follower.Start())
	harness.Publish(t, from, "events", "a-stream", numbered(8000))
	harness.Eventually(t, "the stream's new message", func() bool { return arrived("queues/shop/a-stream") > copied })
	total := arrived("vhosts/shop")
	harness.Publish(t, from, "", harness.Queue(t, from, nil), numbered(0))
	harness.Eventually(t, "the new queue's message", func() bool { return arrived("vhosts/shop") > total })
	harness.Check(t, follower.Process.Signal(os.Interrupt))
	if err := follower.Wait(); err != nil || !strings.Contains(output.String(), "moved 2 messages, and 0 are left") {
		t.Errorf("--follow ended with %v:\n%s", err, &output)
	}

	to, repeats := logIn(t, destination), 0
	for _, q := range backlogs() {
		if q.name == "a-stream" {
			q.count++
		} else if left := harness.Depth(t, from, q.name); left != 0 {
			t.Errorf("%s has %d messages on the source", q.name, left)
		}
		repeats += checkBacklog(t, to, q)
	}
	t.Logf("%d messages were repeated", repeats)
	if repeats > kills*migrate.Window {
		t.Error("that is more than one window for each kill")
	}
	if moved := harness.Get(t, to, "dead"); !reflect.DeepEqual(moved.Headers, dead.Headers) || moved.Headers["x-death"] == nil {
		t.Errorf("the dead letter has the headers\n%v, and had\n%v", moved.Headers, dead.Headers)
	}
	if n := harness.Depth(t, to, "dying"); n != 0 {
		t.Errorf("%d messages were routed again", n)
	}
	if speaks10 {
		if m := harness.Accept(t, destination.Receiver(t, "/queues/from10", nil)); m.Value != int64(7) || m.ApplicationProperties["n"] != int32(1) {
			t.Errorf("the 1.0 message is now %+v", m)
		}
	}
	for path, want := range map[string]string{
		"vhosts/shop": "The shop", "topic-permissions/shop/app": "^eu", "policies/shop/dead": "events", "operator-policies/shop/cap": "5000",
		"vhost-limits/shop": "100", "bindings/shop/e/events/q/dying": "a-classic",
	} {
		if got := must(t, destination, "GET "+path, nil); !strings.Contains(got, want) {
			t.Errorf("%s lacks %q: %s", path, want, got)
		}
	}
	if status, answer := call(t, source, "GET permissions/shop/guest", nil); status != 404 {
		t.Errorf("the source still has the permission %s", answer)
	}
}

// checkBacklog requires every message as it was published, in order but for repeats, which it counts.
func checkBacklog(t *testing.T, ch *amqp091.Channel, q backlog) (repeats int) {
	depth, next := harness.Depth(t, ch, q.name), 0
	var arguments amqp091.Table
	isStream := q.arguments["x-queue-type"] == "stream"
	if isStream {
		arguments = amqp091.Table{"x-stream-offset": "first"}
	}
	deliveries, err := ch.Consume(q.name, "", true, false, false, false, arguments)
	harness.Check(t, err)
	for range depth {
		d := harness.Next(t, deliveries)
		i, _ := strconv.Atoi(string(d.Body))
		if isStream {
			delete(d.Headers, "x-stream-offset")
		}
		got := amqp091.Publishing{
			Body: d.Body, DeliveryMode: d.DeliveryMode, Priority: d.Priority, ContentType: d.ContentType, ContentEncoding: d.ContentEncoding,
			CorrelationId: d.CorrelationId, ReplyTo: d.ReplyTo, MessageId: d.MessageId, Timestamp: d.Timestamp, Type: d.Type, UserId: d.UserId,
			AppId: d.AppId, Expiration: d.Expiration, Headers: d.Headers,
		}
		if want := numbered(i); i > next || d.Exchange != "events" || d.RoutingKey != q.name || !reflect.DeepEqual(got, want) {
			t.Fatalf("%s: message %d is due, and from %q with key %q came\n%s, not\n%s", q.name, next, d.Exchange, d.RoutingKey, fmt.Sprint(got), fmt.Sprint(want))
		}
		next = max(next, i+1)
	}
	if next != q.count {
		t.Errorf("%s has %d of its %d messages", q.name, next, q.count)
	}
	return depth - next
}
