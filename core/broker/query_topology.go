package broker

import (
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/ordered"
	"github.com/tandemq/tandemq/core/policy"
	"github.com/tandemq/tandemq/core/report"
)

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

func policyName(p *policy.Policy) string {
	if p == nil {
		return ""
	}
	return p.Name
}

// A definitionCache joins each pair of policies once for a page.
type definitionCache map[policy.Choice]message.Table

func (c definitionCache) of(choice policy.Choice) message.Table {
	joined, known := c[choice]
	if !known {
		joined = choice.Definition()
		c[choice] = joined
	}
	return joined
}

func (q *queueState) counts() report.QueueCounts {
	n := q.Counts()
	return report.QueueCounts{
		Depth:   report.Depth{Ready: q.Ready(), Unsettled: q.Len() - q.Ready(), Retrying: n.Waiting},
		Delayed: q.delayed.Len(), ReadyBytes: n.ReadyBytes, UnsettledBytes: n.OutBytes, Consumers: q.consumers.Len(),
	}
}

func (q *queueState) info(joined definitionCache) report.QueueInfo {
	d, n := &q.declared, q.Counts()
	return report.QueueInfo{
		ID: q.id, VHost: q.vhost.Name, Name: d.Name, Type: q.Type.String(), Durable: d.Durable, Exclusive: d.Exclusive,
		AutoDelete: d.AutoDelete, Args: d.Args, Owner: q.ownerConn, SingleActive: q.SingleActive,
		Policy: policyName(q.policies.Policy), OperatorPolicy: policyName(q.policies.Operator), PolicyDefinition: joined.of(q.policies),
		QueueCounts: q.counts(), Persistent: n.Durable, PersistentBytes: n.DurableBytes, Traffic: q.traffic,
	}
}

func (m *Machine) listQueues(query *report.Queues) report.Page[report.QueueInfo] {
	var p pager[report.QueueInfo]
	joined := definitionCache{}
	for q := range scan(&p, m.index.queues, query.From, inVHost(query.VHost)) {
		p.add(q.info(joined))
	}
	return p.Page
}

func (m *Machine) summarizeQueues(query *report.QueueSummaries) report.Page[report.QueueSummary] {
	var p pager[report.QueueSummary]
	for q := range scan(&p, m.index.queues, query.From, inVHost(query.VHost)) {
		p.add(report.QueueSummary{VHost: q.vhost.Name, Name: q.declared.Name, Depth: q.counts().Depth, Consumers: q.consumers.Len()})
	}
	return p.Page
}

func (m *Machine) showQueue(query *report.Queue) (report.QueueInfo, *command.Error) {
	q, err := m.findQueue(query.VHost, query.Name)
	if err != nil {
		return report.QueueInfo{}, err
	}
	return q.info(definitionCache{}), nil
}

func (m *Machine) namedQueues(query *report.NamedQueues) ([]report.QueueInfo, *command.Error) {
	if err := checkNames(len(query.Names)); err != nil {
		return nil, err
	}
	list, joined := make([]report.QueueInfo, len(query.Names)), definitionCache{}
	for i, name := range query.Names {
		if q, err := m.findQueue(name.VHost, name.Name); err == nil {
			list[i] = q.info(joined)
		}
	}
	return list, nil
}

func (x *exchangeState) info() report.ExchangeInfo {
	d := &x.declared
	info := report.ExchangeInfo{
		ID: x.id, VHost: x.vhost.Name, Name: d.Name, Type: d.Type, Durable: d.Durable, AutoDelete: d.AutoDelete,
		Internal: d.Internal, Args: d.Args, Bindings: len(x.outbound), Traffic: x.traffic,
	}
	if x.router != nil {
		info.Policy = policyName(x.vhost.Policies.ForExchange(d.Name).Policy)
	}
	if x.delayed != nil {
		info.Delayed = x.delayed.Len()
	}
	return info
}

func (m *Machine) listExchanges(q *report.Exchanges) report.Page[report.ExchangeInfo] {
	var p pager[report.ExchangeInfo]
	for x := range scan(&p, m.index.exchanges, q.From, inVHost(q.VHost)) {
		p.spent += len(x.vhost.Policies) // each is matched against its name
		p.add(x.info())
	}
	return p.Page
}

func (m *Machine) showExchange(q *report.Exchange) (report.ExchangeInfo, *command.Error) {
	x, err := m.findExchange(q.VHost, q.Name)
	if err != nil {
		return report.ExchangeInfo{}, err
	}
	return x.info(), nil
}

func (d *destination) name() string {
	if d.queue != nil {
		return d.queue.declared.Name
	}
	return d.exchange.declared.Name
}

func (b *binding) info() report.BindingInfo {
	return report.BindingInfo{
		ID: b.ID, VHost: b.source.vhost.Name, Source: b.source.declared.Name, Destination: b.To.name(), Key: b.Key,
		ToExchange: b.To.queue == nil, Durable: b.durable(), Args: b.Args,
	}
}

func listBindings(bindings *ordered.Index[report.Cursor, binding], from report.Cursor, in scope) report.Page[report.BindingInfo] {
	var p pager[report.BindingInfo]
	for b := range scan(&p, bindings, from, in) {
		if !b.source.gone && !b.To.gone {
			p.add(b.info())
		}
	}
	return p.Page
}

func (m *Machine) bindingsFrom(q *report.BindingsFrom) (report.Page[report.BindingInfo], *command.Error) {
	_, err := m.findExchange(q.VHost, q.Exchange)
	outbound := scope{
		first: report.Cursor{VHost: q.VHost, Name: q.Exchange},
		has:   func(at report.Cursor) bool { return at.VHost == q.VHost && at.Name == q.Exchange },
	}
	return listBindings(m.index.bindings, q.From, outbound), onFirstPage(q.From, err)
}

func (m *Machine) bindingsTo(q *report.BindingsTo) (report.Page[report.BindingInfo], *command.Error) {
	to, err := m.findDestination(q.VHost, q.Name, q.IsExchange)
	if err != nil {
		return report.Page[report.BindingInfo]{}, onFirstPage(q.From, err)
	}
	inbound := scope{
		first: report.Cursor{Peer: q.Source, IDs: [3]uint64{to.id}},
		has:   func(at report.Cursor) bool { return at.IDs[0] == to.id && (q.Source == "" || at.Peer == q.Source) },
	}
	if q.From != (report.Cursor{}) && !inbound.has(q.From) {
		return report.Page[report.BindingInfo]{}, nil // another destination has taken the name
	}
	return listBindings(m.index.sources, q.From, inbound), nil
}

func (m *Machine) findDestination(vhost, name string, isExchange bool) (*destination, *command.Error) {
	if isExchange {
		x, err := m.findExchange(vhost, name)
		if err != nil {
			return nil, err
		}
		return &x.destination, nil
	}
	q, err := m.findQueue(vhost, name)
	if err != nil {
		return nil, err
	}
	return &q.destination, nil
}
