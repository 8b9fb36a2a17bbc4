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
	address := codec10.QueueAddress(f.entrance)
	if f.delayed {
		address = "/exchanges/" + f.exchange + "/" + f.entrance
	}
	link, err := session.NewSender(ctx, address, nil)
	if err != nil {
		return err
	}
	f.beginPublisher()
	return f.keepPublishing(sent10, func(n int, priority uint8) (confirmation, error) {
		m := &amqp10.Message{Header: &amqp10.MessageHeader{Durable: true, Priority: priority}, Data: [][]byte{body(n)}}
		if f.delayed {
			m.Annotations = amqp10.Annotations{"x-delay": delay.Milliseconds()}
		}
		// A send whose context ends can hang in go-amqp. Closing the socket ends it instead.
		receipt, err := link.SendWithReceipt(context.WithoutCancel(ctx), m, nil)
		return func() bool {
			outcome, _ := receipt.Wait(ctx)
			_, accepted := outcome.(*amqp10.StateAccepted)
			return accepted
		}, err
	})
}

// each10 hands each of a queue's deliveries to handle.
func each10(ctx context.Context, socket net.Conn, queue string, filters []amqp10.LinkFilter, handle func(*amqp10.Receiver, *amqp10.Message) error) error {
	session, err := harness.Open10(ctx, socket)
	if err != nil {
		return err
	}
	link, err := session.NewReceiver(ctx, codec10.QueueAddress(queue), &amqp10.ReceiverOptions{Credit: window, Filters: filters})
	if err != nil {
		return err
	}
	for {
		m, err := link.Receive(ctx, nil)
		if err == nil {
			err = handle(link, m)
		}
		if err != nil {
			return err
		}
	}
}

func marked10(m *amqp10.Message) bool { return m.Header != nil && !m.Header.FirstAcquirer }

func consume10(ctx context.Context, socket net.Conn, f *flow) error {
	f.beginVisit()
	return each10(ctx, socket, f.exit, nil, func(link *amqp10.Receiver, m *amqp10.Message) error {
		if f.take(got10, m.GetData(), marked10(m)) {
			return link.AcceptMessage(ctx, m)
		}
		return nil
	})
}

func reject10(ctx context.Context, socket net.Conn, f *flow) error {
	return each10(ctx, socket, f.entrance, nil, func(link *amqp10.Receiver, m *amqp10.Message) error {
		f.note(rejected10)
		return link.RejectMessage(ctx, m, nil)
	})
}
