package scale

import (
	"testing"
	"time"

	amqp10 "github.com/Azure/go-amqp"

	"github.com/tandemq/tandemq/test/internal/harness"
)

const (
	backlog      = 10_000_000
	backlogQueue = "tandemq-bench-backlog-1"
)

func fill(b *testing.B, n *harness.Node, count int) result {
	return load(b, n, "--size 256 --name backlog --consumers 0 --count %d", count)
}

func BenchmarkBacklog(b *testing.B) {
	atSizes(b, backlog, func(b *testing.B, count int) {
		n := harness.StartNode(b)
		b.ReportMetric(load(b, n, "--size 256 --duration 3s").Received, "live/s")
		b.ReportMetric(fill(b, n, count).Sent, "filled/s")
		b.ReportMetric(memory(b, n, "VmHWM")/megabyte, "MB-peak")
		b.ReportMetric(diskUse(n)/megabyte, "MB-disk-full")
		reportRestart(b, n)
		b.ReportMetric(load(b, n, "--name backlog --publishers 0 --count %d", count).Received, "drained/s")
		b.ReportMetric(memory(b, n, "VmHWM")/megabyte, "MB-peak-draining")
		b.ReportMetric(timed(func() { awaitRoom(b, n) }).Seconds(), "s-to-free-disk")
	})
}

func awaitRoom(b *testing.B, n *harness.Node) {
	harness.Eventually(b, "the data to take under 20 MB", func() bool { return diskUse(n) < 20*megabyte })
}

func BenchmarkFanOutOfOneMiB(b *testing.B) {
	atSizes(b, 100, func(b *testing.B, queues int) {
		const count = 200
		n := harness.StartNode(b)
		b.ReportMetric(load(b, n, "--size 1MiB --exchange fanout --queues %d --consumers 0 --confirms 8 --count %d", queues, count).Sent, "published/s")
		n.Stop(b)
		b.ReportMetric(diskUse(n)/count/(1<<20), "MiB-stored-each")
	})
}

// BenchmarkNeighbour times a persistent trickle while another queue's backlog is worked through.
func BenchmarkNeighbour(b *testing.B) {
	for _, chore := range []struct {
		name string
		run  func(*testing.B, *harness.Node)
	}{{"nothing", nothing}, {"scan", scan}, {"purge", purge}, {"expire", expire}} {
		b.Run(chore.name, func(b *testing.B) {
			atSizes(b, backlog, func(b *testing.B, count int) {
				n := harness.StartNode(b)
				fill(b, n, count)
				await := startLoad(b, n, "--size 256 --rate 1000 --duration 10m --name neighbour")
				harness.Eventually(b, "the trickle", func() bool {
					q, err := n.Channel(b).QueueDeclarePassive("tandemq-bench-neighbour-1", true, false, false, false, nil)
					return err == nil && q.Consumers > 0
				})
				b.ReportMetric(timed(func() { chore.run(b, n) }).Seconds(), "s")
				trickle := await(true).Delivery
				b.ReportMetric(trickle.P99/1000, "ms-p99")
				b.ReportMetric(trickle.Max/1000, "ms-max")
			})
		})
	}
}

func nothing(*testing.B, *harness.Node) { time.Sleep(3 * time.Second) }

func scan(b *testing.B, n *harness.Node) {
	const address = "/queues/" + backlogQueue
	harness.Send(b, n.Sender(b, address, nil), &amqp10.Message{Value: "last", ApplicationProperties: map[string]any{"wanted": true}})
	receiver := n.Receiver(b, address, &amqp10.ReceiverOptions{Filters: []amqp10.LinkFilter{amqp10.NewSelectorFilter("wanted = TRUE")}})
	_, err := receiver.Receive(b.Context(), nil)
	harness.Check(b, err)
}

// purge lasts until the room is free, which is most of the work.
func purge(b *testing.B, n *harness.Node) {
	full := diskUse(n)
	_, err := n.Channel(b).QueuePurge(backlogQueue, false)
	harness.Check(b, err)
	harness.Eventually(b, "the room", func() bool { return diskUse(n) < full/8 })
}

func expire(b *testing.B, n *harness.Node) {
	operate(b, n, "policy", "set", "expire", "backlog", "message-ttl=1")
	for ch := n.Channel(b); harness.Depth(b, ch, backlogQueue) > 0; {
		time.Sleep(50 * time.Millisecond)
	}
}
