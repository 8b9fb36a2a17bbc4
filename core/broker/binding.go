package broker

import (
	"cmp"

	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/exchange"
	"github.com/tandemq/tandemq/core/level"
	"github.com/tandemq/tandemq/core/ordered"
	"github.com/tandemq/tandemq/core/store"
)

// A destination is the part of a queue or an exchange that bindings lead to.
type destination struct {
	object
	queue    *queueState // or else
	exchange *exchangeState
	durable  bool
	// declaredAt is the level at which its arguments are read.
	declaredAt level.Level
	inbound    ordered.Map[*binding] // by id
	visit      uint64                // the last routing that reached it
	seen       *watch                // nil until a client uses it
}

func (d *destination) feedsOthersThan(ch *channel) bool {
	if d.queue == nil || d.inbound.Len() == 0 {
		return false
	}
	for c := range d.queue.consumers.All() {
		if c.channel != ch {
			return true
		}
	}
	return false
}

type binding struct {
	exchange.Binding[*destination]
	source *exchangeState
}

// A bindingKey tells one exchange's bindings apart.
type bindingKey struct {
	to        *destination
	key, args string
}

func (b *binding) key() bindingKey {
	k := bindingKey{to: b.To, key: b.Key}
	if len(b.Args) > 0 {
		sorted := b.Args.Sorted()
		k.args = string(codec.Encode(func(w *codec.Walker) { w.Table(&sorted) }))
	}
	return k
}

func (b *binding) durable() bool { return b.source.durable && b.To.durable }

func (b *binding) walk(w *codec.Walker, source, to *uint64) {
	codec.Uint(w, source)
	codec.Uint(w, to)
	w.String(&b.Key)
	w.Table(&b.Args)
}

func (m *Machine) bind(ch *channel, c *command.Bind) *command.Error {
	if c.Only && !c.ToExchange { // it ends a subscription's attach
		return m.undeclare(ch, c.On, c.Destination, m.changeBinding(ch, c))
	}
	return m.changeBinding(ch, c)
}

func (m *Machine) changeBinding(ch *channel, c *command.Bind) *command.Error {
	if c.Source == "" || c.ToExchange && c.Destination == "" {
		return notOnDefaultExchange()
	}
	m.env.Charge(stepsPerObject)
	b, err := ch.resolveBinding(c)
	switch {
	case err != nil && c.Remove && err.Code == command.NotFound:
	case err != nil:
		return err
	case c.Remove:
		if existing := b.source.outbound[b.key()]; existing != nil {
			m.unbind(existing)
			m.deleteUnused([]*exchangeState{b.source})
		}
	case b.source.outbound[b.key()] == nil:
		if c.Only && b.To.feedsOthersThan(ch) {
			return command.Refuse(command.ResourceLocked, "the subscription in %s is in use with another exchange or key", b.To.queue)
		}
		if err := b.source.router.Check(b.Key, b.Args); err != nil {
			return command.Refuse(command.PreconditionFailed, "%v", err)
		}
		b.ID = m.env.NewID()
		m.insertBinding(b)
		store.Keep(m.env.Store, b.durable(), store.Binding.Key(b.ID), func(w *codec.Walker) { b.walk(w, &b.source.id, &b.To.id) })
	}
	if !c.Remove {
		m.seeSubscriber(ch, b)
	}
	if c.Only && !c.Remove {
		keep := b.source.outbound[b.key()]
		sources, done := m.unbindAll(b.To, keep)
		m.deleteUnused(sources)
		if !done {
			return errWait
		}
	}
	m.reply(ch, c.On, command.Reply{})
	return nil
}

func (ch *channel) resolveBinding(c *command.Bind) (*binding, *command.Error) {
	mayWrite := ch.conn.mayUseQueue
	if c.ToExchange {
		mayWrite = ch.conn.mayUseExchange
	}
	source, missing := ch.conn.vhost.exchange(c.Source)
	if err := cmp.Or(mayWrite(access.Write, c.Destination), ch.conn.mayUseExchange(access.Read, c.Source), missing); err != nil {
		return nil, err
	}
	if err := ch.conn.mayUseKeys(access.Read, source, c.Key); err != nil {
		return nil, err
	}
	b := &binding{source: source}
	b.Key, b.Args = c.Key, c.Args
	if c.ToExchange {
		x, err := ch.conn.vhost.exchange(c.Destination)
		if err != nil {
			return nil, err
		}
		b.To = &x.destination
		return b, nil
	}
	q, err := ch.conn.vhost.queue(c.Destination)
	if err != nil {
		return nil, err
	}
	b.To = &q.destination
	if !c.Remove || source.outbound[b.key()] != nil {
		_, err = ch.queue(c.Destination) // it may be locked
	}
	return b, err
}

func (m *Machine) insertBinding(b *binding) {
	m.index.addBinding(b)
	if b.source.outbound == nil {
		b.source.outbound = map[bindingKey]*binding{}
	}
	b.source.outbound[b.key()] = b
	b.To.inbound.Put(ordered.ID(b.ID), b)
	b.source.router.Add(&b.Binding)
	b.To.seen.bound(b)
}

func (m *Machine) unbind(b *binding) {
	m.env.Charge(stepsPerObject)
	m.index.removeBinding(b)
	delete(b.source.outbound, b.key())
	if len(b.source.outbound) == 0 {
		b.source.outbound = nil
	}
	b.To.inbound.Delete(ordered.ID(b.ID))
	b.source.router.Remove(&b.Binding)
	b.To.seen.unbound(b)
	store.Forget(m.env.Store, b.durable(), store.Binding.Key(b.ID))
}

// unbindAll removes the bindings to d but one, which may be nil, while steps last.
// It returns their sources.
func (m *Machine) unbindAll(d *destination, keep *binding) (sources []*exchangeState, done bool) {
	for b := range d.inbound.All() {
		if m.env.Spent() {
			return sources, false
		}
		if b != keep {
			m.unbind(b)
			sources = append(sources, b.source)
		}
	}
	return sources, true
}
