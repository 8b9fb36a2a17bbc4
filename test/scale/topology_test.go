package scale

import (
	"fmt"
	"testing"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// reportCost makes count things, and reports what each costs the nodes.
func reportCost(b *testing.B, nodes []*harness.Node, count int, makeOne func(i int, last bool)) {
	usage := func() (size float64, ran time.Duration) {
		for _, n := range nodes {
			size, ran = size+memory(b, n, "RssAnon"), ran+processorTime(b, n)
		}
		return size / float64(len(nodes)), ran / time.Duration(len(nodes))
	}
	sizeBefore, ranBefore := usage()
	took := timed(func() {
		for i := range count {
			makeOne(i, i == count-1)
		}
	})
	size, ran := usage()
	b.ReportMetric(took.Seconds()*1e6/float64(count), "µs-each")
	b.ReportMetric((ran-ranBefore).Seconds()*1e6/float64(count), "µs-CPU-each")
	b.ReportMetric((size-sizeBefore)/float64(count), "B-each")
}

func declareQueues(b *testing.B, nodes []*harness.Node, count int) {
	ch := nodes[0].Channel(b)
	reportCost(b, nodes, count, func(i int, last bool) {
		_, err := ch.QueueDeclare(fmt.Sprint("queue-", i), true, false, false, !last, amqp091.Table{"x-queue-type": "quorum"})
		harness.Check(b, err)
	})
	b.ReportMetric(load(b, nodes[0], "--size 256 --duration 3s").Received, "live/s")
	reportRestart(b, nodes[0])
}

func BenchmarkQueues(b *testing.B) {
	atSizes(b, 100_000, func(b *testing.B, count int) { declareQueues(b, []*harness.Node{harness.StartNode(b)}, count) })
}

func BenchmarkQueuesOnACluster(b *testing.B) {
	atSizes(b, 100_000, func(b *testing.B, count int) { declareQueues(b, harness.StartCluster(b, 3).Nodes, count) })
}

func BenchmarkBindings(b *testing.B) {
	atSizes(b, 1_000_000, func(b *testing.B, count int) {
		n := harness.StartNode(b)
		ch := n.Channel(b)
		q := harness.Queue(b, ch, nil)
		reportCost(b, []*harness.Node{n}, count, func(i int, last bool) {
			harness.Check(b, ch.QueueBind(q, fmt.Sprintf("region%d.*.device%d.#", i%50, i), "amq.topic", !last, nil))
		})
		const messages = 200_000
		before := processorTime(b, n)
		for i := range messages {
			device := i * 7919 % count
			harness.Check(b, ch.Publish("amq.topic", fmt.Sprintf("region%d.plant.device%d.load", device%50, device), false, false, amqp091.Publishing{}))
		}
		harness.AwaitDepth(b, ch, q, messages)
		b.ReportMetric((processorTime(b, n)-before).Seconds()*1e6/messages, "µs-CPU-routed")
		reportRestart(b, n)
	})
}

func BenchmarkConnections(b *testing.B) {
	atSizes(b, 10_000, func(b *testing.B, count int) {
		n := harness.StartNode(b)
		reportCost(b, []*harness.Node{n}, count, func(int, bool) { n.Channel(b) })
		b.ReportMetric(load(b, n, "--size 256 --duration 3s").Received, "live/s")
	})
}

func BenchmarkIdle(b *testing.B) {
	harness.Binary(b)
	alone := harness.NewNode(b)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(timed(func() { alone.Start(b) }).Seconds(), "s-to-start")
	nodes := append([]*harness.Node{alone}, harness.StartCluster(b, 3).Nodes...)
	const period = 20 * time.Second
	shares := make([]float64, len(nodes))
	for _, sign := range []float64{-1, 1} {
		time.Sleep(period)
		for i, n := range nodes {
			shares[i] += sign * 100 * processorTime(b, n).Seconds() / period.Seconds()
		}
	}
	b.ReportMetric(shares[0], "%CPU-alone")
	b.ReportMetric(max(shares[1], shares[2], shares[3]), "%CPU-busiest-of-three")
}
