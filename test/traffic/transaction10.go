package traffic

import (
	"context"
	"crypto/rand"
	"net"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// A controller runs one AMQP 1.0 transaction after another, which post to one queue.
type controller struct {
	*wire
	control, out *wireLink
	id           []byte // nil between transactions
	posted       []uint32
}

func openController(socket net.Conn, queue string) *controller {
	c := &controller{wire: openWire(socket, rand.Text())}
	c.control = c.attach(&codec10.Attach{
		Name: "control", InitialDeliveryCount: codec10.Some[uint32](0),
		Source:      &codec10.Source{Outcomes: []codec10.Symbol{"amqp:accepted:list", "amqp:rejected:list"}},
		Coordinator: &codec10.Coordinator{Capabilities: []codec10.Symbol{codec10.LocalTransactions}},
	})
	c.out = c.attach(outgoingLink(queue))
	return c
}

func (c *controller) ask(request codec10.Composite, answer codec10.Descriptor) codec10.State {
	payload := codec10.Append(codec10.AppendDescriptor(nil, codec10.DescValue), request)
	return c.outcome(c.transfer(c.control, codec10.Transfer{}, payload), answer)
}

// within returns a state in the current transaction, which it declares if need be.
func (c *controller) within(outcome codec10.Descriptor) codec10.State {
	if c.id == nil {
		c.id = c.ask(&codec10.Declare{}, codec10.DescDeclared).TxnID
	}
	return codec10.State{Kind: outcome, Transactional: true, TxnID: c.id}
}

func (c *controller) post(content []byte) error {
	c.posted = append(c.posted, c.transfer(c.out, codec10.Transfer{State: c.within(0)}, encode10(content)))
	return c.err
}

func (c *controller) end(commit bool) error {
	for _, id := range c.posted {
		c.outcome(id, codec10.DescAccepted)
	}
	c.ask(&codec10.Discharge{TxnID: c.id, Fail: !commit}, codec10.DescAccepted)
	c.id, c.posted = nil, nil
	return c.err
}

func transact10(_ context.Context, socket net.Conn, f *flow) error {
	c := openController(socket, f.entrance)
	if c.err != nil {
		return c.err
	}
	f.beginPublisher()
	return f.keepTransacting(c.post, c.end)
}

// relay10 is relay091 over AMQP 1.0.
func relay10(_ context.Context, socket net.Conn, f *flow) error {
	c := openController(socket, f.exit)
	in := c.attach(incomingLink(f.entrance))
	for {
		a, ok := c.receive(in)
		if !ok {
			return c.err
		}
		content, _ := c.decode(a.payload)
		c.send(&codec10.Disposition{Role: codec10.RoleReceiver, First: a.id, Settled: true, State: c.within(codec10.DescAccepted)}, nil)
		if c.post(content) == nil && f.endsBatch(content) {
			_ = c.end(true) // the next receive reports a failure
		}
	}
}
