//go:build record

package record

import (
	"bytes"
	"fmt"
	"strings"

	amqp10 "github.com/Azure/go-amqp"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// many is more than twice the 1,024 steps that the first release spends on one command.
const many = 2100

// backlogs does work that passes the budget of a command, or that has no budget in the first release.
func backlogs(r *rig) {
	fill := func(queue string, args table, m publishing) {
		r.mortalQueue(queue, args)
		r.publishMany("", queue, many, m)
	}
	// Each backlog is deleted after its step, which keeps the later digests quick.
	drop := func(queue string) {
		r.api("DELETE queues/%2F/"+queue, "")
		r.api("DELETE queues/%2F/"+queue+".dead", "")
	}

	fill("requeued", table{"x-delivery-limit": 1}, publishing{})
	c := r.consume("requeued", 0, nil)
	c.take(many)
	r.step("a consumer holds a backlog")
	r.check(c.Close())
	r.step("its channel closes")
	c = r.consume("requeued", 0, nil)
	c.applied(c.take(many).Nack(true, true))
	r.awaitDepth("requeued.dead", many)
	r.check(c.Close())
	r.step("one nack takes a backlog over its delivery limit")
	r.api("POST queues/%2F/requeued.dead/replay", "{}")
	r.step("a backlog is replayed")
	r.policy("trim", "^requeued$", "queues", 0, `"max-length": 1`)
	r.awaitDepth("requeued", 1)
	r.step("a policy trims a backlog")
	r.policy("age", `^requeued\.dead$`, "queues", 0, `"message-ttl": 0, "dead-letter-exchange": "amq.fanout"`)
	r.awaitDepth("requeued.dead", 0)
	r.step("a backlog expires at once")
	drop("requeued")

	fill("scanned", table{"x-message-groups": true}, publishing{Headers: table{"x-group-id": "busy"}})
	r.put("scanned", table{"rare": true})
	l := r.receive("/queues/scanned", selecting("rare"))
	l.take(2)
	r.step("a selector scans a backlog")
	l.close()
	r.consume("scanned", 1, nil).take(1)
	r.consume("scanned", 2, nil).take(2)
	r.step("a consumer passes a long, busy group")
	r.publishMany("", "scanned", many, publishing{Expiration: "300"})
	r.awaitDepth("scanned.dead", many)
	r.step("a backlog expires behind another")
	r.api("DELETE queues/%2F/scanned/contents", "")
	r.step("a backlog is purged")
	drop("scanned")

	fill("retried", table{"x-delayed-retry-type": "all", "x-delayed-retry-min": 200}, publishing{})
	c = r.consume("retried", 0, nil)
	c.take(many)
	r.check(c.Close())
	r.step("a backlog waits for its retry")
	r.awaitDepth("retried", many)
	r.step("it falls due at once")
	drop("retried")

	r.exchange("later", "x-delayed-message", table{"x-delayed-type": "fanout"})
	r.bound("due", "later", "", nil)
	ch := r.channel()
	r.check(ch.Tx())
	for range many {
		r.check(ch.Publish("later", "", false, false, publishing{Headers: table{"x-delay": 200}}))
	}
	r.check(ch.TxCommit())
	r.step("one transaction delays a backlog")
	r.awaitDepth("due", many)
	r.step("the delays end at once")
	r.api("DELETE queues/%2F/due", "")
	r.step("a backlog is deleted")
}

// fanOut reaches more queues than a command has steps.
func fanOut(r *rig) {
	const queues = 1100
	var declared, bound []string
	for i := range queues {
		declared = append(declared, fmt.Sprintf(`{"name": "q%d"}`, i))
		bound = append(bound, fmt.Sprintf(`{"source": "wide", "destination": "q%d", "destination_type": "queue"}`, i))
	}
	r.exchange("wide", "x-delayed-message", table{"x-delayed-type": "fanout"})
	r.api("POST definitions/%2F", fmt.Sprintf(`{"queues": [%s], "bindings": [%s]}`, strings.Join(declared, ","), strings.Join(bound, ",")))
	r.step("an import of many queues")
	r.route("wide", "", nil)
	r.step("small messages fan out")
	r.publish("wide", "", publishing{Body: padding(40 << 10)})
	r.step("a large message fans out")
	r.publishMany("wide", "", 2, publishing{Headers: table{"x-delay": 50}})
	r.send("/exchanges/wide", &amqp10.Message{Annotations: amqp10.Annotations{"x-opt-delivery-delay": int64(50)}})
	r.awaitDepth(fmt.Sprint("q", queues-1), 6)
	r.step("delayed messages fan out")
	r.policy("trim", "^q", "queues", 0, `"max-length": 1`)
	r.step("a policy trims many queues")
	r.check(r.ch.ExchangeDelete("wide", false, false))
	r.step("an exchange with many bindings is deleted")
	r.api("DELETE vhosts/%2F", "")
	r.step("a virtual host with many queues is deleted")
}

// padding is a body that compresses well.
func padding(size int) []byte { return bytes.Repeat([]byte("."), size) }

func largeMessages(r *rig) {
	// From this size on, with its two bytes of property flags, a message is stored once for all of its queues.
	const shared = 32<<10 - 2
	for name, args := range map[string]table{"a": nil, "b": {"x-max-length": 2}, "c": {"x-queue-type": "quorum"}} {
		r.mortalQueue(name, args)
		r.check(r.ch.QueueBind(name, "", "amq.fanout", false, nil))
	}
	for _, size := range []int{shared - 1, shared} {
		r.publish("amq.fanout", "", publishing{Body: padding(size)})
		r.step("a body of %d bytes reaches three queues", size)
	}
	r.send("/exchanges/amq.fanout", &amqp10.Message{Data: [][]byte{padding(100 << 10)}})
	r.publish("amq.fanout", "", publishing{Body: padding(100 << 10)})
	r.step("a shared message overflows one queue")
	c := r.consume("a", 0, nil)
	c.take(4)
	r.check(c.Ack(2, false))
	r.check(c.Reject(3, false))
	r.check(c.Close())
	r.step("shared messages pass a channel's window, and are settled")
	l := r.receive("/queues/c", stepwise())
	l.next()
	r.check(l.ModifyMessage(harness.Context(r.t), l.next(), &amqp10.ModifyMessageOptions{Annotations: amqp10.Annotations{"x-seen": true}}))
	r.step("a shared message is annotated in one queue")
	for _, queue := range []string{"a", "b", "c"} {
		r.api("DELETE queues/%2F/"+queue, "")
		r.step("queue %s gives up its share", queue)
	}
	r.publish("", "a.dead", publishing{Body: padding(1100 << 10)})
	r.step("a message is logged in pieces")
}
