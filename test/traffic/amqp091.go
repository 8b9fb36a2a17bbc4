package traffic

import (
	"context"
	"io"
	"net"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// on091 runs work on a new channel. If the broker gave a reason for its end, that is the result.
func on091(socket net.Conn, work func(ch *amqp091.Channel) error) error {
	conn, err := harness.Open091(socket)
	if err != nil {
		return err
	}
	ch, err := conn.Channel()
	if err != nil {
		return err
	}
	closed := ch.NotifyClose(make(chan *amqp091.Error, 1))
	err = work(ch)
	select {
	case reason := <-closed:
		if reason != nil {
			return reason
		}
	default:
	}
	return err
}

func (f *flow) publishing(n int, priority uint8) amqp091.Publishing {
	m := amqp091.Publishing{Body: body(n), DeliveryMode: amqp091.Persistent, Priority: priority}
	if f.delayed {
		m.Headers = amqp091.Table{"x-delay": delay.Milliseconds()}
	}
	return m
}

func publish091(_ context.Context, socket net.Conn, f *flow) error {
	return on091(socket, func(ch *amqp091.Channel) error {
		if err := ch.Confirm(false); err != nil {
			return err
		}
		f.beginPublisher()
		return f.keepPublishing(sent091, func(n int, priority uint8) (confirmation, error) {
			confirm, err := ch.PublishWithDeferredConfirm(f.exchange, f.entrance, false, false, f.publishing(n, priority))
			return confirm.Wait, err
		})
	})
}

func post091(ch *amqp091.Channel, queue string, content []byte) error {
	return ch.Publish("", queue, false, false, amqp091.Publishing{Body: content, DeliveryMode: amqp091.Persistent})
}

func transact091(_ context.Context, socket net.Conn, f *flow) error {
	return on091(socket, func(ch *amqp091.Channel) error {
		if err := ch.Tx(); err != nil {
			return err
		}
		f.beginPublisher()
		return f.keepTransacting(func(content []byte) error { return post091(ch, f.entrance, content) }, func(commit bool) error {
			if commit {
				return ch.TxCommit()
			}
			return ch.TxRollback()
		})
	})
}

// each091 hands each of a queue's deliveries to handle.
func each091(ch *amqp091.Channel, queue string, args amqp091.Table, handle func(d amqp091.Delivery) error) error {
	if err := ch.Qos(window, 0, false); err != nil {
		return err
	}
	deliveries, err := ch.Consume(queue, "", false, false, false, false, args)
	if err != nil {
		return err
	}
	for d := range deliveries {
		if err := handle(d); err != nil {
			return err
		}
	}
	if !ch.IsClosed() {
		return breachf("the broker cancelled the consumer")
	}
	return io.ErrUnexpectedEOF
}

func consume091(_ context.Context, socket net.Conn, f *flow) error {
	return on091(socket, func(ch *amqp091.Channel) error {
		f.beginVisit()
		return each091(ch, f.exit, nil, func(d amqp091.Delivery) error {
			if err := f.checkDeath(d); err != nil {
				return err
			}
			if f.take(got091, d.Body, d.Redelivered) {
				return d.Ack(false)
			}
			return nil
		})
	})
}

// relay091 acknowledges and republishes in one transaction. Were that torn, the
// exit would lack a message, or have an unmarked repeat.
func relay091(_ context.Context, socket net.Conn, f *flow) error {
	return on091(socket, func(ch *amqp091.Channel) error {
		if err := ch.Tx(); err != nil {
			return err
		}
		return each091(ch, f.entrance, nil, func(d amqp091.Delivery) error {
			if err := post091(ch, f.exit, d.Body); err != nil {
				return err
			}
			if err := d.Ack(false); err != nil || !f.endsBatch(d.Body) {
				return err
			}
			return ch.TxCommit()
		})
	})
}

func reject091(_ context.Context, socket net.Conn, f *flow) error {
	return on091(socket, func(ch *amqp091.Channel) error {
		return each091(ch, f.entrance, nil, func(d amqp091.Delivery) error {
			f.note(rejected091)
			return d.Reject(false)
		})
	})
}

// checkDeath requires that a dead letter has left the entrance once, for the flow's reason.
func (f *flow) checkDeath(d amqp091.Delivery) error {
	if f.death == "" {
		return nil
	}
	deaths, _ := d.Headers["x-death"].([]any)
	if len(deaths) == 1 {
		if death, _ := deaths[0].(amqp091.Table); death["reason"] == f.death && death["queue"] == f.entrance && death["count"] == int64(1) {
			return nil
		}
	}
	return breachf("message %d has the deaths %v, want one as %s", number(d.Body), deaths, f.death)
}
