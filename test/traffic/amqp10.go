package traffic

import (
	"context"
	"net"

	amqp10 "github.com/Azure/go-amqp"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
)

func publish10(ctx context.Context, socket net.Conn, f *flow) error {
	session, err := harness.Open10(ctx, socket)
	if err != nil {
		return err
	}
	link, err := session.NewSender(ctx, codec10.QueueAddress(f.entrance), nil)
	if err != nil {
		return err
	}
	f.beginPublisher()
	return f.keepPublishing(func(n int, _ uint8) (confirmation, error) {
		// A send whose context ends can hang in go-amqp. Closing the socket ends it instead.
		receipt, err := link.SendWithReceipt(context.WithoutCancel(ctx), &amqp10.Message{Header: &amqp10.MessageHeader{Durable: true}, Data: [][]byte{body(n)}}, nil)
		return func() bool {
			outcome, _ := receipt.Wait(ctx)
			_, accepted := outcome.(*amqp10.StateAccepted)
			return accepted
		}, err
	})
}

func consume10(ctx context.Context, socket net.Conn, f *flow) error {
	session, err := harness.Open10(ctx, socket)
	if err != nil {
		return err
	}
	link, err := session.NewReceiver(ctx, codec10.QueueAddress(f.exit), &amqp10.ReceiverOptions{Credit: window})
	if err != nil {
		return err
	}
	f.beginVisit()
	for {
		m, err := link.Receive(ctx, nil)
		if err == nil && f.take(m.GetData(), m.Header != nil && !m.Header.FirstAcquirer) {
			err = link.AcceptMessage(ctx, m)
		}
		if err != nil {
			return err
		}
	}
}
