package client

import (
	"context"
	"errors"
	"fmt"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"
)

const consumerTag = "tandemq-consume"

type client091 struct {
	place   Place
	conn    *amqp.Connection
	channel *amqp.Channel
	closed  chan *amqp.Error
	returns chan amqp.Return // nil before the first publish
}

func dial091(url string, place Place) (Client, error) {
	conn, err := amqp.DialConfig(url, amqp.Config{Dial: amqp.DefaultDial(answerTimeout), Locale: "en_US"})
	if err != nil {
		return nil, explain091(err)
	}
	return &client091{place: place, conn: conn}, nil
}

func (c *client091) openChannel() (err error) {
	if c.channel, err = c.conn.Channel(); err == nil {
		c.closed = c.channel.NotifyClose(make(chan *amqp.Error, 1))
	}
	return err
}

// open opens the channel. A queue that exists is used whatever its settings.
func (c *client091) open() error {
	if err := c.openChannel(); err != nil || c.place.Queue == "" {
		return err
	}
	_, err := c.channel.QueueDeclarePassive(c.place.Queue, false, false, false, false, nil)
	if refusal, ok := errors.AsType[*amqp.Error](err); !ok || refusal.Code != amqp.NotFound {
		return err
	}
	if err := c.openChannel(); err != nil {
		return err
	}
	_, err = c.channel.QueueDeclare(c.place.Queue, true, false, false, false, nil)
	return err
}

func (c *client091) Publish(ctx context.Context, m Message) error {
	return c.explain(c.publish(ctx, m))
}

func (c *client091) publish(ctx context.Context, m Message) error {
	if c.returns == nil {
		if err := c.open(); err != nil {
			return err
		}
		if err := c.channel.Confirm(false); err != nil {
			return err
		}
		c.returns = c.channel.NotifyReturn(make(chan amqp.Return, 1))
	}
	publishing := amqp.Publishing{Body: m.Body, ContentType: m.ContentType, Headers: m.Headers, DeliveryMode: amqp.Transient}
	if m.Durable {
		publishing.DeliveryMode = amqp.Persistent
	}
	confirm, err := c.channel.PublishWithDeferredConfirm(c.place.Exchange, c.place.Queue+c.place.Key, true, false, publishing)
	if err != nil {
		return err
	}
	switch acked, err := confirm.WaitContext(ctx); {
	case err != nil:
		return err
	case !acked:
		return fmt.Errorf("the broker refused the message sent to %v", c.place)
	case len(c.returns) > 0:
		<-c.returns
		return c.place.unrouted()
	}
	return nil
}

func (c *client091) Consume(ctx context.Context, count uint, use func([]byte) error) error {
	deliveries, err := c.subscribe(count)
	for taken := uint(0); err == nil && (count == 0 || taken < count); taken++ {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case d, open := <-deliveries:
			if !open {
				return c.explain(fmt.Errorf("the broker cancelled the consumer of %v", c.place))
			}
			if err = use(d.Body); err == nil && taken+1 == count {
				err = c.channel.Cancel(consumerTag, false) // or the ack would fetch one more
			}
			if err == nil {
				err = d.Ack(false)
			}
		}
	}
	return c.explain(err)
}

func (c *client091) subscribe(count uint) (<-chan amqp.Delivery, error) {
	if err := c.open(); err != nil {
		return nil, err
	}
	queue := c.place.Queue
	if queue == "" {
		own, err := c.channel.QueueDeclare("", false, false, true, false, nil)
		if err != nil {
			return nil, err
		}
		queue = own.Name
		if err := c.channel.QueueBind(queue, c.place.Key, c.place.Exchange, false, nil); err != nil {
			return nil, err
		}
	}
	ahead := prefetch
	if count > 0 {
		ahead = 1
	}
	if err := c.channel.Qos(ahead, 0, false); err != nil {
		return nil, err
	}
	return c.channel.Consume(queue, consumerTag, false, false, false, false, nil)
}

func (c *client091) Close() error {
	return explain091(c.conn.CloseDeadline(time.Now().Add(answerTimeout)))
}

// explain prefers the broker's reason for closing the channel to the error that followed from it.
func (c *client091) explain(err error) error {
	if err != nil && c.channel != nil && c.channel.IsClosed() {
		if reason := <-c.closed; reason != nil {
			err = reason
		}
	}
	return explain091(err)
}

func explain091(err error) error {
	if refusal, ok := errors.AsType[*amqp.Error](err); ok {
		return errors.New(refusal.Reason)
	}
	return err
}
