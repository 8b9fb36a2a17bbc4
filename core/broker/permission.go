package broker

import (
	"cmp"

	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/queue"
)

// Every command that reaches a queue or an exchange is checked here, whichever
// protocol it came by, and in one order with the changes to permissions.

// defaultExchangeName stands for the default exchange in permissions.
const defaultExchangeName = "amq.default"

// rightsOf returns nil if the client may not enter its virtual host.
func (m *Machine) rightsOf(o *command.OpenConnection) *access.Rights {
	switch {
	case o.Trusted:
		return m.allRights
	case o.Token == nil:
		return m.catalog.Rights(o.User, o.VHost)
	case len(o.Token.Scopes) == 0:
		return nil
	}
	m.env.Charge(access.TokenSteps(o.Token.Scopes))
	return access.OfToken(o.Token.Scopes)
}

func allRights() *access.Rights {
	rights, _ := access.OfUser("", access.Permission{Configure: ".*", Write: ".*", Read: ".*"}, nil)
	return rights
}

func vhostRefused(o *command.OpenConnection) *command.Error {
	return command.Refuse(command.NotAllowed, "access to vhost '%s' refused for user '%s'", o.VHost, o.User)
}

// enforceRights follows a change to a connection's permissions or token.
func (m *Machine) enforceRights(c *connection) {
	rights := m.rightsOf(&c.opened)
	if rights == nil {
		m.evict(c, vhostRefused(&c.opened))
		return
	}
	c.rights = rights
	for _, ch := range inOrder(c.channels) {
		ch.mayPublishTo = nil
		m.env.Charge(1 + 2*len(ch.consumers))
		for _, consumer := range inOrder(ch.consumers) {
			if err := c.mayConsume(consumer.queue, &consumer.spec); err != nil && !ch.gone {
				m.fail(ch, command.On{}, err)
			}
		}
	}
}

func (c *connection) may(a access.Action, kind, name string) *command.Error {
	if c.rights.Allows(a, name) {
		return nil
	}
	return command.Refuse(command.AccessRefused, "%s access to %s refused for user '%s'", a, c.vhost.describe(kind, name), c.opened.User)
}

// mayUseQueue lets anyone have a direct reply-to address, which only its own channel can read.
func (c *connection) mayUseQueue(a access.Action, name string) *command.Error {
	if isReplyAddress(name) && a != access.Write {
		return nil
	}
	return c.may(a, "queue", name)
}

// mayConsume takes a subscription for what its client sees: a reader of the exchange.
func (c *connection) mayConsume(q *queueState, spec *command.Consume) *command.Error {
	err := c.mayUseQueue(access.Read, spec.Queue)
	if spec.Discard {
		for b := range q.inbound.All() {
			err = cmp.Or(err, c.mayUseExchange(access.Read, b.source.declared.Name), c.mayUseKeys(access.Read, b.source, b.Key))
		}
	}
	return err
}

// mayDeadLetter treats a dead-letter exchange as one that the queue's readers publish to.
func (c *connection) mayDeadLetter(from string, s *queue.Settings) *command.Error {
	if !s.DeadLetters {
		return nil
	}
	err := cmp.Or(c.mayUseQueue(access.Read, from), c.mayUseExchange(access.Write, s.DeadLetterExchange))
	if x := c.vhost.exchanges[s.DeadLetterExchange]; x != nil && s.HasDeadLetterKey {
		err = cmp.Or(err, c.mayUseKeys(access.Write, x, s.DeadLetterKey))
	}
	return err
}

func (c *connection) mayUseExchange(a access.Action, name string) *command.Error {
	return c.may(a, "exchange", cmp.Or(name, defaultExchangeName))
}

func (c *connection) mayUseKeys(a access.Action, x *exchangeState, keys ...string) *command.Error {
	for _, key := range keys {
		if x.isTopic && !c.rights.AllowsKey(a, x.declared.Name, key) {
			return command.Refuse(command.AccessRefused, "%s access to topic '%s' in %s refused for user '%s'", a, key, x, c.opened.User)
		}
	}
	return nil
}

// exchangeToPublish returns an exchange that the channel may publish to.
func (ch *channel) exchangeToPublish(name string) (*exchangeState, *command.Error) {
	if x := ch.mayPublishTo; x != nil && x.declared.Name == name && !x.gone {
		return x, nil
	}
	if err := ch.conn.mayUseExchange(access.Write, name); err != nil {
		return nil, err
	}
	x, err := ch.conn.vhost.exchange(name)
	if err != nil {
		return nil, err
	}
	if x.declared.Internal {
		return nil, command.Refuse(command.AccessRefused, "cannot publish to internal %s", x)
	}
	ch.mayPublishTo, ch.checksKeys = x, x.isTopic && ch.conn.rights.LimitsKeys(name)
	return x, nil
}

// exchangeOf returns a message's exchange, if the channel may publish it with all its keys.
func (ch *channel) exchangeOf(msg *message.Message) (*exchangeState, *command.Error) {
	x, err := ch.exchangeToPublish(msg.Exchange)
	if err != nil || !ch.checksKeys {
		return x, err
	}
	err = ch.conn.mayUseKeys(access.Write, x, msg.RoutingKey)
	if extra := msg.Extra; extra != nil {
		err = cmp.Or(err, ch.conn.mayUseKeys(access.Write, x, extra.CC...), ch.conn.mayUseKeys(access.Write, x, extra.BCC...))
	}
	return x, err
}

// queueFor returns a queue on which the channel may take an action.
func (ch *channel) queueFor(a access.Action, name string) (*queueState, *command.Error) {
	if err := ch.conn.mayUseQueue(a, name); err != nil {
		return nil, err
	}
	return ch.queue(name)
}

func (m *Machine) renewToken(id command.ConnID, c *command.RenewToken) {
	if conn := m.connection(id); conn != nil && conn.opened.Token != nil {
		conn.opened.Token = &c.Token
		m.changed(conn, false)
		m.schedule(&conn.timer, conn)
		m.enforceRights(conn)
	}
}

func (c *connection) deadline() message.Millis {
	if c.opened.Token == nil {
		return message.Never
	}
	return c.opened.Token.Expires
}

func (c *connection) expire(m *Machine) {
	m.evict(c, command.Refuse(command.Forced, "credential expired"))
}
