package test

import (
	"slices"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
)

// The handles of a controller's links.
const receiving10, sending10, controlling10 = 0, 1, 2

// A controller10 has a link from a queue, one to it, and one to the coordinator.
type controller10 struct {
	*raw10
	// received counts the deliveries, and nextID numbers the client's own.
	received, nextID uint32
}

func coordinatorAttach10(outcomes ...codec10.Symbol) *codec10.Attach {
	return &codec10.Attach{Name: "txn", Handle: controlling10, Source: &codec10.Source{Outcomes: outcomes}, Coordinator: &codec10.Coordinator{}}
}

func newController10(t *testing.T, e *harness.Endpoint, source, target string) *controller10 {
	t.Helper()
	c := &controller10{raw10: openRaw10(t, e)}
	c.control(coordinatorAttach10())
	sender := senderAttach10(target)
	sender.Handle = sending10
	c.attach(sender)
	c.attach(receiverAttach10(source))
	return c
}

func (c *controller10) control(a *codec10.Attach) {
	c.t.Helper()
	c.send(a)
	equal10(c.t, expect10[codec10.Attach](c.raw10).Coordinator.Capabilities,
		[]codec10.Symbol{codec10.LocalTransactions, codec10.MultiTxnsPerSession, codec10.MultiSessionsPerTxn})
	expect10[codec10.Flow](c.raw10)
}

func (c *controller10) nextDelivery(handle uint32) codec10.Transfer {
	t := delivery10(c.nextID)
	t.Handle = handle
	c.nextID++
	return t
}

func control10(request codec10.Composite) []byte {
	return codec10.Append(codec10.AppendDescriptor(nil, codec10.DescValue), request)
}

func (c *controller10) request(request codec10.Composite) {
	c.t.Helper()
	c.transfer(c.nextDelivery(controlling10), control10(request))
}

// answer requires the outcome of the client's last message.
func (c *controller10) answer() codec10.State {
	c.t.Helper()
	d := expect10[codec10.Disposition](c.raw10)
	equal10(c.t, []any{d.Role, d.First, d.Settled}, []any{codec10.RoleReceiver, c.nextID - 1, true})
	return d.State
}

func (c *controller10) declare() []byte {
	c.t.Helper()
	c.request(&codec10.Declare{})
	state := c.answer()
	equal10(c.t, state.Kind, codec10.DescDeclared)
	return state.TxnID
}

func (c *controller10) discharge(txn []byte, fail bool) {
	c.t.Helper()
	c.request(&codec10.Discharge{TxnID: txn, Fail: fail})
	equal10(c.t, c.answer(), codec10.State{Kind: codec10.DescAccepted})
}

func (c *controller10) failCommit(txn []byte, text string) {
	c.t.Helper()
	c.request(&codec10.Discharge{TxnID: txn})
	wantError10(c.t, c.answer().Error, codec10.TransactionRollback, text)
}

func inTxn10(txn []byte, outcome codec10.Descriptor) codec10.State {
	return codec10.State{Transactional: true, TxnID: txn, Kind: outcome}
}

func (c *controller10) offer(txn, payload []byte) codec10.State {
	c.t.Helper()
	t := c.nextDelivery(sending10)
	t.State = inTxn10(txn, 0)
	c.transfer(t, payload)
	return c.answer()
}

func (c *controller10) post(txn []byte, bodies ...string) {
	c.t.Helper()
	for _, body := range bodies {
		equal10(c.t, c.offer(txn, data10(body)), inTxn10(txn, codec10.DescAccepted))
	}
}

// fetch requires those messages, and returns the id of the first.
func (c *controller10) fetch(bodies ...string) (first uint32) {
	c.t.Helper()
	c.send(c.linkFlow(receiving10, c.received, uint32(len(bodies))))
	for i, body := range bodies {
		first = c.receive(body) - uint32(i)
		c.received++
	}
	return first
}

func (c *controller10) retire(txn []byte, first, last uint32, settled bool) {
	c.t.Helper()
	c.send(&codec10.Disposition{Role: true, First: first, Last: codec10.Some(last), Settled: settled, State: inTxn10(txn, codec10.DescAccepted)})
}

// settledByBroker requires that the broker settles its deliveries from first to last.
func (r *raw10) settledByBroker(first, last uint32, kind codec10.Descriptor) {
	r.t.Helper()
	for first <= last {
		d := expect10[codec10.Disposition](r)
		equal10(r.t, []any{d.Role, d.First, d.Settled, d.State.Kind}, []any{codec10.RoleSender, first, true, kind})
		first = d.Last.Or(d.First) + 1
	}
}

func (r *raw10) detach(handle uint32, closed bool) {
	r.t.Helper()
	r.send(&codec10.Detach{Handle: handle, Closed: closed})
	d := expect10[codec10.Detach](r)
	equal10(r.t, []any{d.Closed, d.Error}, []any{closed, (*codec10.Error)(nil)})
}

func (r *raw10) hangUp() {
	r.t.Helper()
	r.send(&codec10.Close{})
	equal10(r.t, r.next(), &codec10.Close{})
}

func (r *raw10) header() codec10.Header {
	r.t.Helper()
	var s codec10.Sections
	harness.Check(r.t, s.Parse(r.payload))
	header, err := s.DecodeHeader()
	harness.Check(r.t, err)
	return header
}

func (q *queue10) wantDepth(n int) {
	q.t.Helper()
	equal10(q.t, harness.Depth(q.t, q.admin, q.name), n)
}

func Test10TransactionalPosting(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	c := newController10(t, q.Publisher, q.address, q.address)
	first, second, third := c.declare(), c.declare(), c.declare()
	c.post(first, "c")
	c.post(second, "a")
	c.post(third, "never")
	c.post(first, "d")
	presettled := c.nextDelivery(sending10)
	presettled.State, presettled.Settled, presettled.More = inTxn10(second, 0), true, true
	c.transfer(presettled, data10("b")[:2])
	presettled.More = false
	c.transfer(presettled, data10("b")[2:])
	c.discharge(third, true)
	q.wantDepth(0)
	c.discharge(second, false)
	q.wantDepth(2)
	c.discharge(first, false)
	c.fetch("a", "b", "c", "d")
	q.wantDepth(0)

	wantError10(t, c.offer(first, data10("late")).Error, codec10.TransactionUnknownID, "transaction")
	c.request(&codec10.Discharge{TxnID: first})
	wantError10(t, c.answer().Error, codec10.TransactionUnknownID, "not declared")
}

func Test10TransactionSpansSessions(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	c := newController10(t, q.Publisher, q.address, q.address)
	txn := c.declare()
	other, transfer := senderAttach10(q.address), delivery10(0)
	other.Name, transfer.State = "other", inTxn10(txn, 0)
	c.write(slices.Concat(codec10.AppendFrame(nil, 1, &codec10.Begin{}, nil), codec10.AppendFrame(nil, 1, other, nil)))
	expect10[codec10.Begin](c.raw10)
	expect10[codec10.Attach](c.raw10)
	expect10[codec10.Flow](c.raw10)
	c.write(slices.Concat(codec10.AppendFrame(nil, 1, &transfer, data10("a")), codec10.AppendFrame(nil, 1, &codec10.End{}, nil)))
	equal10(t, expect10[codec10.Disposition](c.raw10).State, inTxn10(txn, codec10.DescAccepted))
	expect10[codec10.End](c.raw10)
	c.post(txn, "b")
	c.discharge(txn, false)
	q.take("a", "b")
}

func Test10TransactionalRetirement(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	q.fill("a", "b", "c", "d")
	c := newController10(t, q.Consumer, q.address, q.address)

	// What the client has settled gets the default outcome from a rollback, in its old order.
	txn, id := c.declare(), c.fetch("a", "b")
	c.retire(txn, id+1, id+1, true)
	c.retire(txn, id, id, true)
	c.discharge(txn, true)
	id = c.fetch("a", "b")
	equal10(t, c.header().DeliveryCount, uint32(1))

	// What it has not settled stays its own.
	txn = c.declare()
	c.retire(txn, id, id+1, false)
	c.discharge(txn, true)
	c.fetch("c")

	txn = c.declare()
	c.retire(txn, id, id+1, false)
	c.retire(txn, id+2, id+2, true)
	c.post(txn, "e")
	c.request(&codec10.Discharge{TxnID: txn})
	c.settledByBroker(id, id+1, codec10.DescAccepted)
	equal10(t, c.answer().Kind, codec10.DescAccepted)
	c.retire(txn, id, id, true) // crosses the broker's settlement
	c.hangUp()
	q.take("d", "e")
	q.wantDepth(0)
}

func Test10TransactionOutlivesAConsumer(t *testing.T) {
	t.Parallel()
	for name, fail := range map[string]bool{"commit": false, "rollback": true} {
		t.Run(name, func(t *testing.T) {
			q := newQueue10(t, nil)
			q.fill("a", "b")
			c := newController10(t, q.Consumer, q.address, q.address)
			txn, id := c.declare(), c.fetch("a", "b")
			c.retire(txn, id, id, false)
			c.detach(receiving10, true)
			q.take("b")
			if c.discharge(txn, fail); fail {
				q.take("a")
			}
			c.hangUp()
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
			c := newController10(t, q.Consumer, q.address, q.address)
			c.detach(receiving10, true)
			attach := receiverAttach10(q.address)
			attach.SendSettleMode = mode
			c.attach(attach)
			for round, fail := range []bool{true, false} {
				txn, id := c.declare(), uint32(2*round)
				flow := c.linkFlow(receiving10, id, 2)
				flow.Properties = codec10.Map{{Key: codec10.Symbol("txn-id"), Value: txn}}
				c.send(flow)
				for _, body := range []string{"a", "b"} {
					equal10(t, expect10[codec10.Transfer](c.raw10).State, inTxn10(txn, 0))
					equal10(t, []any{body10(t, c.payload), c.header().DeliveryCount}, []any{body, uint32(0)})
				}
				outcome := codec10.DescReleased
				if mode == codec10.SendUnsettled && !fail {
					outcome = codec10.DescAccepted
					c.retire(txn, id, id+1, false)
				}
				if c.request(&codec10.Discharge{TxnID: txn, Fail: fail}); mode == codec10.SendUnsettled {
					c.settledByBroker(id, id+1, outcome)
				}
				equal10(t, c.answer().Kind, codec10.DescAccepted)
			}
			c.send(c.linkFlow(receiving10, 4, 1))
			equal10(t, expect10[codec10.Transfer](c.raw10).State, codec10.State{})
			equal10(t, body10(t, c.payload), "c")
		})
	}
}

func Test10RollbackWaitsForAHalfSentMessage(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	q.fill(string(make([]byte, 600)))
	c := &controller10{raw10: dialRaw10(t, q.Consumer)}
	c.maxFrame, c.window = codec10.MinMaxFrameSize, 1
	c.start()
	c.control(coordinatorAttach10())
	c.attach(receiverAttach10(q.address))
	txn, flow := c.declare(), c.linkFlow(receiving10, 0, 1)
	flow.Properties = codec10.Map{{Key: codec10.Symbol("txn-id"), Value: txn}}
	c.send(flow)
	equal10(t, expect10[codec10.Transfer](c.raw10).More, true)
	c.request(&codec10.Discharge{TxnID: txn, Fail: true})
	c.settledByBroker(0, 0, codec10.DescReleased)
	q.awaitDepth(1)
	c.send(c.sessionFlow())
	equal10(t, expect10[codec10.Transfer](c.raw10).More, false)
	equal10(t, c.answer().Kind, codec10.DescAccepted)
}

func Test10TransactionsEndWithTheirController(t *testing.T) {
	t.Parallel()
	for name, end := range map[string]func(*controller10){
		"link":    func(c *controller10) { c.detach(controlling10, true) },
		"session": func(c *controller10) { c.send(&codec10.End{}) },
		"close":   func(c *controller10) { c.hangUp() },
		"socket":  func(c *controller10) { harness.Check(c.t, c.socket.Close()) },
	} {
		t.Run(name, func(t *testing.T) {
			q := newQueue10(t, nil)
			q.fill("a", "b", "c")
			c := newController10(t, q.Consumer, q.address, q.address)
			txn, id := c.declare(), c.fetch("a", "b")
			c.retire(txn, id, id+1, true)
			c.post(txn, "never")
			end(c)
			q.awaitDepth(3)
			q.take("a", "b", "c")
		})
	}
}

func Test10CommitFailsWhole(t *testing.T) {
	t.Parallel()
	to := func(address string) []byte {
		return append(codec10.Append(nil, &codec10.Properties{To: codec10.Some(address)}), data10("m")...)
	}
	for text, spoil := range map[string]func(c *controller10, txn []byte, out *queue10){
		"is full":         func(c *controller10, txn []byte, out *queue10) { c.offer(txn, to(out.address)) },
		"no exchange":     func(c *controller10, txn []byte, out *queue10) { c.offer(txn, to("/exchanges/x"+out.name)) },
		"no queue":        func(c *controller10, txn []byte, out *queue10) { c.offer(txn, to(out.address+"x")) },
		"the property to": func(c *controller10, txn []byte, _ *queue10) { c.offer(txn, data10("m")) },
	} {
		t.Run(text, func(t *testing.T) {
			in, out := newQueue10(t, nil), newQueue10(t, amqp091.Table{"x-max-length": 1, "x-overflow": "reject-publish"})
			in.fill("a")
			c := newController10(t, in.Consumer, in.address, "")
			txn, id := c.declare(), c.fetch("a")
			c.retire(txn, id, id, true)
			equal10(t, c.offer(txn, to(out.address)), inTxn10(txn, codec10.DescAccepted))
			spoil(c, txn, out)
			c.failCommit(txn, text)
			out.wantDepth(0)
			c.fetch("a")
			c.discharge(c.declare(), false)
		})
	}
}

func Test10CommitFailsIfItsConsumerIsStolen(t *testing.T) {
	t.Parallel()
	for name, retireFirst := range map[string]bool{"retired before": true, "retired after": false} {
		t.Run(name, func(t *testing.T) {
			q := newQueue10(t, nil)
			q.fill("a")
			c := newController10(t, q.Consumer, q.address, q.address)
			txn, id := c.declare(), c.fetch("a")
			if retireFirst {
				c.retire(txn, id, id, true)
			}
			c.post(txn, "never")
			c.reconnect(q.Publisher).attach(receiverAttach10(q.address))
			wantError10(t, expect10[codec10.Detach](c.raw10).Error, codec10.LinkStolen, "in")
			if !retireFirst {
				c.retire(txn, id, id, true)
			}
			c.failCommit(txn, "rolled back")
			q.wantDepth(1)
		})
	}
}

func Test10CoordinatorErrors(t *testing.T) {
	t.Parallel()
	q := newQueue10(t, nil)
	q.fill("a")
	c := newController10(t, q.Publisher, q.address, q.address)
	detached := func(condition codec10.Symbol, text string, outcomes ...codec10.Symbol) {
		t.Helper()
		wantError10(t, expect10[codec10.Detach](c.raw10).Error, condition, text)
		c.send(&codec10.Detach{Handle: controlling10, Closed: true})
		c.control(coordinatorAttach10(outcomes...))
	}
	c.request(&codec10.Declare{GlobalID: []byte("xid")})
	wantError10(t, c.answer().Error, codec10.NotImplemented, "global-id")
	c.transfer(c.nextDelivery(controlling10), data10("neither"))
	wantError10(t, c.answer().Error, codec10.DecodeError, "a declare or a discharge")

	settled := c.nextDelivery(controlling10)
	settled.Settled = true
	c.transfer(settled, control10(&codec10.Declare{}))
	detached(codec10.IllegalState, "settled")

	first, second, id := c.declare(), c.declare(), c.fetch("a")
	c.retire(first, id, id, false)
	c.retire(second, id, id, false)
	detached(codec10.TransactionRollback, "another")

	txn, partial := c.declare(), c.nextDelivery(sending10)
	partial.State, partial.More = inTxn10(txn, 0), true
	c.transfer(partial, data10("half"))
	c.request(&codec10.Discharge{TxnID: txn})
	detached(codec10.TransactionRollback, "middle", "amqp:accepted:list")

	c.request(&codec10.Discharge{TxnID: txn})
	detached(codec10.TransactionUnknownID, "not declared")
	q.wantDepth(0)
}

func Test10TransactionsAreBounded(t *testing.T) {
	t.Parallel()
	b := harness.Private(t, "--max-message-size", "4000", "--max-transaction-size", "5000")
	c, body := newController10(t, b.Publisher, "/queue/q", "/queue/q"), string(make([]byte, 3000))
	first, second := c.declare(), c.declare()
	c.post(first, body)
	wantError10(t, c.offer(second, data10(body)).Error, codec10.ResourceLimitExceeded, "max-transaction-size")
	c.failCommit(second, "max-transaction-size")
	c.discharge(first, false)
	c.post(c.declare(), body)
	for range 4095 {
		c.declare()
	}
	c.request(&codec10.Declare{})
	wantError10(t, c.answer().Error, codec10.ResourceLimitExceeded, "4096 open transactions")
}

func Test10CommitSurvivesAKill(t *testing.T) {
	t.Parallel()
	b := harness.Private(t)
	c := newController10(t, b.Publisher, "/queue/in", "/queue/in")
	first, open := c.declare(), c.declare()
	c.offer(first, durable10("a"))
	c.offer(first, durable10("b"))
	c.discharge(first, false)
	txn, id := c.declare(), c.fetch("a", "b")
	c.retire(txn, id, id, true)
	c.retire(open, id+1, id+1, true)
	c.offer(open, durable10("never"))
	c.offer(txn, durable10("c"))
	c.discharge(txn, false)
	b.Kill()
	b.Start(t)
	harness.AwaitDepth(t, b.Consumer.Channel(t), "in", 2)
	newController10(t, b.Consumer, "/queue/in", "").fetch("b", "c")
}
