package amqp10

import (
	"slices"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
	"github.com/tandemq/tandemq/test/internal/raw10"
)

func (q *queue10) wantDepth(n int) {
	q.t.Helper()
	harness.Equal(q.t, harness.Depth(q.t, q.admin, q.name), n)
}

func Test10TransactionalPosting(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	c := raw10.NewController(t, q.Publisher, q.address, q.address)
	first, second, third := c.Declare(), c.Declare(), c.Declare()
	c.Post(first, "c")
	c.Post(second, "a")
	c.Post(third, "never")
	c.Post(first, "d")
	presettled := c.NextDelivery(raw10.SenderHandle)
	presettled.State, presettled.Settled, presettled.More = raw10.InTxn(second, 0), true, true
	c.Transfer(presettled, raw10.Data("b")[:2])
	presettled.More = false
	c.Transfer(presettled, raw10.Data("b")[2:])
	c.Discharge(third, true)
	q.wantDepth(0)
	c.Discharge(second, false)
	q.wantDepth(2)
	c.Discharge(first, false)
	c.Fetch("a", "b", "c", "d")
	q.wantDepth(0)

	raw10.WantError(t, c.Offer(first, raw10.Data("late")).Error, codec10.TransactionUnknownID, "transaction")
	c.Request(&codec10.Discharge{TxnID: first})
	raw10.WantError(t, c.Answer().Error, codec10.TransactionUnknownID, "not declared")
}

func Test10TransactionSpansSessions(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	c := raw10.NewController(t, q.Publisher, q.address, q.address)
	txn := c.Declare()
	other, transfer := raw10.SenderAttach(q.address), raw10.Delivery(0)
	other.Name, transfer.State = "other", raw10.InTxn(txn, 0)
	c.Write(slices.Concat(codec10.AppendFrame(nil, 1, &codec10.Begin{}, nil), codec10.AppendFrame(nil, 1, other, nil)))
	raw10.Expect[codec10.Begin](c.Client)
	raw10.Expect[codec10.Attach](c.Client)
	raw10.Expect[codec10.Flow](c.Client)
	c.Write(slices.Concat(codec10.AppendFrame(nil, 1, &transfer, raw10.Data("a")), codec10.AppendFrame(nil, 1, &codec10.End{}, nil)))
	harness.Equal(t, raw10.Expect[codec10.Disposition](c.Client).State, raw10.InTxn(txn, codec10.DescAccepted))
	raw10.Expect[codec10.End](c.Client)
	c.Post(txn, "b")
	c.Discharge(txn, false)
	q.take("a", "b")
}

func Test10TransactionalRetirement(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	q.fill("a", "b", "c", "d")
	c := raw10.NewController(t, q.Consumer, q.address, q.address)

	// What the client has settled gets the default outcome from a rollback, in its old order.
	txn, id := c.Declare(), c.Fetch("a", "b")
	c.Retire(txn, id+1, id+1, true)
	c.Retire(txn, id, id, true)
	c.Discharge(txn, true)
	id = c.Fetch("a", "b")
	harness.Equal(t, c.Header().DeliveryCount, uint32(1))

	// What it has not settled stays its own.
	txn = c.Declare()
	c.Retire(txn, id, id+1, false)
	c.Discharge(txn, true)
	c.Fetch("c")

	txn = c.Declare()
	c.Retire(txn, id, id+1, false)
	c.Retire(txn, id+2, id+2, true)
	c.Post(txn, "e")
	c.Request(&codec10.Discharge{TxnID: txn})
	c.SettledByBroker(id, id+1, codec10.DescAccepted)
	harness.Equal(t, c.Answer().Kind, codec10.DescAccepted)
	c.Retire(txn, id, id, true) // crosses the broker's settlement
	c.HangUp()
	q.take("d", "e")
	q.wantDepth(0)
}

func Test10TransactionOutlivesAConsumer(t *testing.T) {
	t.Parallel()
	for name, fail := range map[string]bool{"commit": false, "rollback": true} {
		t.Run(name, func(t *testing.T) {
			q := newQueue10(t, nil)
			q.fill("a", "b")
			c := raw10.NewController(t, q.Consumer, q.address, q.address)
			txn, id := c.Declare(), c.Fetch("a", "b")
			c.Retire(txn, id, id, false)
			c.Detach(raw10.ReceiverHandle, true)
			q.take("b")
			c.Discharge(txn, fail)
			if fail {
				q.take("a")
			}
			c.HangUp()
			q.wantDepth(0)
		})
	}
}

func Test10TransactionalAcquisition(t *testing.T) {
	t.Parallel()
	for name, mode := range map[string]uint8{"unsettled": codec10.SendUnsettled, "settled": codec10.SendSettled} {
		t.Run(name, func(t *testing.T) {
			q := newQueue10(t, nil)
			q.fill("a", "b", "c")
			c := raw10.NewController(t, q.Consumer, q.address, q.address)
			c.Detach(raw10.ReceiverHandle, true)
			attach := raw10.ReceiverAttach(q.address)
			attach.SendSettleMode = mode
			c.Attach(attach)
			for round, fail := range []bool{true, false} {
				txn, id := c.Declare(), uint32(2*round)
				flow := c.LinkFlow(raw10.ReceiverHandle, id, 2)
				flow.Properties = codec10.Map{{Key: codec10.Symbol("txn-id"), Value: txn}}
				c.Send(flow)
				for _, body := range []string{"a", "b"} {
					harness.Equal(t, raw10.Expect[codec10.Transfer](c.Client).State, raw10.InTxn(txn, 0))
					harness.Equal(t, []any{raw10.Body(t, c.Payload), c.Header().DeliveryCount}, []any{body, uint32(0)})
				}
				outcome := codec10.DescReleased
				if mode == codec10.SendUnsettled && !fail {
					outcome = codec10.DescAccepted
					c.Retire(txn, id, id+1, false)
				}
				c.Request(&codec10.Discharge{TxnID: txn, Fail: fail})
				if mode == codec10.SendUnsettled {
					c.SettledByBroker(id, id+1, outcome)
				}
				harness.Equal(t, c.Answer().Kind, codec10.DescAccepted)
			}
			c.Send(c.LinkFlow(raw10.ReceiverHandle, 4, 1))
			harness.Equal(t, raw10.Expect[codec10.Transfer](c.Client).State, codec10.State{})
			harness.Equal(t, raw10.Body(t, c.Payload), "c")
		})
	}
}

func Test10RollbackWaitsForAHalfSentMessage(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	q.fill(string(make([]byte, 600)))
	c := &raw10.Controller{Client: raw10.Dial(t, q.Consumer)}
	c.MaxFrame, c.Window = codec10.MinMaxFrameSize, 1
	c.Start()
	c.Control(raw10.CoordinatorAttach())
	c.Attach(raw10.ReceiverAttach(q.address))
	txn, flow := c.Declare(), c.LinkFlow(raw10.ReceiverHandle, 0, 1)
	flow.Properties = codec10.Map{{Key: codec10.Symbol("txn-id"), Value: txn}}
	c.Send(flow)
	harness.Equal(t, raw10.Expect[codec10.Transfer](c.Client).More, true)
	c.Request(&codec10.Discharge{TxnID: txn, Fail: true})
	c.SettledByBroker(0, 0, codec10.DescReleased)
	q.awaitDepth(1)
	c.Send(c.SessionFlow())
	harness.Equal(t, raw10.Expect[codec10.Transfer](c.Client).More, false)
	harness.Equal(t, c.Answer().Kind, codec10.DescAccepted)
}

func Test10TransactionsEndWithTheirController(t *testing.T) {
	t.Parallel()
	for name, end := range map[string]func(*raw10.Controller){
		"link":    func(c *raw10.Controller) { c.Detach(raw10.CoordinatorHandle, true) },
		"session": func(c *raw10.Controller) { c.Send(&codec10.End{}) },
		"close":   func(c *raw10.Controller) { c.HangUp() },
		"socket":  func(c *raw10.Controller) { harness.Check(c.T, c.Socket.Close()) },
	} {
		t.Run(name, func(t *testing.T) {
			q := newQueue10(t, nil)
			q.fill("a", "b", "c")
			c := raw10.NewController(t, q.Consumer, q.address, q.address)
			txn, id := c.Declare(), c.Fetch("a", "b")
			c.Retire(txn, id, id+1, true)
			c.Post(txn, "never")
			end(c)
			q.awaitDepth(3)
			q.take("a", "b", "c")
		})
	}
}

func Test10CommitFailsWhole(t *testing.T) {
	t.Parallel()
	to := func(address string) []byte {
		return append(codec10.Append(nil, &codec10.Properties{To: codec10.Some(address)}), raw10.Data("m")...)
	}
	for text, spoil := range map[string]func(c *raw10.Controller, txn []byte, out *queue10){
		"is full":         func(c *raw10.Controller, txn []byte, out *queue10) { c.Offer(txn, to(out.address)) },
		"no exchange":     func(c *raw10.Controller, txn []byte, out *queue10) { c.Offer(txn, to("/exchanges/x"+out.name)) },
		"no queue":        func(c *raw10.Controller, txn []byte, out *queue10) { c.Offer(txn, to(out.address+"x")) },
		"the property to": func(c *raw10.Controller, txn []byte, _ *queue10) { c.Offer(txn, raw10.Data("m")) },
	} {
		t.Run(text, func(t *testing.T) {
			in, out := newQueue10(t, nil), newQueue10(t, amqp091.Table{"x-max-length": 1, "x-overflow": "reject-publish"})
			in.fill("a")
			c := raw10.NewController(t, in.Consumer, in.address, "")
			txn, id := c.Declare(), c.Fetch("a")
			c.Retire(txn, id, id, true)
			harness.Equal(t, c.Offer(txn, to(out.address)), raw10.InTxn(txn, codec10.DescAccepted))
			spoil(c, txn, out)
			c.FailCommit(txn, text)
			out.wantDepth(0)
			c.Fetch("a")
			c.Discharge(c.Declare(), false)
		})
	}
}

func Test10CommitFailsIfItsConsumerIsStolen(t *testing.T) {
	t.Parallel()
	for name, retireFirst := range map[string]bool{"retired before": true, "retired after": false} {
		t.Run(name, func(t *testing.T) {
			q := newQueue10(t, nil)
			q.fill("a")
			c := raw10.NewController(t, q.Consumer, q.address, q.address)
			txn, id := c.Declare(), c.Fetch("a")
			if retireFirst {
				c.Retire(txn, id, id, true)
			}
			c.Post(txn, "never")
			c.Reconnect(q.Publisher).Attach(raw10.ReceiverAttach(q.address))
			raw10.WantError(t, raw10.Expect[codec10.Detach](c.Client).Error, codec10.LinkStolen, "in")
			if !retireFirst {
				c.Retire(txn, id, id, true)
			}
			c.FailCommit(txn, "rolled back")
			q.wantDepth(1)
		})
	}
}

func Test10CoordinatorErrors(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	q.fill("a")
	c := raw10.NewController(t, q.Publisher, q.address, q.address)
	detached := func(condition codec10.Symbol, text string, outcomes ...codec10.Symbol) {
		t.Helper()
		raw10.WantError(t, raw10.Expect[codec10.Detach](c.Client).Error, condition, text)
		c.Send(&codec10.Detach{Handle: raw10.CoordinatorHandle, Closed: true})
		c.Control(raw10.CoordinatorAttach(outcomes...))
	}
	c.Request(&codec10.Declare{GlobalID: []byte("xid")})
	raw10.WantError(t, c.Answer().Error, codec10.NotImplemented, "global-id")
	c.Transfer(c.NextDelivery(raw10.CoordinatorHandle), raw10.Data("neither"))
	raw10.WantError(t, c.Answer().Error, codec10.DecodeError, "a declare or a discharge")

	settled := c.NextDelivery(raw10.CoordinatorHandle)
	settled.Settled = true
	c.Transfer(settled, raw10.ControlMessage(&codec10.Declare{}))
	detached(codec10.IllegalState, "settled")

	first, second, id := c.Declare(), c.Declare(), c.Fetch("a")
	c.Retire(first, id, id, false)
	c.Retire(second, id, id, false)
	detached(codec10.TransactionRollback, "another")

	txn, partial := c.Declare(), c.NextDelivery(raw10.SenderHandle)
	partial.State, partial.More = raw10.InTxn(txn, 0), true
	c.Transfer(partial, raw10.Data("half"))
	c.Request(&codec10.Discharge{TxnID: txn})
	detached(codec10.TransactionRollback, "middle", "amqp:accepted:list")

	c.Request(&codec10.Discharge{TxnID: txn})
	detached(codec10.TransactionUnknownID, "not declared")
	q.wantDepth(0)
}

func Test10TransactionsAreBounded(t *testing.T) {
	t.Parallel()
	b := harness.Private(t, "--max-message-size", "4000", "--max-transaction-size", "5000")
	c, body := raw10.NewController(t, b.Publisher, "/queue/q", "/queue/q"), string(make([]byte, 3000))
	first, second := c.Declare(), c.Declare()
	c.Post(first, body)
	raw10.WantError(t, c.Offer(second, raw10.Data(body)).Error, codec10.ResourceLimitExceeded, "max-transaction-size")
	c.FailCommit(second, "max-transaction-size")
	c.Discharge(first, false)
	c.Post(c.Declare(), body)
	for range 4095 {
		c.Declare()
	}
	c.Request(&codec10.Declare{})
	raw10.WantError(t, c.Answer().Error, codec10.ResourceLimitExceeded, "4096 open transactions")
}

func Test10CommitSurvivesAKill(t *testing.T) {
	t.Parallel()
	b := harness.Private(t)
	c := raw10.NewController(t, b.Publisher, "/queue/in", "/queue/in")
	first, open := c.Declare(), c.Declare()
	c.Offer(first, raw10.Durable("a"))
	c.Offer(first, raw10.Durable("b"))
	c.Discharge(first, false)
	txn, id := c.Declare(), c.Fetch("a", "b")
	c.Retire(txn, id, id, true)
	c.Retire(open, id+1, id+1, true)
	c.Offer(open, raw10.Durable("never"))
	c.Offer(txn, raw10.Durable("c"))
	c.Discharge(txn, false)
	b.Kill()
	b.Start(t)
	harness.AwaitDepth(t, b.Consumer.Channel(t), "in", 2)
	raw10.NewController(t, b.Consumer, "/queue/in", "").Fetch("b", "c")
}
