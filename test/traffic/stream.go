package traffic

import (
	"context"
	"net"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"
)

// A streamReader goes on from the offset that it had reached, over either protocol.
type streamReader struct{ next int64 }

func (r *streamReader) advance(offset any) error {
	if offset != r.next {
		return breachf("the offset is %v, want %d", offset, r.next)
	}
	r.next++
	return nil
}

func (r *streamReader) read091(_ context.Context, socket net.Conn, f *flow) error {
	return on091(socket, func(ch *amqp091.Channel) error {
		f.beginVisit()
		return each091(ch, f.exit, amqp091.Table{"x-stream-offset": r.next}, func(d amqp091.Delivery) error {
			if err := r.advance(d.Headers["x-stream-offset"]); err != nil {
				return err
			}
			f.take(got091, d.Body, d.Redelivered)
			return d.Ack(false)
		})
	})
}

func (r *streamReader) read10(ctx context.Context, socket net.Conn, f *flow) error {
	f.beginVisit()
	from := []amqp10.LinkFilter{amqp10.NewLinkFilter("rabbitmq:stream-offset-spec", 0, r.next)}
	return each10(ctx, socket, f.exit, from, func(link *amqp10.Receiver, m *amqp10.Message) error {
		if err := r.advance(m.Annotations["x-stream-offset"]); err != nil {
			return err
		}
		f.take(got10, m.GetData(), false) // any other reader may have had it, so first-acquirer says nothing
		return link.AcceptMessage(ctx, m)
	})
}
