//go:build record

package record

import (
	"net/http"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
)

// restart kills the rig's node, starts it again and reconnects.
func (r *rig) restart() {
	r.t.Helper()
	r.node.Kill()
	r.node.Start(r.t)
	r.connect()
}

// nodes needs a cluster of three. The rig's own node is the first.
func nodes(r *rig) {
	second, third := r.cluster.Nodes[1], r.cluster.Nodes[2]
	for _, queue := range []string{"held", "kept"} {
		r.queue(queue, nil)
		r.put(queue, nil)
	}
	r.exchange("random", "x-local-random", nil)
	r.bound("here", "random", "", nil)
	r.bound("there", "random", "", nil)
	r.consume("here", 1, nil)

	ch := second.ConfirmChannel(r.t)
	_, err := ch.QueueDeclare("private", false, false, true, false, nil)
	r.check(err)
	r.check(subscribe(ch, "there", nil))
	r.check(subscribe(ch, "held", nil))
	r.awaitDepth("held", 0)
	w, attach := r.wireAt(second, "traveller"), kept(linkFrom("/queues/kept"))
	w.attach(attach)
	attach.Unsettled = codec10.Map{unsettled(w.fetch(1)[0].DeliveryTag, 0)}
	for range 3 {
		harness.Publish(r.t, ch, "random", "", publishing{})
		r.route("random", "", nil)
	}
	r.step("clients work on two nodes")

	second.Kill()
	r.awaitDepth("held", 2)
	r.step("a node is killed, and its lease ends")
	w = r.wire("traveller")
	w.attach(attach)
	w.fetch(2)
	r.step("its link resumes on another node")
	second.Start(r.t)
	r.step("the node returns")

	r.check(subscribe(third.Channel(r.t), "held", nil))
	third.Stop(r.t)
	r.step("a node stops")
	alarmed := func() bool {
		status, _ := r.call("GET health/checks/alarms", "")
		return status != http.StatusOK
	}
	third.SetFlag("--disk-free-limit", "1000000GiB")
	third.Launch(r.t)
	harness.Eventually(r.t, "an alarm", alarmed)
	r.node.Channel(r.t)
	r.step("a node raises an alarm")
	third.Stop(r.t)
	harness.Eventually(r.t, "the end of the alarm", func() bool { return !alarmed() })
	r.step("the alarm ends with its node")

	r.consume("held", 1, nil).take(1)
	r.restart()
	r.put("held", nil)
	r.step("a node is killed, and starts again before its lease ends")
}
