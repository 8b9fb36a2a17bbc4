package amqp091

import (
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
)

func (ch *channel) deliver(e *command.Effect) {
	c, m := ch.conn, e.Message
	if e.Reply != nil {
		ch.answeredGets(1)
		ch.send(&codec091.BasicGetOK{
			DeliveryTag: e.Tag, Redelivered: e.Redelivered, Exchange: m.Exchange, RoutingKey: m.RoutingKey,
			Messages: count(e.Reply.Messages),
		})
	} else {
		deliver := codec091.BasicDeliver{
			ConsumerTag: e.Consumer, DeliveryTag: e.Tag, Redelivered: e.Redelivered, Exchange: m.Exchange, RoutingKey: m.RoutingKey,
		}
		c.Out = deliver.Append(c.Out, ch.number)
	}
	ch.sendContent(e)
	ch.window.Sent(c.Conn, e)
}

func (ch *channel) sendContent(e *command.Effect) {
	c := ch.conn
	m := c.Deliverable(message.AMQP091, e)
	c.Out = codec091.AppendContentBy(c.AppendZeroCopy, c.Out, ch.number, Delivered(m, e), m.Data[m.Split:], c.frameMax)
}

// Delivered returns the properties that a consumer sees of m, which is e's message
// in the 0-9-1 format: the publisher's own bytes, unless the broker has something to add.
func Delivered(m *message.Message, e *command.Effect) (properties []byte) {
	properties = m.Data[:m.Split]
	if showsCount(e) || len(m.Deaths()) > 0 || len(m.Annotations()) > 0 {
		return annotate(properties, m, e)
	}
	return properties
}

func showsCount(e *command.Effect) bool { return e.Counted && e.Failures > 0 }

// annotate lays what the broker knows of a delivery over its properties.
func annotate(properties []byte, m *message.Message, e *command.Effect) []byte {
	var p codec091.Properties
	if p.Parse(properties) != nil {
		return properties
	}
	var headers message.Table
	if deaths := m.Deaths(); len(deaths) > 0 {
		headers = deathHeaders(deaths, p.Headers)
		p.Flags &^= codec091.HasExpiration
	}
	for _, f := range m.Annotations() {
		headers = headers.With(f.Name, f.Value)
	}
	if showsCount(e) {
		headers = headers.With("x-delivery-count", int64(e.Failures))
	}
	p.Headers = p.Headers.Edit(nil, headers)
	p.Flags |= codec091.HasHeaders
	return p.Append(nil)
}

// deathHeaders describes a history. A message that was republished with the
// headers of its first death keeps those.
func deathHeaders(deaths []message.Death, published codec091.RawTable) message.Table {
	headers := message.Table{{Name: codec091.DeathHeader, Value: codec091.EncodeDeaths(deaths)}}
	describe := func(prefix, exchange string, d *message.Death) {
		headers = append(headers,
			message.Field{Name: prefix + "exchange", Value: exchange},
			message.Field{Name: prefix + "queue", Value: d.Queue},
			message.Field{Name: prefix + "reason", Value: d.Reason})
	}
	if _, ok := published.Get("x-first-death-reason"); !ok {
		first := message.FirstDeath(deaths)
		describe("x-first-death-", first.Exchange, first)
	}
	describe("x-last-death-", deaths[0].LastExchange, &deaths[0])
	return headers
}
