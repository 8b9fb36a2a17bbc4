package broker

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/argument"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/exchange"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/policy"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/core/store"
)

// DefaultVHost is the virtual host that a new broker has.
const DefaultVHost = "/"

const reservedPrefix = "amq."

// A vhost is a namespace of exchanges and queues. Nothing crosses between two.
type vhost struct {
	object
	command.VHost
	limits    Limits
	policies  policy.Set
	exchanges map[string]*exchangeState
	queues    map[string]*queueState
	// unnamed is the default exchange. It has no record and no bindings.
	unnamed *exchangeState
	links   map[linkName]*channel
	// nobody is the connection of the suspended links. Its effects go nowhere.
	nobody *connection

	traffic     Traffic
	connections int
	otherQueues int // those that a rehearsal counts but does not have
}

func (v *vhost) walk(w *codec.Walker) {
	w.Record(func() { v.VHost.Walk(w) })
	v.limits.walk(w)
	codec.List(w, &v.policies, func(p **policy.Policy) {
		codec.Optional(w, p, func(p *policy.Policy) { w.Record(func() { p.Walk(w) }) })
	})
}

func (v *vhost) save(s store.Store) { store.Keep(s, true, store.VHost.Key(v.id), v.walk) }

func (m *Machine) vhost(name string) (*vhost, *command.Error) {
	if v := m.vhosts[name]; v != nil {
		return v, nil
	}
	return nil, command.Refuse(command.NotFound, "no vhost '%s'", name)
}

func (m *Machine) putVHost(c *command.PutVHost) (command.Reply, *command.Error) {
	r := argument.Reader{Args: message.Table{{Name: queue.TypeArgument, Value: cmp.Or(c.DefaultQueueType, queue.Classic.String())}}}
	if queue.ReadSettings(&r); r.Err != nil {
		return command.Reply{}, command.Refuse(command.PreconditionFailed, "the default queue type of vhost '%s': %s", c.Name, r.Err.Problem)
	}
	if !slices.Contains([]string{"", command.LoginsAllow, command.LoginsWarn, command.LoginsRefuse}, c.AMQP091Logins) {
		return command.Reply{}, command.Refuse(command.PreconditionFailed, "amqp091_logins of vhost '%s' is '%.80s', and must be %s, %s or %s",
			c.Name, c.AMQP091Logins, command.LoginsAllow, command.LoginsWarn, command.LoginsRefuse)
	}
	if err := checkName("vhost", c.Name); err != nil {
		return command.Reply{}, err
	}
	v := m.vhosts[c.Name]
	if v == nil {
		m.addVHost(c.VHost)
	} else {
		v.VHost = c.VHost
		m.changed(v, true)
	}
	return command.Reply{Created: v == nil}, nil
}

func (m *Machine) deleteVHost(c *command.DeleteVHost) (command.Reply, *command.Error) {
	v, err := m.vhost(c.Name)
	if err != nil {
		return command.Reply{}, err
	}
	for _, conn := range inOrder(m.conns) {
		if conn.vhost == v {
			m.evict(conn, command.Refuse(command.Forced, "vhost '%s' is deleted", v.Name))
		}
	}
	for _, ch := range inOrder(v.links) {
		m.closeChannel(ch)
	}
	for _, q := range inOrder(v.queues) {
		m.deleteQueue(q)
	}
	for _, x := range inOrder(v.exchanges) {
		m.deleteExchange(x)
	}
	for _, u := range inOrder(m.users) {
		u.Permissions, _ = replace(u.Permissions, access.Permission{}, true, func(p access.Permission) bool { return p.VHost == v.Name })
		u.Topics, _ = replace(u.Topics, access.TopicPermission{}, true, func(p access.TopicPermission) bool { return p.VHost == v.Name })
		delete(u.rights, v.Name)
		m.changed(u, true)
	}
	m.parameters.list, _ = replace(m.parameters.list, command.Parameter{}, true, func(p command.Parameter) bool { return p.VHost == v.Name })
	m.changed(&m.parameters, true)
	m.unwatch(&v.unnamed.destination)
	v.gone = true
	delete(m.vhosts, v.Name)
	store.Forget(m.env.Store, true, store.VHost.Key(v.id))
	return command.Reply{}, nil
}

func (m *Machine) insertVHost(v *vhost) {
	v.exchanges, v.queues = map[string]*exchangeState{}, map[string]*queueState{}
	v.unnamed = &exchangeState{vhost: v, declared: command.DeclareExchange{Type: exchange.Direct, Durable: true}}
	v.links, v.nobody = map[linkName]*channel{}, &connection{vhost: v, rights: m.allRights}
	m.vhosts[v.Name] = v
}

func (m *Machine) addVHost(settings command.VHost) {
	v := &vhost{object: object{id: m.env.NewID()}, VHost: settings}
	m.insertVHost(v)
	m.changed(v, true)
	for _, d := range [...]command.DeclareExchange{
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
