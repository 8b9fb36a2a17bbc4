package cli

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync/atomic"
	"testing"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// A pair is a producer and a consumer of the numbers from 1, on the queue "orders".
type pair struct {
	survey
	sent, taken atomic.Int64
}

// start repeats a step until stop, which lets the last one finish and then calls leave.
func (p *pair) start(step func(context.Context) error, leave func() error) (stop func()) {
	ctx, cancel := context.WithCancel(p.T.Context())
	ended := make(chan error, 1)
	go func() {
		var err error
		for err == nil && ctx.Err() == nil {
			err = step(ctx)
		}
		if err != nil && !errors.Is(err, context.Canceled) {
			ended <- err
			return
		}
		ended <- leave()
	}()
	return func() {
		cancel()
		harness.Check(p.T, harness.Next(p.T, ended))
	}
}

func (p *pair) next() []byte { return fmt.Append(nil, p.sent.Add(1)) }

func (p *pair) take(body []byte) {
	if want := p.taken.Add(1); string(body) != strconv.FormatInt(want, 10) {
		p.T.Errorf("got message %s, want %d", body, want)
	}
}

func (p *pair) produce091() (stop func()) {
	conn, ch := p.dial091(p.broker.Publisher, "checkout")
	harness.Check(p.T, ch.Confirm(false))
	return p.start(func(context.Context) error {
		confirm, err := ch.PublishWithDeferredConfirm("", "orders", true, false, amqp091.Publishing{DeliveryMode: 2, Type: "order", Body: p.next()})
		if err == nil && !confirm.Wait() {
			return errors.New("a message was refused")
		}
		return err
	}, conn.Close)
}

func (p *pair) produce10() (stop func()) {
	conn, session := p.dial10(p.broker.Publisher, "checkout")
	sender, err := session.NewSender(harness.Context(p.T), "/queues/orders", nil)
	harness.Check(p.T, err)
	return p.start(func(context.Context) error {
		return sender.Send(p.T.Context(), &amqp10.Message{
			Header: &amqp10.MessageHeader{Durable: true}, Properties: &amqp10.MessageProperties{Subject: new("order")}, Data: [][]byte{p.next()},
		}, nil)
	}, conn.Close)
}

func (p *pair) consume091() (stop func()) {
	conn, ch := p.dial091(p.broker.Consumer, "billing")
	deliveries := harness.Consume(p.T, ch, "orders")
	return p.start(func(ctx context.Context) error {
		select {
		case d := <-deliveries:
			p.take(d.Body)
			return d.Ack(false)
		case <-ctx.Done():
			return nil
		}
	}, conn.Close)
}

func (p *pair) consume10() (stop func()) {
	conn, session := p.dial10(p.broker.Consumer, "billing")
	receiver, err := session.NewReceiver(harness.Context(p.T), "/queues/orders", &amqp10.ReceiverOptions{Credit: 100})
	harness.Check(p.T, err)
	return p.start(func(ctx context.Context) error {
		m, err := receiver.Receive(ctx, nil)
		if err != nil {
			return err
		}
		p.take(m.GetData())
		return receiver.AcceptMessage(p.T.Context(), m)
	}, func() error { return errors.Join(receiver.Close(p.T.Context()), conn.Close()) })
}

// flow waits until messages that are yet to be sent have arrived.
func (p *pair) flow() {
	p.T.Helper()
	goal := p.sent.Load() + 50
	harness.Eventually(p.T, "traffic", func() bool { return p.taken.Load() >= goal })
}

func TestARunningPairMovesTo10OneSideAtATime(t *testing.T) {
	for _, first := range []string{"consumer", "producer"} {
		t.Run(first+" first", func(t *testing.T) {
			p := &pair{survey: newSurvey(t, harness.Shared(t))}
			p.Script(`
				queue declare orders @
				protocols --all @    => queue orders unused - - 0 0`)
			stopProducer, stopConsumer := p.produce091(), p.consume091()
			moves := map[string]func(){
				"consumer": func() { stopConsumer(); stopConsumer = p.consume10() },
				"producer": func() { stopProducer(); stopProducer = p.produce10() },
			}
			p.flow()
			p.Script(`
				protocols @          => queue orders 0-9-1 connected 0-9-1 0-9-1 0 0
				protocols @          => queue orders publish 0-9-1 guest shop 2.1 checkout connected /queues/orders
				protocols @          => queue orders consume 0-9-1 guest shop 2.1 billing connected /queues/orders`)

			moves[first]()
			delete(moves, first)
			p.flow()
			p.Script(map[string]string{"consumer": `
				protocols @          => queue orders 0-9-1 connected 0-9-1 (0-9-1) 1.0
				protocols @          => queue orders 1.0 type annotation x-basic-type`, "producer": `
				protocols @          => queue orders 0-9-1 connected (0-9-1) 1.0 0-9-1 0
				protocols @          => queue orders 0-9-1 subject header x-amqp10-subject`}[first])

			for _, move := range moves {
				move()
			}
			p.flow()
			p.Script(`
				protocols @           => queue orders 0-9-1 seen (0-9-1) 1.0 (0-9-1) 1.0
				protocols --since 0 @ => $V free
				protocols --since 0 @ => queue orders free
				vhost declare $V --amqp091-logins refuse
				protocols @           => refuse`)
			p.flow()

			stopProducer()
			harness.Eventually(t, "the last message", func() bool { return p.taken.Load() == p.sent.Load() })
			stopConsumer()
			p.Script("queue list --columns name,messages @ => orders 0")
		})
	}
}
