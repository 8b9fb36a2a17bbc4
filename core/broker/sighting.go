package broker

import (
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/sighting"
	"github.com/tandemq/tandemq/core/store"
)

// A watch is the sightings at a queue or an exchange, and has its id. The default
// exchange's has the virtual host's id, and also holds the logins and all conversions.
//
// A replica stores each change. A standalone node stores only the urgent ones
// at once, since an answer waits for them, and the rest when it stops.
type watch struct {
	object
	sighting.Set
	durable bool
	behind  bool // the store lacks a change
	// subscriptions is nil until a consumer leaves a private queue that has many bindings.
	subscriptions subscriptions
}

func (w *watch) save(s store.Store) {
	store.Keep(s, w.durable, store.Sightings.Key(w.id), w.Walk)
	w.behind = false
}

func (d *destination) watch() *watch {
	if d.seen == nil {
		d.seen = &watch{object: object{id: d.id}, durable: d.durable}
	}
	return d.seen
}

func (v *vhost) watch() *watch {
	if v.unnamed.seen == nil {
		v.unnamed.seen = &watch{object: object{id: v.id}, durable: true}
	}
	return v.unnamed.seen
}

func (x *exchangeState) watch() *watch {
	if x.seen == nil && x == x.vhost.unnamed {
		return x.vhost.watch()
	}
	return x.destination.watch()
}

func (m *Machine) unwatch(d *destination) {
	if w := d.seen; w != nil {
		w.gone = true
		store.Forget(m.env.Store, w.durable, store.Sightings.Key(w.id))
	}
}

func (l *loader) loadSightings(id uint64, w *codec.Walker) {
	if v := l.vhostsByID[id]; v != nil {
		v.watch().Walk(w)
		return
	}
	l.destination(id).watch().Walk(w)
}

func (m *Machine) noted(w *watch, urgent bool) {
	w.behind = true
	m.changed(w, urgent && w.durable)
}

func (ch *channel) identity() *sighting.Client {
	if ch.client == nil {
		o := &ch.conn.opened
		inProcess, _ := o.Transport.Get(command.InProcess)
		ch.client = sighting.Identify(o.Protocol, o.User, o.Peer, o.Client, inProcess == true)
	}
	return ch.client
}

func (m *Machine) see(w *watch, ch *channel, role sighting.Role) *sighting.Sighting {
	s, urgent := w.See(ch.identity(), role, uint64(ch.conn.id), m.env.Now)
	m.noted(w, urgent)
	return s
}

// seeVia keeps the route of a 0-9-1 client, to tell it its address.
func (m *Machine) seeVia(w *watch, ch *channel, role sighting.Role, exchange, key string) {
	s := w.Find(ch.identity(), role)
	if s == nil || s.Last != m.env.Now || s.Conn != uint64(ch.conn.id) {
		s = m.see(w, ch, role)
	}
	if s.Protocol == message.AMQP091 && s.Route.Add(exchange, key) {
		m.noted(w, false)
	}
}

// seePublish follows the planning of a client's publish.
func (m *Machine) seePublish(ch *channel, c *command.Publish) {
	if c.Insert { // it came by no exchange, and its Target was seen
		return
	}
	exchange, key := c.Message.Exchange, c.Message.RoutingKey
	for _, x := range m.route.exchanges {
		m.seeVia(x.watch(), ch, sighting.Publisher, exchange, key)
	}
	for _, q := range m.route.queues {
		m.seeVia(q.watch(), ch, sighting.Publisher, exchange, key)
	}
}

// seeChannel follows a channel's opening or closing.
func (m *Machine) seeChannel(ch *channel) {
	if ch.conn.opened.Protocol != 0 {
		m.see(ch.conn.vhost.watch(), ch, sighting.Login)
	}
}

func (m *Machine) seeConsumerStart(c *consumer) {
	ch, q := c.channel, c.queue
	if isReplyAddress(q.declared.Name) {
		m.see(q.vhost.watch(), ch, sighting.Requester)
		return
	}
	m.noted(q.watch(), m.see(q.watch(), ch, sighting.Consumer).Hold())
}

func (m *Machine) seeConsumerEnd(c *consumer) {
	ch, q := c.channel, c.queue
	if isReplyAddress(q.declared.Name) {
		m.see(q.vhost.watch(), ch, sighting.Requester)
		return
	}
	m.noted(q.watch(), m.see(q.watch(), ch, sighting.Consumer).Release())
	m.seeSubscriptions(c)
}

func (m *Machine) seeSubscriptions(c *consumer) {
	q := c.queue
	switch {
	case !q.private():
	case q.inbound.Len() <= fewBindings:
		for b := range q.inbound.All() {
			m.seeSubscriber(c.channel, b)
		}
	default:
		keepsKeys := c.channel.identity().Protocol == message.AMQP091
		for _, s := range q.subscriptions() {
			m.env.Charge(1)
			oldest, _ := s.bindings.Min()
			m.seeSubscription(c.channel, oldest, s.withArgs > 0 || keepsKeys && s.keys.Len() > 1)
		}
	}
}

// private reports whether the queue is one client's own, and leaves with it.
func (q *queueState) private() bool {
	d := &q.declared
	return d.Exclusive || d.Temporary || d.Generated && d.AutoDelete
}

// seeSubscriber has an exchange remember a client whose queue will not.
func (m *Machine) seeSubscriber(ch *channel, b *binding) {
	if q := b.To.queue; q != nil && q.private() {
		m.seeSubscription(ch, b, len(b.Args) > 0) // no address says as much as arguments
	}
}

func (m *Machine) seeSubscription(ch *channel, b *binding, keyVaries bool) {
	w := b.source.watch()
	m.seeVia(w, ch, sighting.Subscriber, b.source.declared.Name, b.Key)
	if s := w.Find(ch.identity(), sighting.Subscriber); keyVaries && !s.Route.KeyVaries {
		s.Route.KeyVaries = true
		m.noted(w, false)
	}
}

// closeWatches takes the time of a restart, or 0 for a clean stop.
func (m *Machine) closeWatches(restart message.Millis) {
	end := func(w *watch) {
		if w != nil && (w.Close(restart) || w.behind) {
			m.noted(w, true)
		}
	}
	for _, v := range m.vhosts {
		end(v.unnamed.seen)
		for _, x := range v.exchanges {
			end(x.seen)
		}
		for _, q := range v.queues {
			end(q.seen)
		}
	}
}

func (m *Machine) countConversions(id command.ConnID, c *command.Converted) {
	conn := m.connection(id)
	if conn == nil {
		return
	}
	for i := range c.Tallies {
		t, v := &c.Tallies[i], conn.vhost
		add := func(w *watch) {
			m.env.Charge(1 + len(t.Changes))
			w.Converted.Add(&t.Conversions)
			m.noted(w, false)
		}
		add(v.watch())
		if q := v.queues[t.Queue]; q != nil {
			add(q.watch())
		}
		if x := v.exchanges[t.Exchange]; x != nil {
			add(x.watch())
		}
	}
}
