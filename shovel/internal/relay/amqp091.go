package relay

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/shovel/internal/spec"
)

// clientProperties are what a broker shows of the shovel's connections.
func (r *Relay) clientProperties() map[string]any {
	return map[string]any{"product": protocol.Product + " shovel", "connection_name": "Shovel " + r.Name}
}

type anonymous struct{}

func (anonymous) Mechanism() string { return "ANONYMOUS" }
func (anonymous) Response() string  { return "" }

func (r *Relay) open091(l link) (*amqp091.Connection, error) {
	u := l.uri
	config := amqp091.Config{
		Vhost: u.VHost, Heartbeat: u.Heartbeat, FrameSize: u.FrameMax, ChannelMax: uint16(u.ChannelMax), Locale: "en_US", Properties: r.clientProperties(),
	}
	mechanisms := map[string]amqp091.Authentication{
		spec.Plain: &amqp091.PlainAuth{Username: u.User, Password: u.Password}, spec.AMQPlain: &amqp091.AMQPlainAuth{Username: u.User, Password: u.Password},
		spec.External: &amqp091.ExternalAuth{}, spec.Anonymous: anonymous{},
	}
	for _, name := range u.Mechanisms {
		config.SASL = append(config.SASL, mechanisms[name])
	}
	conn, err := amqp091.Open(l.socket, config)
	if err != nil {
		return nil, err
	}
	closed := conn.NotifyClose(make(chan *amqp091.Error, 1))
	go func() { l.fail(whyClosed(closed)) }()
	return conn, nil
}

func whyClosed(closed <-chan *amqp091.Error) error {
	if err := <-closed; err != nil {
		return err
	}
	return net.ErrClosed
}

// channelFor opens a channel, and declares the end's queue if it is missing and may be declared.
func channelFor(conn *amqp091.Connection, end *spec.End) (ch *amqp091.Channel, q amqp091.Queue, err error) {
	if ch, err = conn.Channel(); err != nil || end.Queue == "" {
		return ch, q, err
	}
	q, err = ch.QueueDeclarePassive(end.Queue, false, false, false, false, nil)
	if e, ok := errors.AsType[*amqp091.Error](err); ok && e.Code == amqp091.NotFound && !end.Predeclared {
		if ch, err = conn.Channel(); err == nil {
			q, err = ch.QueueDeclare(end.Queue, true, false, false, false, end.QueueArgs)
		}
	}
	return ch, q, err
}

func (r *Relay) openSource091(l link) (*source, error) {
	conn, err := r.open091(l)
	if err != nil {
		return nil, err
	}
	from := &r.Source
	ch, q, err := channelFor(conn, &from.End)
	if err == nil && from.Queue == "" {
		if q, err = ch.QueueDeclare("", false, false, true, false, from.QueueArgs); err == nil {
			err = ch.QueueBind(q.Name, orEmpty(from.Key), *from.Exchange, false, nil)
		}
	}
	if err == nil {
		err = ch.Qos(r.prefetch(), 0, false)
	}
	if err != nil {
		return nil, err
	}
	closed := ch.NotifyClose(make(chan *amqp091.Error, 1))
	deliveries, err := ch.Consume(q.Name, cmp.Or(from.ConsumerName, protocol.RandomName("shovel-")), false, false, false, false, from.ConsumerArgs)
	if err != nil {
		return nil, err
	}
	s := &source{
		link: l, deliveries: make(chan *parcel, r.prefetch()), length: int64(q.Messages), close: func() { _ = ch.Close(); _ = conn.Close() },
		ack: func(parcels []*parcel) error { return ch.Ack(parcels[len(parcels)-1].from091.DeliveryTag, true) },
	}
	go func() {
		for d := range deliveries {
			if !s.deliver(&parcel{from091: &d, size: len(d.Body) + sizeOf(d.Headers)}) {
				return
			}
		}
		if ch.IsClosed() {
			l.fail(whyClosed(closed))
		} else {
			l.fail(errors.New("the consumer was cancelled, as when its queue is deleted"))
		}
	}()
	return s, nil
}

// A publisher is an AMQP 0-9-1 destination.
type publisher struct {
	*Relay
	link
	conn *amqp091.Connection
	// inTransactions is set for a TandemQ, whose commit stores a whole batch or none of it.
	inTransactions bool

	ch       *amqp091.Channel
	closed   chan *amqp091.Error
	confirms chan amqp091.Confirmation
	returns  chan amqp091.Return
}

func (r *Relay) openSink091(l link) (*sink, error) {
	conn, err := r.open091(l)
	if err != nil {
		return nil, err
	}
	p := &publisher{Relay: r, link: l, conn: conn, inTransactions: conn.Properties["product"] == protocol.Product}
	return &sink{link: l, send: p.send, close: func() { _ = p.ch.Close(); _ = conn.Close() }, atomic: p.inTransactions}, p.openChannel()
}

func (p *publisher) openChannel() error {
	ch, _, err := channelFor(p.conn, &p.Dest.End)
	if err != nil {
		return err
	}
	p.ch, p.closed = ch, ch.NotifyClose(make(chan *amqp091.Error, 1))
	if p.AckMode != spec.OnConfirm {
		return nil
	}
	p.returns = ch.NotifyReturn(make(chan amqp091.Return, maxBatch))
	if p.inTransactions {
		return ch.Tx()
	}
	p.confirms = ch.NotifyPublish(make(chan amqp091.Confirmation, maxBatch))
	return ch.Confirm(false)
}

// A route is a publish as far as a return identifies it.
type route struct{ exchange, key, body string }

func (p *publisher) send(batch []*parcel) error {
	sent := make([]publishing, len(batch))
	for i, parcel := range batch {
		m, err := p.prepare(parcel)
		if err != nil {
			return err
		}
		// RabbitMQ's delayed exchange returns every message that it holds back.
		mandatory := p.AckMode == spec.OnConfirm && (p.inTransactions || m.exchange == "" || m.Headers["x-delay"] == nil)
		if err := p.ch.Publish(m.exchange, m.key, mandatory, false, m.Publishing); err != nil {
			return p.explain(err)
		}
		sent[i], parcel.arrived = m, p.AckMode != spec.OnConfirm
	}
	if p.AckMode != spec.OnConfirm {
		return nil
	}
	err := p.await(batch)
	returned := map[route]bool{}
	for len(p.returns) > 0 { // each came before its confirm
		r := <-p.returns
		returned[route{r.Exchange, r.RoutingKey, string(r.Body)}] = true
		err = cmp.Or(err, error(refusal(fmt.Sprintf("exchange '%s' routes the key '%s' to no queue", r.Exchange, r.RoutingKey))))
	}
	for i := 0; i < len(batch) && len(returned) > 0; i++ {
		batch[i].arrived = batch[i].arrived && !returned[route{sent[i].exchange, sent[i].key, string(sent[i].Body)}]
	}
	if _, refused := errors.AsType[refusal](err); refused && (p.ch.IsClosed() || len(returned) > 0 && p.Dest.Queue != "") {
		_ = p.ch.Close()
		return cmp.Or(p.openChannel(), err) // which declares a queue that has been deleted
	}
	return err
}

func (p *publisher) await(batch []*parcel) (err error) {
	if p.inTransactions {
		if err = p.ch.TxCommit(); err != nil {
			err = p.explain(err)
			if e, ok := errors.AsType[*amqp091.Error](err); ok && e.Code == amqp091.PreconditionFailed {
				return refusal(e.Reason)
			}
			return err
		}
		for _, parcel := range batch {
			parcel.arrived = true
		}
		return nil
	}
	for _, parcel := range batch {
		confirm, open := <-p.confirms
		if !open {
			return p.explain(amqp091.ErrClosed)
		}
		parcel.arrived = confirm.Ack
		if !confirm.Ack {
			err = refusal("it answers with a nack, as when a queue is full")
		}
	}
	return err
}

// explain prefers the broker's reason to the client's "not open".
func (p *publisher) explain(err error) error {
	if p.ch.IsClosed() {
		return whyClosed(p.closed)
	}
	return p.link.explain(err)
}

func (p *publisher) prepare(parcel *parcel) (publishing, error) {
	m, err := parcel.as091()
	to := &p.Dest
	if to.Queue != "" {
		m.exchange, m.key = "", to.Queue
	} else {
		m.exchange, m.key = *cmp.Or(to.Exchange, &m.exchange), *cmp.Or(to.Key, &m.key)
	}
	for _, set := range to.Publishing {
		set(&m.Publishing)
	}
	if to.ForwardHeaders || to.TimestampHeader {
		headers := amqp091.Table{}
		maps.Copy(headers, m.Headers)
		if earlier, _ := headers["x-shovelled"].([]any); to.ForwardHeaders {
			headers["x-shovelled"] = append([]any{p.hop()}, earlier...)
		}
		if to.TimestampHeader {
			headers["x-shovelled-timestamp"] = time.Now().Unix()
		}
		m.Headers = headers
	}
	return m, err
}

// hop is this shovel's entry in x-shovelled.
func (p *publisher) hop() amqp091.Table {
	hop := amqp091.Table{
		"shovelled-by": p.By, "shovel-type": "dynamic", "shovel-name": p.Name, "shovel-vhost": p.VHost,
		"src-uri": p.source.uri.Shown, "dest-uri": p.uri.Shown,
	}
	for side, end := range map[string]*spec.End{"src-": &p.Source.End, "dest-": &p.Dest.End} {
		for key, value := range map[string]string{"queue": end.Queue, "address": end.Address, "exchange": orEmpty(end.Exchange), "exchange-key": orEmpty(end.Key)} {
			if value != "" {
				hop[side+key] = value
			}
		}
	}
	return hop
}

func orEmpty(text *string) string { return *cmp.Or(text, new("")) }
