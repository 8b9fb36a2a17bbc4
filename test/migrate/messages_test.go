package migrate

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/migrate"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/httpapi"
	"github.com/tandemq/tandemq/test/internal/raw091"
)

func TestMigrateKeepsPropertiesByteForByte(t *testing.T) {
	r := newMigrationRig(t)
	queue := harness.Queue(t, r.from.Broker.Publisher.Channel(t), nil)
	// Go's client library would change or refuse each of these.
	p := codec091.Properties{
		Flags:   codec091.HasPriority | codec091.HasContentType | codec091.HasClusterID | codec091.HasHeaders,
		Headers: []byte("\x01zL\x00\x00\x00\x00\x00\x00\x00\x07\x01aV\x01aV"), ClusterID: []byte("east"),
	}
	publisher := raw091.Open(t, r.from.Broker.Publisher)
	publisher.Write(raw091.Publish(codec091.BasicPublish{RoutingKey: queue}, p, "body"), raw091.On(1, &codec091.QueueDeclare{Queue: queue, Passive: true}))
	raw091.Expect[*codec091.QueueDeclareOK](publisher)
	r.start().end(0)

	consumer := raw091.Open(t, r.to.Broker.Consumer)
	consumer.Write(raw091.On(1, &codec091.BasicGet{Queue: queue}))
	raw091.Expect[*codec091.BasicGetOK](consumer)
	if header := consumer.Frame().Payload; !bytes.HasSuffix(header, p.Append(nil)) {
		t.Errorf("the header is %q", header)
	}
}

func TestMigrateSurvivesAKill(t *testing.T) {
	r := newMigrationRig(t)
	const each = 6000
	kinds := []string{"classic", "quorum", "stream"}
	for i := range 6 {
		r.from.Declare(fmt.Sprint("q", i), api.Table{"x-queue-type": kinds[i%3]})
		r.from.PublishNumbers(fmt.Sprint("q", i), 0, each)
	}
	killed := r.start("--follow")
	r.to.AwaitAtLeast("q2", each/4)
	killed.kill()
	r.start().end(0)
	for _, q := range r.start().end(0).Queues {
		if q.Moved > 0 {
			t.Errorf("a further run moved %+v", q)
		}
	}
	repeats := 0
	for i := range 6 {
		var arguments amqp091.Table
		if kinds[i%3] == "stream" {
			arguments = amqp091.Table{"x-stream-offset": "first"}
		}
		repeats += r.to.DrainNumbers(fmt.Sprint("q", i), each, arguments)
	}
	if repeats > migrate.Window {
		t.Errorf("%d messages were repeated", repeats)
	}
}

func TestMigrateNoticesAReplacedStream(t *testing.T) {
	r := newMigrationRig(t)
	replace := func(h *httpapi.Client, messages int) {
		h.Do("DELETE queues/$V/s", nil)
		h.Declare("s", api.Table{"x-queue-type": "stream"})
		h.PublishNumbers("s", 0, messages)
	}
	replace(r.from, 10)
	r.start().end(0)
	replace(r.from, 3)
	r.start().end(1, "so it is a new stream")
	r.to.Want(204, "DELETE queues/$V/s", nil)
	r.start().end(0)
	harness.Equal(t, r.to.DrainNumbers("s", 3, amqp091.Table{"x-stream-offset": "first"}), 0, "the repeats")
}

func TestMigrateLeavesWhatWouldBeLost(t *testing.T) {
	r := newMigrationRig(t, "--max-message-size", "1KiB")
	r.to.Want(201, "PUT vhosts/$V", nil)
	for name, arguments := range map[string]api.Table{
		"drops": {"x-max-length": 2}, "rejects": {"x-max-length": 2, "x-overflow": "reject-publish"}, "bytes": {"x-max-length-bytes": 7},
		"ttl": {"x-message-ttl": 0}, "stream": {"x-queue-type": "stream"},
	} {
		r.to.Declare(name, arguments)
		r.from.Declare(name, nil)
		r.from.Publish(name, "a", "b", "c")
	}
	large := strings.Repeat("x", 2000)
	r.from.Declare("large", api.Table{"x-queue-type": "quorum"})
	r.from.Publish("large", "a", large, "c")
	r.from.Declare("held", nil)
	r.from.Publish("held", "a", "b")
	held, _, err := r.from.Channel().Get("held", false)
	harness.Check(t, err)

	r.start().end(1, "at its length limit", "larger than configured max size", "message-ttl on TandemQ is 0", "applications hold 1", "7 of 7 queues")
	for name, want := range map[string][]string{
		"drops": {"a b", "c"}, "rejects": {"a b", "c"}, "bytes": {"a b", "c"}, "ttl": {"", "a b c"}, "large": {"a", large + " c"}, "held": {"b", ""},
	} {
		harness.Equal(t, []string{r.to.Bodies(name), r.from.Bodies(name)}, want, name)
	}
	harness.Check(t, held.Reject(true))
	r.from.AwaitReady("held", 1)
	r.start("--match", "held").end(0)
}

func TestMigrateSparesAutoDeleteAndBusyQueues(t *testing.T) {
	r := newMigrationRig(t)
	ch := r.from.Channel()
	_, err := ch.QueueDeclare("auto", false, true, false, false, nil)
	harness.Check(t, err)
	r.from.PublishNumbers("auto", 0, 600)
	_, err = ch.QueueDeclare("private", false, false, true, false, nil)
	harness.Check(t, err)
	r.from.Declare("single", api.Table{"x-single-active-consumer": true})
	r.from.Publish("single", "a", "b")
	harness.Check(t, ch.Qos(1, 0, false))
	harness.Next(t, harness.Consume(t, ch, "single"))

	r.start().end(1, "it is exclusive", "single active consumer is still on the source", "is not durable")
	r.from.AwaitReady("auto", 0)
	harness.Check(t, ch.Close())
	r.start().end(0)
	harness.Equal(t, r.to.DrainNumbers("auto", 600, nil), 0, "the repeats")
	harness.Equal(t, r.to.Bodies("single"), "a b", "the messages")
}

// It is not parallel: under the race detector, it needs the machine to itself to end in time.
func TestMigrateManyQueuesOverFewConnections(t *testing.T) {
	r := migrationBetween(t, harness.StartNode(t), harness.Private(t))
	const queues = 1200
	ch, err := r.from.Dial().Channel()
	harness.Check(t, err)
	for i := range queues {
		_, err := ch.QueueDeclare(fmt.Sprint(i), false, false, false, true, nil)
		harness.Check(t, err)
		harness.Check(t, ch.Publish("", fmt.Sprint(i), false, false, amqp091.Publishing{}))
	}
	harness.AwaitDepth(t, ch, fmt.Sprint(queues-1), 1)
	r.from.Want(204, "PUT vhost-limits/$V/max-connections", api.Table{"value": 8})
	r.start().end(0)
	harness.Equal(t, httpapi.Ask[api.VHost](r.to, "GET vhosts/$V", nil).Messages, queues, "the messages")
}

func TestMigrateFollows(t *testing.T) {
	t.Parallel()
	fixed := func() *harness.Node {
		n := harness.NewNode(t)
		n.SetFlag("--listen", harness.FreeAddr(t))
		n.SetFlag("--http-listen", harness.FreeAddr(t))
		n.Start(t)
		return n
	}
	source, destination := fixed(), fixed()
	r := migrationBetween(t, source, harness.BrokerOf(destination))
	r.from.Declare("q", nil)
	r.from.Declare("unwanted", nil)
	r.from.PublishNumbers("q", 0, 10)
	run := r.start("--follow")
	r.to.AwaitAtLeast("q", 10)
	r.to.Want(204, "DELETE queues/$V/unwanted", nil)
	for i, node := range []*harness.Node{source, destination} {
		harness.Eventually(t, "the acknowledgements", func() bool { return r.from.Queue("q").Messages == 0 })
		node.Stop(t)
		run.await("trying again")
		node.Start(t)
		r.from.PublishNumbers("q", 10*(i+1), 10*(i+2))
		r.to.AwaitAtLeast("q", uint64(10*(i+2)))
	}
	r.from.Declare("new", api.Table{"x-queue-type": "stream"})
	r.from.PublishNumbers("new", 0, 5)
	r.to.AwaitAtLeast("new", 5)
	harness.Equal(t, run.interrupt().end(0).Queues[1].Moved, 30, "the count")
	harness.Equal(t, r.to.DrainNumbers("q", 30, nil), 0, "the repeats")
	r.to.Want(404, "GET queues/$V/unwanted", nil)
}

func TestMigrateWaitsForABlockedDestination(t *testing.T) {
	r := newMigrationRig(t, "--disk-free-limit", "1000000TiB")
	r.from.Declare("q", nil)
	r.from.PublishNumbers("q", 0, 600)
	run := r.start()
	run.await("low on disk")
	if report := run.interrupt().end(1, "interrupted"); len(report.Queues) != 1 || report.Queues[0].Moved != 0 {
		t.Errorf("the report is %+v", report)
	}
	r.from.AwaitReady("q", 600)
	r.from.DrainNumbers("q", 600, nil)
}

// An operator who reads "0 to go" may turn the source off.
func TestMigrateCountsWhatCannotMoveYet(t *testing.T) {
	r := newMigrationRig(t)
	r.to.Want(201, "PUT vhosts/$V", nil)
	r.to.Declare("q", api.Table{"x-max-length": 2})
	r.from.Declare("q", nil)
	r.from.Publish("q", "a", "b", "c")
	run := r.start("--follow")
	run.await("moved 2 messages, 1 to go")
	r.from.Publish("q", "d")
	run.await("moved 2 messages, 2 to go")
	if said := run.said(); strings.Contains(said, "moved 2 messages, 0 to go") {
		t.Errorf("the full queue's messages were left out:\n%s", said)
	}
	run.interrupt().end(1, "at its length limit")
}
