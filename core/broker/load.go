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
	tasks        map[uint64][]byte // the Task records that have not found their object yet
	// stale has the keys of a standalone node's records whose subject was transient.
	stale [][]byte
	key   []byte // of the record in hand
}

// Load returns the machine whose state is in s, which may be empty. It reads no
// message. Like every use of the machine, it panics with a store.Failure if the
// store fails or is damaged.
func Load(s store.Store, inspect message.Inspector) *Machine {
	m := newMachine(s, inspect)
	l := &loader{
		Machine: m, vhostsByID: map[uint64]*vhost{}, destinations: map[uint64]*destination{},
		channels: map[uint64]*channel{}, tasks: map[uint64][]byte{},
	}
	store.Read(s.Durable(), store.Machine.Key(), m.walk)
	m.env.LoadSweeps()
	m.catalog.Load()
	store.Each(s, store.Task, func(key, value []byte) { l.tasks[store.Number(key, 0)] = value })
	l.each(store.Cut, func(id uint64, _ *codec.Walker) { m.cut[command.ConnID(id)] = true })
	for _, entry := range m.catalog.VHosts("") {
		l.vhostsByID[entry.ID()] = m.insertVHost(entry)
		l.loadTask(l.vhostsByID[entry.ID()])
	}
	l.each(store.Exchange, l.loadExchange)
	l.each(store.Queue, l.loadQueue)
	l.each(store.QueueState, func(id uint64, w *codec.Walker) { l.queue(id).walkState(w) })
	l.each(store.Note, func(id uint64, w *codec.Walker) { l.queue(id).LoadNote(w) })
	l.each(store.Binding, l.loadBinding)
	l.each(store.Sightings, l.loadSightings)
	l.each(store.Connection, l.loadConnection)
	l.each(store.Channel, l.loadChannel)
	l.each(store.LinkRemoval, l.loadLinkRemoval)
	m.eachQueue(func(q *queueState) {
		if conn := m.conns[q.ownerConn]; conn != nil {
			conn.owned.Put(q.byID(), q)
		}
		if ch := l.channels[q.ownerChannel]; ch != nil && !q.orphaned {
			q.owner = ch
			ch.temporary.Put(q.byID(), q)
		}
		m.schedule(&q.timer, q)
	})
	for id := range l.tasks {
		l.key = store.Task.Key(id)
		l.require(false, "its object is missing")
	}
	for _, key := range l.stale {
		s.Durable().Delete(key)
	}
	return m
}

// loadTask makes an object a task, if it is one.
func (l *loader) loadTask(t task) {
	o := t.base()
	if value, ok := l.tasks[o.id]; ok {
		delete(l.tasks, o.id)
		store.Decode(store.Task.Key(o.id), value, func(w *codec.Walker) { walkTask(w, t) })
		l.Machine.tasks.Put(taskKey(o), t)
	}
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
	l.loadTask(x)
	if x.gone {
		l.hideExchange(x)
	}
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
	l.loadTask(q)
	if q.gone {
		l.hideQueue(q)
	}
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
	l.loadTask(c)
	l.require(c.rights != nil || c.gone, "its user may not enter its virtual host")
	l.insertConnection(c)
}
