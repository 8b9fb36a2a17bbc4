//go:build unix

package chaos

import (
	"errors"
	"strings"
	"testing"
	"time"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/traffic"
)

// A holder is a node's clients, one on each protocol, with an unsettled message each
// from one queue, and an exclusive queue.
type holder struct {
	node             *harness.Node
	queue, exclusive string
	channel          *amqp091.Channel
	delivery         amqp091.Delivery
	receiver         *amqp10.Receiver
	message          *amqp10.Message
}

func hold(t *testing.T, n *harness.Node) *holder {
	t.Helper()
	ch := n.ConfirmChannel(t)
	h := &holder{node: n, queue: harness.Queue(t, ch, nil), exclusive: harness.Name(t), channel: ch}
	_, err := ch.QueueDeclare(h.exclusive, false, false, true, false, nil)
	harness.Check(t, err)
	for _, body := range []string{"first", "second"} {
		harness.Publish(t, ch, "", h.queue, amqp091.Publishing{Body: []byte(body)})
	}
	harness.Check(t, ch.Qos(1, 0, false))
	h.delivery = harness.Next(t, harness.Consume(t, ch, h.queue))
	h.receiver = n.Receiver(t, "/queues/"+h.queue, nil)
	h.message = harness.Receive(t, h.receiver)
	return h
}

// checkKept requires that all is as it was, and that the messages can still be settled.
func (h *holder) checkKept(t *testing.T) {
	t.Helper()
	harness.AwaitDepth(t, h.channel, h.exclusive, 0)
	harness.AwaitConsumers(t, h.channel, h.queue, 2)
	harness.Check(t, h.delivery.Ack(false))
	harness.Check(t, h.receiver.AcceptMessage(harness.Context(t), h.message))
	harness.Check(t, h.receiver.Close(harness.Context(t)))
	harness.Check(t, h.channel.Close())
	ch := h.node.Channel(t)
	harness.AwaitConsumers(t, ch, h.queue, 0)
	if depth := harness.Depth(t, ch, h.queue); depth != 0 {
		t.Errorf("%d messages that were settled are back in their queue", depth)
	}
}

// checkLost requires that the messages are requeued and the exclusive queue is gone.
func (h *holder) checkLost(t *testing.T, at *harness.Node) {
	t.Helper()
	ch := at.Channel(t)
	harness.AwaitDepth(t, ch, h.queue, 2)
	harness.AwaitConsumers(t, ch, h.queue, 0)
	for _, want := range []string{"first", "second"} {
		if d := harness.Get(t, ch, h.queue); string(d.Body) != want || !d.Redelivered {
			t.Errorf("got %q with redelivered %v, want %q redelivered", d.Body, d.Redelivered, want)
		}
	}
	_, err := ch.QueueDeclarePassive(h.exclusive, false, false, true, false, nil)
	if refusal, ok := errors.AsType[*amqp091.Error](err); !ok || refusal.Code != amqp091.NotFound {
		t.Errorf("looking for the lost node's exclusive queue: got %v, want 404", err)
	}
}

func TestOnlyALostNodesClientsNotice(t *testing.T) {
	for _, c := range []struct {
		name   string
		cause  func(scene) func()
		leader bool
	}{
		{"killed leader", kill, true},
		{"killed follower", kill, false},
		{"frozen leader", freeze, true},
		{"frozen follower", freeze, false},
		{"isolated leader", isolate, true},
		{"unheard leader", func(s scene) func() { return blockAll(s, true) }, true},
		{"deaf leader", func(s scene) func() { return blockAll(s, false) }, true},
		{"stalled leader", stallDisk, true},
		{"stopped leader", terminate, true},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			cluster := harness.StartPartitionable(t, 3)
			victim := harness.Leader(t, cluster.Nodes...)
			if !c.leader {
				victim = cluster.Others(victim)[0]
			}
			others := cluster.Others(victim)
			lost, kept := hold(t, victim), []*holder{hold(t, others[0]), hold(t, others[1])}
			clients := traffic.NewMix(t, others[0].Addr)
			stop := clients.Stay(t, others[0].Addr, others[1].Addr)
			clients.AwaitProgress(t)
			clients.TakePause()

			heal := c.cause(scene{Cluster: cluster, t: t, victim: victim})
			clients.AwaitProgress(t)
			lost.checkLost(t, others[0])
			clients.AwaitProgress(t)
			going := clients.TakePause()
			heal()
			harness.AwaitVoters(t, cluster.Nodes...)
			clients.AwaitProgress(t)
			t.Logf("the longest pause was %v when the node went, and %v when it came back",
				going.Round(time.Millisecond), clients.TakePause().Round(time.Millisecond))

			stop()
			for _, h := range kept {
				h.checkKept(t)
			}
			clients.Verify(t, victim.Addr)
			harness.CheckDigests(t, cluster.Nodes...)
		})
	}
}

func TestNodeWithoutAMajorityConfirmsNothing(t *testing.T) {
	killOthers := func(s scene) func() {
		for _, n := range s.Others(s.victim) {
			n.Kill()
		}
		return func() { s.other.Launch(s.t) }
	}
	stallOthers := func(s scene) func() {
		s.Others(s.victim, s.other)[0].StallDisk(s.t)
		return s.other.StallDisk(s.t)
	}
	for _, c := range []struct {
		name   string
		cause  func(scene) func()
		leader bool
	}{
		{"leader with the last working disk", stallOthers, true},
		{"follower with the last working disk", stallOthers, false},
		{"isolated leader", isolate, true},
		{"isolated follower", isolate, false},
		{"last node alive", killOthers, true},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			cluster := harness.StartPartitionable(t, 3)
			n := harness.Leader(t, cluster.Nodes...)
			if !c.leader {
				n = cluster.Others(n)[0]
			}
			ch, ctx := n.ConfirmChannel(t), harness.Context(t)
			queue := harness.Queue(t, ch, nil)
			closed := ch.NotifyClose(make(chan *amqp091.Error, 1))
			sender := n.Sender(t, "/queues/"+queue, nil)

			heal := c.cause(scene{Cluster: cluster, t: t, victim: n, other: cluster.Others(n)[0]})
			confirm, err := ch.PublishWithDeferredConfirm("", queue, false, false, amqp091.Publishing{Body: []byte("transient")})
			harness.Check(t, err)
			err = sender.Send(ctx, amqp10.NewMessage([]byte("transient")), nil)
			if reason, ok := errors.AsType[*amqp10.Error](err); !ok || reason.Condition != amqp10.ErrCondConnectionForced || !strings.Contains(reason.Description, "majority") {
				t.Errorf("the 1.0 send ended with %v, want amqp:connection:forced for lack of a majority", err)
			}
			if reason := harness.Next(t, closed); reason.Code != amqp091.ConnectionForced || !strings.Contains(reason.Reason, "majority") {
				t.Errorf("the 0-9-1 client was closed with %v, want connection-forced for lack of a majority", reason)
			}
			if confirm.Wait() {
				t.Error("the 0-9-1 publish was confirmed")
			}
			if n.Ready() {
				t.Error("/readyz answers 200")
			}
			if conn, err := harness.Open091(n.DialTCP(t)); err == nil {
				t.Error("the node takes a new client")
				_ = conn.Close()
			}

			heal()
			harness.Eventually(t, "the node to serve again", n.Ready)
			harness.Publish(t, n.ConfirmChannel(t), "", queue, amqp091.Publishing{Body: []byte("confirmed")})
		})
	}
}
