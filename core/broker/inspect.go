package broker

import (
	"maps"
	"slices"

	"github.com/tandemq/tandemq/core/catalog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/policy"
)

// What the machine shows of itself is a copy, or is never modified. Looking
// changes nothing, so one replica may do it alone.

// A VHostInfo describes a virtual host. It takes no time to make.
type VHostInfo struct {
	command.VHost
	Limits                         catalog.Limits
	Policies                       []policy.Policy
	Queues, Exchanges, Connections int
	Traffic                        Traffic
}

// VHosts returns every virtual host, by name.
func (m *Machine) VHosts() (list []VHostInfo) {
	for _, name := range slices.Sorted(maps.Keys(m.vhosts)) {
		v := m.vhosts[name]
		info := VHostInfo{
			VHost: v.VHost.VHost, Limits: v.Limits, Queues: len(v.queues), Exchanges: len(v.exchanges) + 1,
			Connections: v.connections, Traffic: v.traffic,
		}
		for _, p := range v.Policies {
			info.Policies = append(info.Policies, *p)
		}
		list = append(list, info)
	}
	return list
}

// A QueueInfo describes a queue.
type QueueInfo struct {
	// ID is never reused, so it tells a queue from an earlier one of the same name.
	ID                             uint64
	VHost, Name, Type              string
	Durable, Exclusive, AutoDelete bool
	Args                           message.Table
	Owner                          command.ConnID
	Policies                       policy.Choice
	SingleActive                   bool

	// Unsettled includes the Retrying, which wait out a back-off. Delayed is in no other count.
	Ready, Unsettled, Retrying, Delayed uint64
	ReadyBytes, UnsettledBytes          uint64
	Persistent, PersistentBytes         uint64
	Consumers                           int
	Traffic                             Traffic
}

func (q *queueState) info() QueueInfo {
	d, n := &q.declared, q.Counts()
	return QueueInfo{
		ID: q.id, VHost: q.vhost.Name, Name: d.Name, Type: q.Type.String(), Durable: d.Durable, Exclusive: d.Exclusive,
		AutoDelete: d.AutoDelete, Args: d.Args, Owner: q.ownerConn, Policies: q.policies, SingleActive: q.SingleActive,
		Ready: q.Ready(), Unsettled: q.Len() - q.Ready(), Retrying: n.Waiting, Delayed: q.delayed.Len(),
		ReadyBytes: n.ReadyBytes, UnsettledBytes: n.OutBytes, Persistent: n.Durable, PersistentBytes: n.DurableBytes,
		Consumers: len(q.consumers), Traffic: q.traffic,
	}
}

func (m *Machine) findQueue(vhost, name string) (*queueState, *command.Error) {
	v, err := m.vhost(vhost)
	if err != nil {
		return nil, err
	}
	return v.queue(name)
}

func (m *Machine) findExchange(vhost, name string) (*exchangeState, *command.Error) {
	v, err := m.vhost(vhost)
	if err != nil {
		return nil, err
	}
	return v.exchange(name)
}

// Queue describes one queue.
func (m *Machine) Queue(vhost, name string) (QueueInfo, bool) {
	q, err := m.findQueue(vhost, name)
	if err != nil {
		return QueueInfo{}, false
	}
	return q.info(), true
}

// eachVHost visits the one named, or all if the name is empty.
func (m *Machine) eachVHost(name string, visit func(*vhost)) {
	for _, v := range m.vhosts {
		if name == "" || v.Name == name {
			visit(v)
		}
	}
}

// EachQueue visits a virtual host's queues, or all if it is empty, in no order.
// Direct reply-to addresses are left out.
func (m *Machine) EachQueue(in string, visit func(QueueInfo)) {
	m.eachVHost(in, func(v *vhost) {
		for name, q := range v.queues {
			if !isReplyAddress(name) {
				visit(q.info())
			}
		}
	})
}

// QueueNames is like EachQueue for one virtual host, and much quicker.
func (m *Machine) QueueNames(in string) []string {
	if v := m.vhosts[in]; v != nil {
		return slices.DeleteFunc(slices.AppendSeq(make([]string, 0, len(v.queues)), maps.Keys(v.queues)), isReplyAddress)
	}
	return nil
}

// An ExchangeInfo describes an exchange.
type ExchangeInfo struct {
	ID                            uint64
	VHost, Name, Type             string
	Durable, AutoDelete, Internal bool
	Args                          message.Table
	Policies                      policy.Choice
	Bindings                      int
	Delayed                       uint64
	Traffic                       Traffic
}

func (x *exchangeState) info() ExchangeInfo {
	d := &x.declared
	info := ExchangeInfo{
		ID: x.id, VHost: x.vhost.Name, Name: d.Name, Type: d.Type, Durable: d.Durable, AutoDelete: d.AutoDelete,
		Internal: d.Internal, Args: d.Args, Bindings: len(x.outbound), Traffic: x.traffic,
	}
	if x.router != nil {
		info.Policies = x.vhost.Policies.ForExchange(d.Name)
	}
	if x.delayed != nil {
		info.Delayed = x.delayed.Len()
	}
	return info
}

// Exchange describes one exchange. The default one has the empty name.
func (m *Machine) Exchange(vhost, name string) (ExchangeInfo, bool) {
	x, err := m.findExchange(vhost, name)
	if err != nil {
		return ExchangeInfo{}, false
	}
	return x.info(), true
}

// EachExchange visits a virtual host's exchanges, or all if it is empty, in no order.
func (m *Machine) EachExchange(in string, visit func(ExchangeInfo)) {
	m.eachVHost(in, func(v *vhost) {
		visit(v.unnamed.info())
		for _, x := range v.exchanges {
			visit(x.info())
		}
	})
}

// A BindingInfo describes a binding. Those of the default exchange are not listed.
type BindingInfo struct {
	ID                              uint64
	VHost, Source, Destination, Key string
	ToExchange, Durable             bool
	Args                            message.Table
}

func (d *destination) name() string {
	if d.queue != nil {
		return d.queue.declared.Name
	}
	return d.exchange.declared.Name
}

func (b *binding) info() BindingInfo {
	return BindingInfo{
		ID: b.ID, VHost: b.source.vhost.Name, Source: b.source.declared.Name, Destination: b.To.name(), Key: b.Key,
		ToExchange: b.To.queue == nil, Durable: b.durable(), Args: b.Args,
	}
}

// BindingsFrom returns an exchange's bindings, in no order.
func (m *Machine) BindingsFrom(vhost, exchange string) (list []BindingInfo) {
	if x, err := m.findExchange(vhost, exchange); err == nil {
		for _, b := range x.outbound {
			list = append(list, b.info())
		}
	}
	return list
}

// BindingsTo returns the bindings that lead to a queue or an exchange, in no order.
func (m *Machine) BindingsTo(vhost, name string, isExchange bool) (list []BindingInfo) {
	var inbound []*binding
	if x, err := m.findExchange(vhost, name); err == nil && isExchange {
		inbound = x.inbound
	}
	if q, err := m.findQueue(vhost, name); err == nil && !isExchange {
		inbound = q.inbound
	}
	for _, b := range inbound {
		list = append(list, b.info())
	}
	return list
}

// User returns an account.
func (m *Machine) User(name string) (catalog.User, bool) { return m.catalog.User(name) }

// Users returns every account, by name.
func (m *Machine) Users() []catalog.User { return slices.Collect(m.catalog.Users("")) }

// Nodes returns every node that has ever started, the latest start last.
func (m *Machine) Nodes() []catalog.Node { return m.catalog.Nodes() }

// Alarm returns why publishers are held, or "".
func (m *Machine) Alarm() string { return m.catalog.Alarm() }

// Parameters returns every parameter. The list is never modified.
func (m *Machine) Parameters() []command.Parameter { return m.catalog.Parameters() }
