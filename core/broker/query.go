package broker

import (
	"fmt"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/report"
)

// Answer is the one place that says what answers each query. It changes nothing.
// The result has the type that the query names, and means nothing if there is an error.
func (m *Machine) Answer(query report.Query) (report.Result, *command.Error) {
	switch q := query.(type) {
	// The catalog.
	case *report.Status:
		return m.status(), nil
	case *report.Users:
		return m.listUsers(q), nil
	case *report.NamedUsers:
		return m.namedUsers(q)
	case *report.Parameters:
		return m.listParameters(q), nil
	case *report.Parameter:
		return m.catalog.ParameterValue(q.VHost, q.Component, q.Name), nil
	case *report.VHosts:
		return m.listVHosts(q), nil
	case *report.VHost:
		return m.showVHost(q)

	// Queues, exchanges and bindings.
	case *report.Queues:
		return m.listQueues(q), m.requireVHost(q.VHost, q.From)
	case *report.QueueSummaries:
		return m.summarizeQueues(q), m.requireVHost(q.VHost, q.From)
	case *report.Queue:
		return m.showQueue(q)
	case *report.NamedQueues:
		return m.namedQueues(q)
	case *report.Exchanges:
		return m.listExchanges(q), m.requireVHost(q.VHost, q.From)
	case *report.Exchange:
		return m.showExchange(q)
	case *report.Bindings:
		return listBindings(m.index.bindings, q.From, inVHost(q.VHost)), m.requireVHost(q.VHost, q.From)
	case *report.BindingsFrom:
		return m.bindingsFrom(q)
	case *report.BindingsTo:
		return m.bindingsTo(q)
	case *report.Declared:
		return m.checkDeclared(q), nil

	// Clients.
	case *report.Connections:
		return m.listConnections(q), m.requireVHost(q.VHost, q.From)
	case *report.Connection:
		return m.connectionInfo(m.conns[q.ID]), nil
	case *report.Channels:
		return m.listChannels(q), m.requireVHost(q.VHost, q.From)
	case *report.Consumers:
		return m.listConsumers(q), m.requireVHost(q.VHost, q.From)
	case *report.QueueConsumers:
		return m.queueConsumers(q)
	case *report.KeptLinks:
		return m.listKeptLinks(q), m.requireVHost(q.VHost, q.From)

	// Counts and uses.
	case *report.QueueTotals:
		return m.sumQueues(q), m.requireVHost(q.VHost, q.From)
	case *report.DelayedTotals:
		return m.sumDelayed(q), nil
	case *report.ConnectionTotals:
		return m.sumConnections(q), nil
	case *report.QueueActivity:
		return listActivity(m.index.queues, q.From, (*queueState).activity), nil
	case *report.ExchangeActivity:
		return listActivity(m.index.exchanges, q.From, (*exchangeState).activity), nil
	case *report.ChannelActivity:
		return listActivity(m.index.channels, q.From, (*channel).activity), nil
	case *report.QueueUses:
		return listUses(m.index.queues, q.From, q.VHost, (*queueState).usedBy), m.requireVHost(q.VHost, q.From)
	case *report.ExchangeUses:
		return listUses(m.index.exchanges, q.From, q.VHost, (*exchangeState).usedBy), m.requireVHost(q.VHost, q.From)

	// Messages.
	case *report.Peek:
		return m.peek(q)
	case *report.Delayed:
		return m.listDelayed(q)
	case *report.Explain:
		return m.explain(q)
	}
	panic(fmt.Sprintf("broker: nothing answers the query %T", query))
}

// requireVHost refuses the first page of a listing in a virtual host that is missing.
func (m *Machine) requireVHost(name string, from report.Cursor) *command.Error {
	if name == "" {
		return nil
	}
	_, err := m.vhost(name)
	return onFirstPage(from, err)
}

// onFirstPage drops the refusal of a later page: a listing just ends if its subject is deleted.
func onFirstPage(from report.Cursor, err *command.Error) *command.Error {
	if from != (report.Cursor{}) {
		return nil
	}
	return err
}

func checkNames(count int) *command.Error {
	if count > report.PageSize {
		return command.Refuse(command.LimitExceeded, "a query has %d names, and the limit is %d", count, report.PageSize)
	}
	return nil
}
