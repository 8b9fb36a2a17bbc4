package broker

import (
	"fmt"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/exchange"
	"github.com/tandemq/tandemq/core/store"
)

// DefaultVHost is the virtual host that a new broker has.
const DefaultVHost = "/"

const reservedPrefix = "amq."

// A vhost is a namespace of exchanges and queues. Nothing crosses between two.
type vhost struct {
	object
	name      string
	exchanges map[string]*exchangeState
	queues    map[string]*queueState
	// unnamed is the default exchange. It has no record and no bindings.
	unnamed *exchangeState
	links   map[linkName]*channel
	// nobody is the connection of the suspended links. Its effects go nowhere.
	nobody *connection
}

func (v *vhost) walk(w *codec.Walker) { w.String(&v.name) }

func (m *Machine) insertVHost(v *vhost) {
	v.exchanges, v.queues = map[string]*exchangeState{}, map[string]*queueState{}
	v.unnamed = &exchangeState{vhost: v}
	v.links, v.nobody = map[linkName]*channel{}, &connection{vhost: v}
	m.vhosts[v.name] = v
}

func (m *Machine) addVHost(name string) {
	v := &vhost{object: object{id: m.env.NewID()}, name: name}
	m.insertVHost(v)
	store.Keep(m.env.Store, true, store.VHost.Key(v.id), v.walk)
	for _, d := range [...]DeclareExchange{
		{Name: "amq.direct", Type: exchange.Direct},
		{Name: "amq.fanout", Type: exchange.Fanout},
		{Name: "amq.topic", Type: exchange.Topic},
		{Name: "amq.headers", Type: exchange.Headers},
		{Name: "amq.match", Type: exchange.Headers},
		{Name: "amq.rabbitmq.trace", Type: exchange.Topic, Internal: true},
	} {
		d.Durable = true
		x, _ := newExchange(v, d)
		m.addExchange(x)
	}
}

// describe names a resource as RabbitMQ's errors do.
func (v *vhost) describe(kind, name string) string {
	return fmt.Sprintf("%s '%s' in vhost '%s'", kind, name, v.name)
}

func (v *vhost) exchange(name string) (*exchangeState, *Error) {
	if name == "" {
		return v.unnamed, nil
	}
	if x := v.exchanges[name]; x != nil {
		return x, nil
	}
	return nil, refuse(NotFound, "no %s", v.describe("exchange", name))
}

func (v *vhost) queue(name string) (*queueState, *Error) {
	if q := v.queues[name]; q != nil {
		return q, nil
	}
	return nil, refuse(NotFound, "no %s", v.describe("queue", name))
}
