package client

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	amqp "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"
)

type client10 struct {
	place   Place
	conn    *amqp.Conn
	session *amqp.Session
	sender  *amqp.Sender // nil before the first publish
}

func dial10(ctx context.Context, uri amqp091.URI, addr string, place Place) (Client, error) {
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	options, err := options10(uri)
	if err != nil {
		return nil, err
	}
	conn, err := amqp.Dial(ctx, uri.Scheme+"://"+addr, options)
	if err != nil {
		if strings.Contains(err.Error(), "auth failed with code 0x1") { // go-amqp has no type for it
			return nil, errors.New("the broker refused the user name or password")
		}
		return nil, explain10(err)
	}
	session, err := conn.NewSession(ctx, nil)
	if err != nil {
		_ = conn.Close()
		return nil, explain10(err)
	}
	return &client10{place: place, conn: conn, session: session}, nil
}

// attach calls link with the place's address. If that names a missing queue, it
// tries again with the older form of address, which declares the queue.
func (c *client10) attach(link func(address string, durability amqp.Durability) error) error {
	if c.place.Queue == "" {
		address := "/exchanges/" + url.PathEscape(c.place.Exchange)
		if c.place.Key != "" {
			address += "/" + url.PathEscape(c.place.Key)
		}
		return link(address, amqp.DurabilityNone)
	}
	err := link("/queues/"+url.PathEscape(c.place.Queue), amqp.DurabilityNone)
	if refusal, ok := errors.AsType[*amqp.Error](err); ok && refusal.Condition == amqp.ErrCondNotFound {
		return link("/queue/"+c.place.Queue, amqp.DurabilityConfiguration)
	}
	return err
}

func (c *client10) Publish(ctx context.Context, m Message) error {
	return explain10(c.publish(ctx, m))
}

func (c *client10) publish(ctx context.Context, m Message) error {
	if c.sender == nil {
		if err := c.attach(func(address string, durability amqp.Durability) (err error) {
			c.sender, err = c.session.NewSender(ctx, address, &amqp.SenderOptions{TargetDurability: durability})
			return err
		}); err != nil {
			return err
		}
	}
	message := amqp.NewMessage(m.Body)
	message.Header = &amqp.MessageHeader{Durable: m.Durable, Priority: defaultPriority}
	if len(m.Headers) > 0 {
		message.ApplicationProperties = m.Headers
	}
	if m.ContentType != "" {
		message.Properties = &amqp.MessageProperties{ContentType: &m.ContentType}
	}
	receipt, err := c.sender.SendWithReceipt(ctx, message, nil)
	if err != nil {
		return err
	}
	outcome, err := receipt.Wait(ctx)
	if err != nil {
		return err
	}
	switch outcome := outcome.(type) {
	case *amqp.StateAccepted:
		return nil
	case *amqp.StateReleased:
		return c.place.unrouted()
	case *amqp.StateRejected:
		if outcome.Error != nil {
			return outcome.Error
		}
	}
	return fmt.Errorf("the broker refused the message sent to %v", c.place)
}

// defaultPriority is the one that a header leaves out.
const defaultPriority = 4

func (c *client10) Consume(ctx context.Context, count uint, use func([]byte) error) error {
	credit := int32(prefetch)
	if count > 0 {
		credit = -1 // issued by hand
	}
	var receiver *amqp.Receiver
	err := c.attach(func(address string, durability amqp.Durability) (err error) {
		receiver, err = c.session.NewReceiver(ctx, address, &amqp.ReceiverOptions{Credit: credit, SourceDurability: durability})
		return err
	})
	for taken := uint(0); err == nil && (count == 0 || taken < count); taken++ {
		if count > 0 {
			err = receiver.IssueCredit(1)
		}
		if err == nil {
			err = take(ctx, receiver, use)
		}
	}
	return explain10(err)
}

func take(ctx context.Context, receiver *amqp.Receiver, use func([]byte) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	m, err := receiver.Receive(ctx, nil)
	if err != nil {
		return err
	}
	if err := use(bodyOf(m)); err != nil {
		return err
	}
	return receiver.AcceptMessage(context.WithoutCancel(ctx), m)
}

func bodyOf(m *amqp.Message) []byte {
	switch value := m.Value.(type) {
	case nil:
		if m.Sequence != nil {
			return fmt.Append(nil, slices.Concat(m.Sequence...))
		}
		return slices.Concat(m.Data...)
	case []byte:
		return value
	default:
		return fmt.Append(nil, value)
	}
}

func (c *client10) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), answerTimeout)
	defer cancel()
	err := c.session.Close(ctx)
	_ = c.conn.Close() // the end of the session has settled everything
	return explain10(err)
}

func explain10(err error) error {
	if refusal, ok := errors.AsType[*amqp.Error](err); ok {
		return fmt.Errorf("%s: %s", refusal.Condition, refusal.Description)
	}
	return err
}
