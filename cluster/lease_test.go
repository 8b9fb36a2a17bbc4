package cluster

import (
	"testing"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
)

func TestALongStepEndsNoLease(t *testing.T) {
	for name, slow := range map[string][]int{"on every node": {0, 1, 2}, "on one follower": {1}} {
		t.Run(name, func(t *testing.T) {
			nodes := startCluster(t)
			var clients []*publisher
			for _, n := range nodes {
				clients = append(clients, connect(t, n))
				clients[len(clients)-1].publish(t, 1, 100)
			}
			for _, i := range slow {
				nodes[i].slow.Store(true)
			}
			on := command.On{Channel: 1}
			nodes[0].Submit(command.Batch{Conn: clients[0].id, Commands: []command.Command{
				&command.DeclareQueue{On: on, Name: "inspected", Args: message.Table{{Name: "x-message-deduplication", Value: true}}},
				&command.Publish{On: on, Message: message.Message{Format: message.AMQP091, RoutingKey: "inspected", Data: make([]byte, 2), Split: 2}},
			}})
			eventually(t, "the long step", func() bool { return !nodes[1].slow.Load() })
			for _, p := range clients {
				p.publish(t, 1, 100)
			}
			checkDigests(t, nodes...)
		})
	}
}
