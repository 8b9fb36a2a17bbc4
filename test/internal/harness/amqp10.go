package harness

import (
	"context"
	"net"
	"testing"

	amqp10 "github.com/Azure/go-amqp"
)

// Open10 opens an AMQP 1.0 connection on a socket, as guest, with one session.
func Open10(ctx context.Context, socket net.Conn) (*amqp10.Session, error) {
	conn, err := amqp10.NewConn(ctx, socket, &amqp10.ConnOptions{SASLType: amqp10.SASLTypePlain("guest", "guest")})
	if err != nil {
		return nil, err
	}
	return conn.NewSession(ctx, nil)
}

// Dial10 opens an AMQP 1.0 connection. It logs in with SASL PLAIN as guest,
// unless options name a SASLType. Options may be nil, here and below.
func (e Endpoint) Dial10(t testing.TB, options *amqp10.ConnOptions) *amqp10.Conn {
	t.Helper()
	url := e.URL()
	if options != nil && options.SASLType != nil {
		url = "amqp://" + e.Addr
	}
	conn, err := amqp10.Dial(Context(t), url, options)
	Check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// Session opens an AMQP 1.0 connection with one session.
func (e Endpoint) Session(t testing.TB) *amqp10.Session {
	t.Helper()
	session, err := e.Dial10(t, nil).NewSession(Context(t), nil)
	Check(t, err)
	return session
}

// Sender opens an AMQP 1.0 connection with one sending link.
func (e Endpoint) Sender(t testing.TB, address string, options *amqp10.SenderOptions) *amqp10.Sender {
	t.Helper()
	sender, err := e.Session(t).NewSender(Context(t), address, options)
	Check(t, err)
	return sender
}

// Receiver opens an AMQP 1.0 connection with one receiving link.
func (e Endpoint) Receiver(t testing.TB, address string, options *amqp10.ReceiverOptions) *amqp10.Receiver {
	t.Helper()
	receiver, err := e.Session(t).NewReceiver(Context(t), address, options)
	Check(t, err)
	return receiver
}

// Send sends a message on a link that is not pre-settled, and requires the outcome accepted.
func Send(t testing.TB, sender *amqp10.Sender, m *amqp10.Message) {
	t.Helper()
	outcome := Outcome(t, sender, m)
	if _, ok := outcome.(*amqp10.StateAccepted); !ok {
		t.Fatalf("the outcome is %T %+v, want accepted", outcome, outcome)
	}
}

// Outcome sends a message on a link that is not pre-settled, and returns its outcome.
func Outcome(t testing.TB, sender *amqp10.Sender, m *amqp10.Message) amqp10.DeliveryState {
	t.Helper()
	ctx := Context(t)
	receipt, err := sender.SendWithReceipt(ctx, m, nil)
	Check(t, err)
	outcome, err := receipt.Wait(ctx)
	Check(t, err)
	return outcome
}

// Receive waits for a message, and leaves it unsettled.
func Receive(t testing.TB, receiver *amqp10.Receiver) *amqp10.Message {
	t.Helper()
	m, err := receiver.Receive(Context(t), nil)
	Check(t, err)
	return m
}

// Accept waits for a message, and accepts it.
func Accept(t testing.TB, receiver *amqp10.Receiver) *amqp10.Message {
	t.Helper()
	m := Receive(t, receiver)
	Check(t, receiver.AcceptMessage(Context(t), m))
	return m
}
