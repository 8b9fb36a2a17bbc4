//go:build record

package record

import (
	"time"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

func consumers(r *rig) {
	settle091(r)
	settle10(r)
	takeTurns(r)
	singleActive(r)
	consumerTimeouts(r)
	priorities(r)
	directReplies(r)
}

func settle091(r *rig) {
	r.mortalQueue("work", nil)
	for range 6 {
		r.put("work", nil)
	}
	c := r.consume("work", 4, nil)
	c.take(4)
	r.step("a consumer fills its prefetch")
	c.applied(c.Ack(2, false))
	r.step("basic.ack out of order")
	c.applied(c.Nack(3, true, true))
	r.step("basic.nack requeues several")
	c.applied(c.Reject(4, true))
	r.step("basic.reject requeues")
	c.applied(c.Reject(5, false))
	r.step("basic.reject dead-letters")
	r.check(c.Recover(true)) //nolint:staticcheck // old clients still send it
	r.step("basic.recover")
	r.check(c.Flow(false))
	c.applied(c.Ack(0, true))
	r.step("a paused channel settles all")
	r.check(c.Qos(2, 0, true))
	r.check(c.Flow(true))
	r.step("it resumes under the channel's prefetch")
	r.check(c.Cancel(consumerTag, false))
	r.step("basic.cancel leaves deliveries unsettled")
	for _, noAck := range []bool{true, false} {
		_, _, err := c.Get("work", noAck)
		r.check(err)
		r.step("basic.get with no-ack %t", noAck)
	}
	r.check(c.Ack(999, false))
	c.awaitClose()
	r.step("an unknown tag closes the channel")

	ch := r.channel()
	_, err := ch.Consume("work", consumerTag, true, true, false, false, nil)
	r.check(err)
	_, _, err = ch.Get("work", false)
	r.check(err)
	r.refused(func(ch *amqp091.Channel) error { return subscribe(ch, "work", nil) })
	r.step("an exclusive consumer in no-ack mode")
	r.check(ch.Close())
}

func subscribe(ch *amqp091.Channel, queue string, args table) error {
	_, err := ch.Consume(queue, "subscriber-"+queue, false, false, false, false, args)
	return err
}

func settle10(r *rig) {
	ctx := harness.Context(r.t)
	r.mortalQueue("outcomes", nil)
	for range 4 {
		r.put("outcomes", nil)
	}
	l := r.receive("/queues/outcomes", stepwise())
	r.check(l.AcceptMessage(ctx, l.next()))
	r.step("accepted")
	r.check(l.ReleaseMessage(ctx, l.next()))
	r.step("released")
	r.check(l.RejectMessage(ctx, l.next(), nil))
	r.step("rejected")
	for _, options := range []amqp10.ModifyMessageOptions{
		{},
		{DeliveryFailed: true, Annotations: amqp10.Annotations{"x-opt-cause": "busy", "x-try": int32(1)}},
		{UndeliverableHere: true, Annotations: amqp10.Annotations{"x-try": int32(2)}},
	} {
		r.check(l.ModifyMessage(ctx, l.next(), &options))
		r.step("modified, failed %t, undeliverable %t", options.DeliveryFailed, options.UndeliverableHere)
	}
	r.check(l.IssueCredit(20))
	r.check(l.DrainCredit(ctx, nil))
	r.step("a link drains")
	l.close()
	r.step("a link closes with unsettled deliveries")
	l = r.receive("/queues/outcomes", amqp10.ReceiverOptions{Credit: 2, RequestedSenderSettleMode: amqp10.SenderSettleModeSettled.Ptr()})
	l.take(1)
	r.step("pre-settled deliveries")
	l.close()
}

func takeTurns(r *rig) {
	r.queue("turns", nil)
	r.consume("turns", 3, nil)
	r.consume("turns", 3, table{"x-unknown": 1})
	r.consume("turns", 1, table{"x-priority": -1})
	high := r.consume("turns", 1, table{"x-priority": 5})
	r.receive("/queues/turns", amqp10.ReceiverOptions{Credit: 2, Properties: map[string]any{"rabbitmq:priority": int32(5)}})
	for i := range 6 {
		r.put("turns", nil)
		r.step("consumers take turns by priority, round %d", i+1)
	}
	r.check(high.Close())
	r.refused(func(ch *amqp091.Channel) error { return subscribe(ch, "turns", table{"x-priority": "high"}) })
	r.refused(func(ch *amqp091.Channel) error { return subscribe(ch, "turns", table{"x-stream-offset": "first"}) })
	r.refused(func(ch *amqp091.Channel) error { return subscribe(ch, "missing", nil) })
	r.step("consumers are refused")
	_, err := r.ch.QueueDelete("turns", false, false, false)
	r.check(err)
	r.step("deleting a queue cancels its consumers")
}

func singleActive(r *rig) {
	r.queue("single", table{"x-single-active-consumer": true})
	first := r.consume("single", 3, nil)
	r.receive("/queues/single", amqp10.ReceiverOptions{Credit: 5})
	r.put("single", nil)
	r.step("only the active consumer is served")
	higher := r.consume("single", 1, table{"x-priority": 9})
	r.put("single", nil)
	r.step("a higher consumer waits for the active one")
	first.applied(first.take(2).Ack(true))
	higher.take(1)
	r.step("the active consumer hands over")
	r.check(higher.Close())
	r.check(first.Close())
	r.step("the last consumer becomes active")
}

func consumerTimeouts(r *rig) {
	r.queue("hasty", table{"x-consumer-timeout": 150})
	r.put("hasty", nil)
	r.consume("hasty", 1, nil).awaitClose()
	r.step("the queue's consumer timeout passes")
	r.consume("hasty", 1, table{"x-consumer-timeout": 50}).awaitClose()
	r.step("a consumer's own timeout passes")
	r.receive("/queues/hasty", stepwise()).next()
	r.awaitDepth("hasty", 2)
	r.step("a link times out")
}

func priorities(r *rig) {
	for name, args := range map[string]table{
		"ranked": {"x-max-priority": 5}, "two-ranks": {"x-queue-type": "quorum"}, "unranked": nil,
	} {
		r.queue(name, args)
		for _, priority := range []uint8{0, 4, 5, 9, 3} {
			r.publish("", name, publishing{Priority: priority})
			r.send("/queues/"+name, &amqp10.Message{Header: &amqp10.MessageHeader{Priority: priority, Durable: true, TTL: time.Hour}})
		}
		r.put(name, nil)
		r.step("priorities in queue %s", name)
		c := r.consume(name, 7, nil)
		c.applied(c.take(7).Nack(true, true))
		r.step("deliveries by priority from queue %s", name)
	}
}

func directReplies(r *rig) {
	const replyTo = "amq.rabbitmq.reply-to"
	r.queue("requests", nil)
	ch := r.channel()
	replies, err := ch.Consume(replyTo, consumerTag, true, false, false, false, nil)
	r.check(err)
	r.check(ch.Publish("", "requests", false, false, publishing{ReplyTo: replyTo}))
	address := harness.Get(r.t, r.ch, "requests").ReplyTo
	r.publish("", address, publishing{})
	harness.Next(r.t, replies)
	r.step("a direct reply")
	r.check(ch.Close())
	r.publish("", address, publishing{})
	r.step("a direct reply to a consumer that has gone")
}
