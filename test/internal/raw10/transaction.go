package raw10

import (
	"testing"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
)

// The handles of a controller's links.
const ReceiverHandle, SenderHandle, CoordinatorHandle = 0, 1, 2

// A Controller has a link from a queue, one to it, and one to the coordinator.
type Controller struct {
	*Client
	// received counts the deliveries, and nextID numbers the client's own.
	received, nextID uint32
}

// CoordinatorAttach asks for a link to the coordinator.
func CoordinatorAttach(outcomes ...codec10.Symbol) *codec10.Attach {
	return &codec10.Attach{Name: "txn", Handle: CoordinatorHandle, Source: &codec10.Source{Outcomes: outcomes}, Coordinator: &codec10.Coordinator{}}
}

// NewController opens a connection with the three links.
func NewController(t *testing.T, e *harness.Endpoint, source, target string) *Controller {
	t.Helper()
	c := &Controller{Client: Open(t, e)}
	c.Control(CoordinatorAttach())
	sender := SenderAttach(target)
	sender.Handle = SenderHandle
	c.Attach(sender)
	c.Attach(ReceiverAttach(source))
	return c
}

// Control attaches to the coordinator, and checks its capabilities.
func (c *Controller) Control(a *codec10.Attach) {
	c.T.Helper()
	c.Send(a)
	harness.Equal(c.T, Expect[codec10.Attach](c.Client).Coordinator.Capabilities,
		[]codec10.Symbol{codec10.LocalTransactions, codec10.MultiTxnsPerSession, codec10.MultiSessionsPerTxn})
	Expect[codec10.Flow](c.Client)
}

func (c *Controller) NextDelivery(handle uint32) codec10.Transfer {
	t := Delivery(c.nextID)
	t.Handle = handle
	c.nextID++
	return t
}

// ControlMessage encodes a request to the coordinator.
func ControlMessage(request codec10.Composite) []byte {
	return codec10.Append(codec10.AppendDescriptor(nil, codec10.DescValue), request)
}

// Request sends a request to the coordinator.
func (c *Controller) Request(request codec10.Composite) {
	c.T.Helper()
	c.Transfer(c.NextDelivery(CoordinatorHandle), ControlMessage(request))
}

// Answer requires the outcome of the client's last message.
func (c *Controller) Answer() codec10.State {
	c.T.Helper()
	d := Expect[codec10.Disposition](c.Client)
	harness.Equal(c.T, []any{d.Role, d.First, d.Settled}, []any{codec10.RoleReceiver, c.nextID - 1, true})
	return d.State
}

// Declare starts a transaction, and returns its id.
func (c *Controller) Declare() []byte {
	c.T.Helper()
	c.Request(&codec10.Declare{})
	state := c.Answer()
	harness.Equal(c.T, state.Kind, codec10.DescDeclared)
	return state.TxnID
}

// Discharge commits a transaction, or rolls it back if fail is set.
func (c *Controller) Discharge(txn []byte, fail bool) {
	c.T.Helper()
	c.Request(&codec10.Discharge{TxnID: txn, Fail: fail})
	harness.Equal(c.T, c.Answer(), codec10.State{Kind: codec10.DescAccepted})
}

func (c *Controller) FailCommit(txn []byte, text string) {
	c.T.Helper()
	c.Request(&codec10.Discharge{TxnID: txn})
	WantError(c.T, c.Answer().Error, codec10.TransactionRollback, text)
}

func InTxn(txn []byte, outcome codec10.Descriptor) codec10.State {
	return codec10.State{Transactional: true, TxnID: txn, Kind: outcome}
}

// Offer sends a message in a transaction, and returns its state.
func (c *Controller) Offer(txn, payload []byte) codec10.State {
	c.T.Helper()
	t := c.NextDelivery(SenderHandle)
	t.State = InTxn(txn, 0)
	c.Transfer(t, payload)
	return c.Answer()
}

// Post sends messages in a transaction, and requires that each is accepted.
func (c *Controller) Post(txn []byte, bodies ...string) {
	c.T.Helper()
	for _, body := range bodies {
		harness.Equal(c.T, c.Offer(txn, Data(body)), InTxn(txn, codec10.DescAccepted))
	}
}

// Fetch requires those messages, and returns the id of the first.
func (c *Controller) Fetch(bodies ...string) (first uint32) {
	c.T.Helper()
	c.Send(c.LinkFlow(ReceiverHandle, c.received, uint32(len(bodies))))
	for i, body := range bodies {
		first = c.Receive(body) - uint32(i)
		c.received++
	}
	return first
}

func (c *Controller) Retire(txn []byte, first, last uint32, settled bool) {
	c.T.Helper()
	c.Send(&codec10.Disposition{Role: true, First: first, Last: codec10.Some(last), Settled: settled, State: InTxn(txn, codec10.DescAccepted)})
}
