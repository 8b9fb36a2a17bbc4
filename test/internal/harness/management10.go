package harness

import (
	"strings"
	"testing"

	amqp10 "github.com/Azure/go-amqp"
)

// A ManagementPair is the two links to /management.
type ManagementPair struct {
	T         *testing.T
	Requests  *amqp10.Sender
	Responses *amqp10.Receiver
}

// AttachManagement opens an AMQP 1.0 connection with the two links.
func AttachManagement(t *testing.T, at *Endpoint, credit int32) ManagementPair {
	t.Helper()
	const address, name = "/management", "pair"
	session, paired, settled := at.Session(t), map[string]any{"paired": true}, amqp10.SenderSettleModeSettled.Ptr()
	requests, err := session.NewSender(Context(t), address, &amqp10.SenderOptions{
		Name: name, SourceAddress: address, Properties: paired, SettlementMode: settled, RequestedReceiverSettleMode: amqp10.ReceiverSettleModeFirst.Ptr(),
	})
	Check(t, err)
	responses, err := session.NewReceiver(Context(t), address, &amqp10.ReceiverOptions{
		Name: name, TargetAddress: address, Properties: paired, RequestedSenderSettleMode: settled, SettlementMode: amqp10.ReceiverSettleModeFirst.Ptr(), Credit: credit,
	})
	Check(t, err)
	return ManagementPair{t, requests, responses}
}

// Send takes a request such as "GET /queues/orders", which is also its id.
func (p ManagementPair) Send(request string, body any) error {
	method, path, _ := strings.Cut(request, " ")
	if body == nil {
		body = amqp10.Null{}
	}
	properties := &amqp10.MessageProperties{MessageID: request, Subject: &method, To: &path, ReplyTo: new("$me")}
	return p.Requests.Send(Context(p.T), &amqp10.Message{Properties: properties, Value: body}, nil)
}

// Expect requires the next response to answer that request with that status, and returns its body.
func (p ManagementPair) Expect(request, status string) (body any) {
	p.T.Helper()
	m := Accept(p.T, p.Responses)
	if m.Properties.CorrelationID != request || *m.Properties.Subject != status {
		p.T.Errorf("%.80s: got %s %v for %.80v, want %s", request, *m.Properties.Subject, m.Value, m.Properties.CorrelationID, status)
	}
	return m.Value
}

// Call is Send and then Expect.
func (p ManagementPair) Call(request string, body any, status string) any {
	p.T.Helper()
	Check(p.T, p.Send(request, body))
	return p.Expect(request, status)
}
