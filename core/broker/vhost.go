package broker

import (
	"fmt"

	"github.com/tandemq/tandemq/core/catalog"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/exchange"
	"github.com/tandemq/tandemq/core/ordered"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/core/shrink"
)

const reservedPrefix = "amq."

// A vhost is a namespace of exchanges and queues. Nothing crosses between two.
type vhost struct {
	object
	*catalog.VHost
	exchanges map[string]*exchangeState
	queues    map[string]*queueState
	// These have the same by id, and its clients, for tasks to go through.
	exchangesByID ordered.Map[*exchangeState]
	queuesByID    ordered.Map[*queueState]
	linksByID     ordered.Map[*channel]
	conns         ordered.Map[*connection]
	// These are gone, and tasks are still taking them apart.
	leavingExchanges map[string]*exchangeState
	leavingQueues    map[string]*queueState
	reapplying       *reapplication // nil unless a task is applying a change of policies
	// unnamed is the default exchange. It has no record and no bindings.
	unnamed *exchangeState
	links   shrink.Map[linkName, *channel]
	// nobody is the connection of the suspended links. Its effects go nowhere.
	nobody *connection

	traffic     report.Traffic
	connections int
	otherQueues int // those that a rehearsal counts but does not have
}

func (m *Machine) vhost(name string) (*vhost, *command.Error) {
	if v := m.vhosts[name]; v != nil {
		return v, nil
	}
	return nil, catalog.NoVHost(name)
}

func (m *Machine) putVHost(c *command.PutVHost) (command.Reply, *command.Error) {
	if v := m.vhosts[c.Name]; v != nil && v.gone {
		return command.Reply{}, errWait
	}
	added, err := m.catalog.PutVHost(c.VHost)
	if added != nil {
		m.addVHost(added)
	}
	return command.Reply{Created: added != nil}, err
}

func (m *Machine) deleteVHost(c *command.DeleteVHost) (command.Reply, *command.Error) {
	v, err := m.vhost(c.Name)
	if err != nil {
		return command.Reply{}, err
	}
	if v.job != 0 {
		return command.Reply{}, errWait
	}
	v.gone = true
	deleted := command.Refuse(command.Forced, "vhost '%s' is deleted", v.Name)
	for conn := range v.conns.All() {
		m.evict(conn, deleted)
	}
	m.run(v)
	return command.Reply{}, nil
}

func (v *vhost) advance(m *Machine) (done bool) {
	if !v.gone {
		return m.reapplyPolicies(v)
	}
	emptied := v.conns.Len() == 0 &&
		forEach(m, &v.linksByID, m.closeChannel) && v.nobody.closing == 0 &&
		forEach(m, &v.queuesByID, m.deleteQueue) &&
		forEach(m, &v.exchangesByID, func(x *exchangeState) { m.deleteExchange(x) })
	if !emptied || len(v.leavingQueues)+len(v.leavingExchanges) > 0 {
		return false
	}
	m.unwatch(&v.unnamed.destination)
	m.index.removeExchange(v.unnamed)
	delete(m.vhosts, v.Name)
	m.catalog.DeleteVHost(v.VHost)
	return true
}

func (v *vhost) walkTask(w *codec.Walker) {
	codec.Optional(w, &v.reapplying, func(r *reapplication) { r.walk(w) })
}

func (*vhost) outlivesRestart() bool { return true }

func (m *Machine) insertVHost(entry *catalog.VHost) *vhost {
	v := &vhost{object: object{id: entry.ID()}, VHost: entry}
	v.exchanges, v.queues = map[string]*exchangeState{}, map[string]*queueState{}
	v.unnamed = &exchangeState{vhost: v, declared: command.DeclareExchange{Type: exchange.Direct, Durable: true}}
	v.nobody = &connection{vhost: v, rights: m.allRights}
	m.vhosts[v.Name] = v
	m.index.addExchange(v.unnamed)
	return v
}

// addVHost gives a virtual host that is new in the catalog its built-in exchanges.
func (m *Machine) addVHost(entry *catalog.VHost) {
	v := m.insertVHost(entry)
	for _, d := range [...]command.DeclareExchange{
		{Name: "amq.direct", Type: exchange.Direct},
		{Name: "amq.fanout", Type: exchange.Fanout},
		{Name: "amq.topic", Type: exchange.Topic},
		{Name: "amq.headers", Type: exchange.Headers},
		{Name: "amq.match", Type: exchange.Headers},
		{Name: "amq.rabbitmq.trace", Type: exchange.Topic, Internal: true},
	} {
		d.Durable = true
		x, _ := newExchange(v, d, m.level)
		m.addExchange(x)
	}
}

// describe names a resource as RabbitMQ's errors do.
func (v *vhost) describe(kind, name string) string {
	return fmt.Sprintf("%s '%s' in vhost '%s'", kind, name, v.Name)
}

func (v *vhost) exchange(name string) (*exchangeState, *command.Error) {
	if name == "" {
		return v.unnamed, nil
	}
	if x := v.exchanges[name]; x != nil {
		return x, nil
	}
	return nil, command.Refuse(command.NotFound, "no %s", v.describe("exchange", name))
}

func (v *vhost) queue(name string) (*queueState, *command.Error) {
	if q := v.queues[name]; q != nil {
		return q, nil
	}
	return nil, command.Refuse(command.NotFound, "no %s", v.describe("queue", name))
}
