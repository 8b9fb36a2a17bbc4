//go:build record

package record

import (
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

func transactions(r *rig) {
	r.mortalQueue("in", nil)
	r.queue("out", table{"x-message-deduplication": true})
	r.mortalQueue("full", table{"x-max-length": 1, "x-overflow": "reject-publish-dlx"})
	for range 6 {
		r.put("in", nil)
	}
	transactions091(r)
	transactions10(r)
}

func transactions091(r *rig) {
	c := r.consume("in", 3, nil)
	c.take(3)
	r.check(c.Tx())
	work := func() {
		r.check(c.Ack(1, false))
		r.check(c.Reject(2, false))
		r.check(c.Nack(3, false, true))
		for _, key := range []string{"out", "out", "nowhere"} {
			c.applied(c.Publish("", key, true, false, publishing{MessageId: "twice", Body: r.body()}))
		}
	}
	work()
	r.step("a transaction holds outcomes")
	r.check(c.TxRollback())
	r.step("tx.rollback")
	work()
	r.check(c.TxCommit())
	r.step("tx.commit")
	c.applied(c.Ack(4, false))
	r.check(c.Close())
	r.step("a channel closes in a transaction")

	for _, exchange := range []string{"", "missing"} {
		r.refused(func(ch *amqp091.Channel) error {
			r.check(ch.Tx())
			r.check(ch.Publish("", "out", false, false, publishing{}))
			r.check(ch.Publish("", "full", false, false, publishing{}))
			r.check(ch.Publish(exchange, "full", false, false, publishing{}))
			return ch.TxCommit()
		})
	}
	r.step("a full queue and a missing exchange fail commits")
}

func transactions10(r *rig) {
	w := r.wire("controller")
	w.attach(&codec10.Attach{Name: "control", Handle: controlHandle, Source: &codec10.Source{}, Coordinator: &codec10.Coordinator{}})
	control := func(request codec10.Composite) codec10.State {
		return w.transfer(codec10.Transfer{Handle: controlHandle}, codec10.Append(codec10.AppendDescriptor(nil, codec10.DescValue), request))
	}
	post := func(txn []byte, to string) {
		message := codec10.Append(nil, &codec10.Properties{To: codec10.Some(to)})
		w.transfer(codec10.Transfer{Handle: outHandle, State: codec10.State{Transactional: true, TxnID: txn}}, append(message, w.data()...))
	}
	retire := func(txn []byte, delivery *codec10.Transfer) {
		w.settle(delivery, codec10.State{Transactional: true, TxnID: txn, Kind: codec10.DescAccepted})
	}
	anonymous := linkTo("")
	anonymous.Target.Terminus = codec10.Terminus{}
	w.attach(anonymous)
	w.attach(linkFrom("/queues/in"))
	held := w.fetch(5)

	first, second := control(&codec10.Declare{}).TxnID, control(&codec10.Declare{}).TxnID
	retire(first, held[0])
	retire(second, held[1])
	post(first, "/queues/out")
	post(second, "/queues/out")
	r.step("two transactions are open")
	control(&codec10.Discharge{TxnID: second})
	r.step("the second commits")
	control(&codec10.Discharge{TxnID: first, Fail: true})
	r.step("the first rolls back")

	for i, to := range []string{"/queues/missing", "/queues/full"} {
		txn := control(&codec10.Declare{}).TxnID
		retire(txn, held[2+i])
		post(txn, to)
		post(txn, to)
		control(&codec10.Discharge{TxnID: txn})
		r.step("a commit to %s fails", to)
	}

	txn := control(&codec10.Declare{}).TxnID
	retire(txn, held[4])
	post(txn, "/queues/out")
	r.wire("controller").attach(linkFrom("/queues/in"))
	await[codec10.Detach](w)
	control(&codec10.Discharge{TxnID: txn})
	r.step("a commit fails once its link is stolen")
}
