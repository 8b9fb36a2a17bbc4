package broker

import (
	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/command"
)

func (m *Machine) describe(ch *channel, c *command.Describe) *command.Error {
	r := command.Reply{Name: c.Name, Queue: &command.QueueDescription{}}
	if rights := ch.conn.rights; !rights.Allows(access.Read, c.Name) && !rights.Allows(access.Write, c.Name) {
		if err := ch.conn.mayUseQueue(access.Configure, c.Name); err != nil {
			return err
		}
	}
	var to *destination
	if c.IsExchange {
		x, err := ch.conn.vhost.exchange(c.Name)
		if err != nil {
			return err
		}
		to = &x.destination
	} else {
		q, err := ch.conn.vhost.queue(c.Name)
		if err != nil {
			return err
		}
		if q.held() {
			return errWait
		}
		d := &q.declared
		to, r.Messages, r.Consumers = &q.destination, q.Ready(), uint64(q.consumers.Len())
		*r.Queue = command.QueueDescription{Type: q.Type.String(), Durable: d.Durable, Exclusive: d.Exclusive, AutoDelete: d.AutoDelete, Args: d.Args}
	}
	if c.Bindings {
		m.env.Charge(to.inbound.Len() / 4)
		for b := range to.inbound.All() {
			if b.Key == c.Key && b.source.declared.Name == c.Source && !b.source.gone {
				r.Queue.Bindings = append(r.Queue.Bindings, b.Args)
			}
		}
	}
	m.reply(ch, c.On, r)
	return nil
}
