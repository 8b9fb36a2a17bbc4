//go:build record

package record

import (
	amqp10 "github.com/Azure/go-amqp"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// send sends a message over AMQP 1.0, and waits for its outcome, whichever that is.
func (r *rig) send(address string, m *amqp10.Message) {
	r.t.Helper()
	if r.senders[address] == nil {
		sender, err := r.session.NewSender(harness.Context(r.t), address, nil)
		r.check(err)
		r.senders[address] = sender
	}
	if m.Data == nil {
		m.Data = [][]byte{r.body()}
	}
	harness.Outcome(r.t, r.senders[address], m)
}

// A receiver is an AMQP 1.0 link on the rig's session.
type receiver struct {
	*amqp10.Receiver
	r *rig
}

func (r *rig) receive(address string, options amqp10.ReceiverOptions) receiver {
	r.t.Helper()
	link, err := r.session.NewReceiver(harness.Context(r.t), address, &options)
	r.check(err)
	return receiver{link, r}
}

// linkRefused requires that a receiver cannot attach.
func (r *rig) linkRefused(address string, options amqp10.ReceiverOptions) {
	r.t.Helper()
	if _, err := r.session.NewReceiver(harness.Context(r.t), address, &options); err == nil {
		r.t.Errorf("a link from %s with %+v was not refused", address, options)
	}
}

// take waits for some deliveries, and returns the last.
func (l receiver) take(count int) (last *amqp10.Message) {
	l.r.t.Helper()
	for range count {
		last = harness.Receive(l.r.t, l.Receiver)
	}
	return last
}

// next gives a link with manual credit one more message.
func (l receiver) next() *amqp10.Message {
	l.r.t.Helper()
	l.r.check(l.IssueCredit(1))
	return l.take(1)
}

func (l receiver) close() {
	l.r.t.Helper()
	l.r.check(l.Close(harness.Context(l.r.t)))
}

// stepwise makes a receiver take messages only through next, and wait until each outcome is applied.
func stepwise() amqp10.ReceiverOptions {
	return amqp10.ReceiverOptions{Credit: -1, SettlementMode: amqp10.ReceiverSettleModeSecond.Ptr()}
}

func filtered(filters ...amqp10.LinkFilter) amqp10.ReceiverOptions {
	return amqp10.ReceiverOptions{Credit: 100, Filters: filters}
}
