package scale

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// A shape builds something of that size on a connection, and returns the change to
// measure. That returns once the broker has finished it.
type shape struct {
	name  string
	full  int
	build func(b *testing.B, n *harness.Node, size int) (change func())
}

var shapes = []shape{
	{"fan-out", 2000, func(b *testing.B, n *harness.Node, size int) func() {
		ch := n.ConfirmChannel(b)
		for i := range size {
			declare(b, ch, fmt.Sprint("q", i), nil)
			harness.Check(b, ch.QueueBind(fmt.Sprint("q", i), "", "amq.fanout", true, nil))
		}
		harness.Depth(b, ch, "q0")
		return func() { publishGroups(b, ch, "amq.fanout", 100) }
	}},
	{"holdings", 100_000, func(b *testing.B, n *harness.Node, size int) func() {
		return holdAndLeave(b, n, size, amqp091.Table{"x-message-ttl": 3_600_000})
	}},
	{"groups", 100_000, func(b *testing.B, n *harness.Node, size int) func() {
		return holdAndLeave(b, n, size, amqp091.Table{"x-message-groups": true})
	}},
	{"consumers", 50_000, func(b *testing.B, n *harness.Node, size int) func() {
		ch := n.Channel(b)
		declare(b, ch, "q", nil)
		for range size {
			harness.Must(ch.Consume("q", "", true, false, false, true, nil))(b)
		}
		harness.Depth(b, ch, "q")
		return func() { harness.Check(b, ch.Close()) }
	}},
	{"bindings", 100_000, func(b *testing.B, n *harness.Node, size int) func() {
		ch := n.Channel(b)
		declare(b, ch, "q", nil)
		for i := range size {
			harness.Check(b, ch.QueueBind("q", fmt.Sprint("device.", i), "amq.topic", true, nil))
		}
		harness.Depth(b, ch, "q")
		return func() { harness.Must(ch.QueueDelete("q", false, false, false))(b) }
	}},
}

func declare(b *testing.B, ch *amqp091.Channel, queue string, args amqp091.Table) {
	harness.Must(ch.QueueDeclare(queue, true, false, false, true, args))(b)
}

// publishGroups publishes messages for the queue q, each in a group of its own, and awaits the last confirm.
func publishGroups(b *testing.B, ch *amqp091.Channel, exchange string, count int) {
	var last *amqp091.DeferredConfirmation
	for i := range count {
		m := amqp091.Publishing{DeliveryMode: amqp091.Persistent, Body: make([]byte, 16), Headers: amqp091.Table{"x-group-id": int32(i)}}
		last = harness.Must(ch.PublishWithDeferredConfirm(exchange, "q", false, false, m))(b)
	}
	harness.Equal(b, last.Wait(), true)
}

func holdAndLeave(b *testing.B, n *harness.Node, size int, args amqp091.Table) func() {
	ch, holder := n.ConfirmChannel(b), n.Channel(b)
	declare(b, ch, "q", args)
	publishGroups(b, ch, "", size)
	deliveries := harness.Must(holder.Consume("q", "", false, false, false, false, nil))(b)
	for range size {
		<-deliveries
	}
	return func() {
		harness.Check(b, holder.Close())
		harness.Equal(b, harness.Depth(b, ch, "q"), size)
	}
}

// startBystander sends a message through a queue of its own each millisecond, and
// returns how long each took. One that is late counts against those that it held up.
func startBystander(b *testing.B, n *harness.Node) (stop func() []time.Duration) {
	ch := n.Channel(b)
	q := harness.Queue(b, ch, nil)
	deliveries := harness.Must(ch.Consume(q, "", true, false, false, false, nil))(b)
	ctx, cancel := context.WithCancel(b.Context())
	result := make(chan []time.Duration)
	go func() {
		var times []time.Duration
		for open := true; open && (ctx.Err() == nil || times == nil); time.Sleep(time.Millisecond) {
			took := timed(func() {
				_ = ch.Publish("", q, false, false, amqp091.Publishing{})
				_, open = <-deliveries
			})
			for times = append(times, took); took > 2*time.Millisecond; times = append(times, took) {
				took -= time.Millisecond
			}
		}
		result <- times
	}()
	return func() []time.Duration {
		cancel()
		times := <-result
		harness.Equal(b, ch.IsClosed(), false, "whether the bystander was dropped")
		return times
	}
}

// settleTime lets the writes that a change has left behind end, so that its cost includes them.
const settleTime = time.Second

func measureShapes(b *testing.B, start func(b *testing.B) []*harness.Node) {
	for _, s := range shapes {
		b.Run(s.name, func(b *testing.B) {
			atSizes(b, s.full, func(b *testing.B, size int) {
				nodes := start(b)
				change := s.build(b, nodes[0], size)
				time.Sleep(settleTime)
				stop := startBystander(b, nodes[len(nodes)-1])
				before := processorTime(b, nodes[0])
				change()
				times := stop()
				time.Sleep(settleTime)
				b.ReportMetric((processorTime(b, nodes[0])-before).Seconds()*1e6/float64(size), "µs-CPU-each")
				slices.Sort(times)
				b.ReportMetric(times[len(times)*99/100].Seconds()*1e3, "ms-p99-of-another")
			})
		})
	}
}

func BenchmarkLopsided(b *testing.B) {
	measureShapes(b, func(b *testing.B) []*harness.Node { return []*harness.Node{harness.StartNode(b)} })
}

func BenchmarkLopsidedOnACluster(b *testing.B) {
	measureShapes(b, func(b *testing.B) []*harness.Node { return harness.StartCluster(b, 3).Nodes })
}
