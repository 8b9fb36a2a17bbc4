package traffic

import (
	"context"
	"io"
	"testing"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// A protocol connects clients to a queue.
type protocol interface {
	sender(t *testing.T, at harness.Endpoint, queue string) sender
	receiver(t *testing.T, at harness.Endpoint, queue string) receiver
}

type (
	sender func(ctx context.Context, body []byte) (confirmation, error)
	// A confirmation waits, and reports whether the broker stored the message.
	confirmation func(ctx context.Context) bool
	receiver     func(ctx context.Context) (delivery, error)
)

type delivery struct {
	body        []byte
	redelivered bool
	acknowledge func() error
}

type over091 struct{}

func (over091) sender(t *testing.T, at harness.Endpoint, queue string) sender {
	ch := at.ConfirmChannel(t)
	return func(_ context.Context, body []byte) (confirmation, error) {
		confirm, err := ch.PublishWithDeferredConfirm("", queue, false, false, amqp091.Publishing{Body: body, DeliveryMode: amqp091.Persistent})
		return func(ctx context.Context) bool {
			_, _ = confirm.WaitContext(ctx) // an ack that has come counts, even if ctx has ended
			return confirm.Acked()
		}, err
	}
}

func (over091) receiver(t *testing.T, at harness.Endpoint, queue string) receiver {
	ch := at.Channel(t)
	harness.Check(t, ch.Qos(window, 0, false))
	deliveries := harness.Consume(t, ch, queue)
	return func(ctx context.Context) (delivery, error) {
		select {
		case d, open := <-deliveries:
			if !open {
				return delivery{}, io.ErrUnexpectedEOF
			}
			return delivery{d.Body, d.Redelivered, func() error { return d.Ack(false) }}, nil
		case <-ctx.Done():
			return delivery{}, ctx.Err()
		}
	}
}

type over10 struct{}

func (over10) sender(t *testing.T, at harness.Endpoint, queue string) sender {
	link := at.Sender(t, "/queues/"+queue, nil)
	return func(ctx context.Context, body []byte) (confirmation, error) {
		receipt, err := link.SendWithReceipt(ctx, &amqp10.Message{Header: &amqp10.MessageHeader{Durable: true}, Data: [][]byte{body}}, nil)
		return func(ctx context.Context) bool {
			outcome, _ := receipt.Wait(ctx)
			_, accepted := outcome.(*amqp10.StateAccepted)
			return accepted
		}, err
	}
}

func (over10) receiver(t *testing.T, at harness.Endpoint, queue string) receiver {
	link := at.Receiver(t, "/queues/"+queue, &amqp10.ReceiverOptions{Credit: window})
	return func(ctx context.Context) (delivery, error) {
		m, err := link.Receive(ctx, nil)
		if err != nil {
			return delivery{}, err
		}
		return delivery{m.GetData(), m.Header != nil && !m.Header.FirstAcquirer, func() error { return link.AcceptMessage(ctx, m) }}, nil
	}
}
