package bench

import (
	"errors"
	"fmt"
	"time"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
)

// channel is the only one that a connection opens.
const channel = 1

type conn091 struct {
	*wire
	frameMax int
}

// A refusal091 is the broker's reason for closing the channel or the connection.
type refusal091 struct {
	code codec091.ReplyCode
	text string
}

func (r *refusal091) Error() string { return fmt.Sprintf("the broker said: %d %s", r.code, r.text) }

func open091(w *wire, uri amqp091.URI) (*conn091, error) {
	c := &conn091{wire: w, frameMax: maxFrame}
	c.goodbye = codec091.AppendMethod(nil, 0, &codec091.ConnectionClose{Code: codec091.ReplySuccess})
	c.out = append(c.out, "AMQP\x00\x00\x09\x01"...)
	if err := c.ask(); err != nil {
		return nil, err
	}
	if first, err := c.peek(1); err != nil {
		return nil, err
	} else if codec091.FrameType(first[0]) != codec091.FrameMethod {
		return nil, errors.New("the port does not speak AMQP 0-9-1")
	}
	if _, err := c.await(codec091.IDConnectionStart); err != nil {
		return nil, err
	}
	answer, err := c.call(0, &codec091.ConnectionStartOK{
		Mechanism: "PLAIN", Response: "\x00" + uri.Username + "\x00" + uri.Password, Locale: "en_US",
		ClientProperties: message.Table{{Name: "product", Value: clientName}, {Name: "capabilities", Value: message.Table{
			{Name: "authentication_failure_close", Value: true}, {Name: "consumer_cancel_notify", Value: true},
		}}},
	}, codec091.IDConnectionTune)
	if err != nil {
		return nil, err
	}
	if offered := answer.(*codec091.ConnectionTune).FrameMax; offered != 0 {
		c.frameMax = int(min(max(offered, codec091.MinFrameMax), maxFrame))
	}
	c.out = codec091.AppendMethod(c.out, 0, &codec091.ConnectionTuneOK{ChannelMax: channel, FrameMax: uint32(c.frameMax)})
	if _, err := c.call(0, &codec091.ConnectionOpen{VirtualHost: uri.Vhost}, codec091.IDConnectionOpenOK); err != nil {
		return nil, err
	}
	return c, c.do(&codec091.ChannelOpen{}, codec091.IDChannelOpenOK)
}

// next returns a frame that holds until the next call.
func (c *conn091) next() (codec091.Frame, error) {
	for {
		f, size, err := codec091.ParseFrame(c.in, c.frameMax)
		if err == nil && size <= len(c.in) {
			c.in = c.in[size:]
			return f, nil
		}
		if err == nil {
			err = c.fill(size)
		}
		if err != nil {
			return f, err
		}
	}
}

// method091 parses a frame off the fast path, and turns whatever ends the work into an error.
func method091(f codec091.Frame) (codec091.Method, error) {
	if f.Type != codec091.FrameMethod {
		return nil, nil
	}
	m, err := codec091.ParseMethod(f.Payload)
	switch m := m.(type) {
	case *codec091.ConnectionClose:
		err = &refusal091{m.Code, m.Text}
	case *codec091.ChannelClose:
		err = &refusal091{m.Code, m.Text}
	case *codec091.ConnectionCloseOK:
		err = errors.New("the connection is closed")
	case *codec091.BasicCancel:
		err = errors.New("the broker cancelled the consumer")
	case *codec091.BasicNack:
		err = fmt.Errorf("the broker refused message %d", m.DeliveryTag)
	}
	return m, err
}

func (c *conn091) await(want codec091.MethodID) (codec091.Method, error) {
	for {
		f, err := c.next()
		if err != nil {
			return nil, err
		}
		if m, err := method091(f); err != nil || m != nil && m.ID() == want {
			return m, err
		}
	}
}

func (c *conn091) call(channel uint16, m codec091.Method, want codec091.MethodID) (codec091.Method, error) {
	c.out = codec091.AppendMethod(c.out, channel, m)
	if err := c.ask(); err != nil {
		return nil, err
	}
	return c.await(want)
}

func (c *conn091) do(m codec091.Method, want codec091.MethodID) error {
	_, err := c.call(channel, m, want)
	return err
}

type sender091 struct {
	*conn091
	to                 route
	publish            codec091.BasicPublish
	method, properties []byte
	key                []byte
}

func (c *conn091) asSender(p *Plan, to route) (sender, error) {
	s := &sender091{conn091: c, to: to, publish: codec091.BasicPublish{Exchange: to.exchange, RoutingKey: to.key}}
	s.method = codec091.AppendMethod(nil, channel, &s.publish)
	var properties codec091.Properties
	if p.Persistent {
		properties = codec091.Properties{Flags: codec091.HasDeliveryMode, DeliveryMode: codec091.Persistent}
	}
	s.properties = properties.Append(nil)
	if p.Confirms == 0 {
		return s, nil
	}
	return s, c.do(&codec091.ConfirmSelect{}, codec091.IDConfirmSelectOK)
}

func (s *sender091) send(number uint64, body []byte) error {
	if s.to.changing != nil {
		s.key = s.to.changing(s.key[:0], number)
		s.publish.RoutingKey = string(s.key)
		s.method = codec091.AppendMethod(s.method[:0], channel, &s.publish)
	}
	s.out = codec091.AppendContent(append(s.out, s.method...), channel, s.properties, body, s.frameMax)
	return nil
}

func (s *sender091) listen(confirm func(first, last uint64) error) error {
	for {
		f, err := s.next()
		if err != nil {
			return err
		}
		var ack codec091.BasicAck
		if f.Type != codec091.FrameMethod || codec091.PeekMethod(f.Payload) != codec091.IDBasicAck {
			_, err = method091(f)
		} else if err = ack.Parse(f.Payload); err == nil {
			first := ack.DeliveryTag - 1
			if ack.Multiple {
				first = 0
			}
			err = confirm(first, ack.DeliveryTag-1)
		}
		if err != nil {
			return err
		}
	}
}

type receiver091 struct {
	*conn091
	acks bool
}

func (c *conn091) asReceiver(p *Plan, queue string) (receiver, error) {
	consume := &codec091.BasicConsume{Queue: queue, ConsumerTag: "c", NoAck: p.Prefetch == 0}
	if p.QueueType == "stream" {
		consume.Arguments = message.Table{{Name: "x-stream-offset", Value: "first"}}
	}
	if p.Prefetch > 0 {
		if err := c.do(&codec091.BasicQos{PrefetchCount: uint16(p.Prefetch)}, codec091.IDBasicQosOK); err != nil {
			return nil, err
		}
	}
	return &receiver091{c, p.Prefetch > 0}, c.do(consume, codec091.IDBasicConsumeOK)
}

func (r *receiver091) receive(take func([]byte), pause func(time.Time) error) error {
	var (
		delivered, acked uint64 // a channel's delivery tags count from 1
		size             uint64
		body             []byte
	)
	r.beforeRead = func() error {
		if r.acks && delivered > acked {
			ack := codec091.BasicAck{DeliveryTag: delivered, Multiple: true}
			r.out, acked = ack.Append(r.out, channel), delivered
		}
		return errors.Join(r.flush(), pause(r.filled))
	}
	for {
		f, err := r.next()
		switch {
		case err != nil:
		case f.Type == codec091.FrameHeader:
			if size, _, err = codec091.ParseContentHeader(f.Payload); size > maxSize {
				err = errTooLarge
			} else if size == 0 && err == nil {
				take(nil)
				delivered++
			}
		case f.Type == codec091.FrameBody:
			whole := f.Payload
			if len(body) > 0 || uint64(len(whole)) < size {
				body = append(body, whole...)
				whole = body
			}
			if uint64(len(whole)) >= size {
				take(whole)
				body, delivered = body[:0], delivered+1
			}
		case codec091.PeekMethod(f.Payload) != codec091.IDBasicDeliver:
			_, err = method091(f)
		}
		if err != nil {
			return err
		}
	}
}

func (c *conn091) asAdmin() (admin, error) { return c, nil }

func (c *conn091) depth(queue string) (uint64, bool, error) {
	answer, err := c.call(channel, &codec091.QueueDeclare{Queue: queue, Passive: true}, codec091.IDQueueDeclareOK)
	if refusal, ok := errors.AsType[*refusal091](err); ok && refusal.code == codec091.NotFound {
		c.out = codec091.AppendMethod(c.out, channel, &codec091.ChannelCloseOK{})
		return 0, false, c.do(&codec091.ChannelOpen{}, codec091.IDChannelOpenOK)
	}
	if err != nil {
		return 0, false, err
	}
	return uint64(answer.(*codec091.QueueDeclareOK).Messages), true, nil
}

func (c *conn091) declareQueue(name, kind string) error {
	declare := &codec091.QueueDeclare{Queue: name, Durable: true}
	if kind != "" {
		declare.Arguments = message.Table{{Name: "x-queue-type", Value: kind}}
	}
	return c.do(declare, codec091.IDQueueDeclareOK)
}

func (c *conn091) declareExchange(name, kind string) error {
	return c.do(&codec091.ExchangeDeclare{Exchange: name, Type: kind, Durable: true}, codec091.IDExchangeDeclareOK)
}

func (c *conn091) bind(queue, exchange, key string) error {
	return c.do(&codec091.QueueBind{Queue: queue, Exchange: exchange, RoutingKey: key}, codec091.IDQueueBindOK)
}

func (c *conn091) deleteQueue(name string) error {
	return c.do(&codec091.QueueDelete{Queue: name}, codec091.IDQueueDeleteOK)
}

func (c *conn091) deleteExchange(name string) error {
	return c.do(&codec091.ExchangeDelete{Exchange: name}, codec091.IDExchangeDeleteOK)
}
