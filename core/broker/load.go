package broker

import (
	"fmt"

	"github.com/tandemq/tandemq/core/argument"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/core/store"
)

// A loader finds what the records refer to by id.
type loader struct {
	*Machine
	vhostsByID   map[uint64]*vhost
	destinations map[uint64]*destination
	channels     map[uint64]*channel
	key          []byte // of the record in hand
}

// Load returns the machine whose state is in s, which may be empty. It reads no
// message. Like every use of the machine, it panics with a store.Failure if the
// store fails or is damaged.
func Load(s store.Store, inspect message.Inspector) *Machine {
	m := newMachine(s, inspect)
	l := &loader{Machine: m, vhostsByID: map[uint64]*vhost{}, destinations: map[uint64]*destination{}, channels: map[uint64]*channel{}}
	store.Read(s.Durable(), store.Machine.Key(), m.walk)
	m.env.LoadSweeps()
	m.catalog.Load()
	for _, entry := range m.catalog.VHosts("") {
		l.vhostsByID[entry.ID()] = m.insertVHost(entry)
	}
	l.each(store.Exchange, l.loadExchange)
	l.each(store.Queue, l.loadQueue)
	l.each(store.QueueState, func(id uint64, w *codec.Walker) { l.queue(id).walkState(w) })
	l.each(store.Note, func(id uint64, w *codec.Walker) { l.queue(id).LoadNote(w) })
	l.each(store.Binding, l.loadBinding)
	l.each(store.Sightings, l.loadSightings)
	l.each(store.Connection, l.loadConnection)
	l.each(store.Channel, l.loadChannel)
	m.eachQueue(func(q *queueState) {
		if conn := m.conns[q.ownerConn]; conn != nil {
			conn.owned[q.id] = q
		}
		if ch := l.channels[q.ownerChannel]; ch != nil && !q.orphaned {
			ch.temporary = append(ch.temporary, q)
		}
		m.schedule(&q.timer, q)
	})
	return m
}

func (l *loader) each(k store.Kind, load func(id uint64, w *codec.Walker)) {
	store.Each(l.env.Store, k, func(key, value []byte) {
		l.key = key
		store.Decode(key, value, func(w *codec.Walker) { load(store.Number(key, 0), w) })
	})
}

func (l *loader) require(ok bool, problem any) {
	if !ok {
		panic(store.Failure{Err: fmt.Errorf("record %q: %v", l.key, problem)})
	}
}

func (l *loader) vhost(name string) *vhost {
	l.require(l.vhosts[name] != nil, "its virtual host is missing")
	return l.vhosts[name]
}

func (l *loader) destination(id uint64) *destination {
	l.require(l.destinations[id] != nil, "its queue or exchange is missing")
	return l.destinations[id]
}

func (l *loader) queue(id uint64) *queueState { return l.destination(id).queue }

func (l *loader) loadExchange(id uint64, w *codec.Walker) {
	var (
		vhost    string
		declared command.DeclareExchange
	)
	walkDeclaration(w, &vhost, &declared)
	x := blankExchange(l.vhost(vhost), declared)
	l.insertExchange(x, id)
	x.walkState(w)
	err := x.readArguments()
	l.require(err == nil, err)
	l.schedule(&x.timer, x)
	l.destinations[id] = &x.destination
}

func (l *loader) loadQueue(id uint64, w *codec.Walker) {
	q := new(queueState)
	var vhost string
	q.walkDeclaration(w, &vhost)
	q.id, q.vhost = id, l.vhost(vhost)
	r := argument.Reader{Args: q.arguments()}
	l.insertQueue(q, queue.ReadSettings(&r).Type)
	l.require(r.Err == nil, r.Err)
	l.destinations[id] = &q.destination
}

func (l *loader) loadBinding(id uint64, w *codec.Walker) {
	b := new(binding)
	var source, to uint64
	b.walk(w, &source, &to)
	b.ID, b.source, b.To = id, l.destination(source).exchange, l.destination(to)
	l.insertBinding(b)
}

func (l *loader) loadConnection(id uint64, w *codec.Walker) {
	c := &connection{id: command.ConnID(id)}
	c.walk(w)
	l.vhost(c.opened.VHost)
	if !l.replicated {
		c.staged = nil // they may name channels that are gone, and would be rolled back anyway
	}
	c.rights = l.rightsOf(&c.opened)
	l.require(c.rights != nil, "its user may not enter its virtual host")
	l.insertConnection(c)
}

// loadChannel allows for what a standalone node's durable link finds gone:
// transient queues and transient messages.
func (l *loader) loadChannel(id uint64, w *codec.Walker) {
	ch := &channel{object: object{id: id}}
	var (
		conn   command.ConnID
		target uint64
	)
	ch.walk(w, &conn, &target)
	l.channels[id] = ch
	if conn == 0 {
		l.require(ch.link != nil, "it has neither a connection nor a link")
		ch.conn = l.vhost(ch.link.vhost).nobody
	} else {
		ch.conn = l.conns[conn]
		l.require(ch.conn != nil, "its connection is missing")
		l.insertChannel(ch)
	}
	if ch.link != nil {
		l.register(ch)
	}
	if to := l.destinations[target]; to != nil {
		ch.setTarget(to.queue)
	}
	l.loadDeliveries(ch, w, l.loadConsumers(ch, w))
	l.schedule(&ch.timer, ch)
}

func (l *loader) loadConsumers(ch *channel, w *codec.Walker) map[queue.Taker]*consumer {
	consumers := map[queue.Taker]*consumer{}
	for range w.Len(0) {
		c := &consumer{channel: ch}
		c.walk(w)
		c.queue = ch.conn.vhost.queues[c.spec.Queue]
		if c.queue == nil {
			l.require(!l.replicated, "a consumer's queue is missing")
			continue
		}
		err := c.configure(l.Machine)
		l.require(err == nil, err)
		l.insertConsumer(c)
		consumers[queue.Taker(c.id)] = c
	}
	return consumers
}

func (l *loader) loadDeliveries(ch *channel, w *codec.Walker, consumers map[queue.Taker]*consumer) {
	for range w.Len(0) {
		var d delivery
		d.walk(w)
		if !l.replicated && !d.held.Durable() {
			continue
		}
		if from := l.destinations[d.queueID]; from != nil && !d.browsed {
			d.queue = from.queue
			d.queue.Own(d.held, d.taker)
		}
		d.consumer, d.staged = consumers[d.taker], d.staged && l.replicated
		ch.hold(d)
	}
}
