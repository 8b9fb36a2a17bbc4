package broker

import (
	"github.com/tandemq/tandemq/core/catalog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/report"
)

func (m *Machine) status() report.StatusInfo {
	return report.StatusInfo{
		Level: m.level,
		Nodes: m.catalog.Nodes(), Alarm: m.catalog.Alarm(), Dropped: m.counters, Revision: m.catalog.Revision() + m.index.revision,
	}
}

func (m *Machine) listUsers(q *report.Users) report.Page[catalog.User] {
	var p pager[catalog.User]
	for u := range m.catalog.Users(q.From.Name) {
		if !p.admit(report.Cursor{Name: u.Name}) {
			break
		}
		p.add(u)
	}
	return p.Page
}

func (m *Machine) namedUsers(q *report.NamedUsers) ([]catalog.User, *command.Error) {
	if err := checkNames(len(q.Names)); err != nil {
		return nil, err
	}
	users := make([]catalog.User, len(q.Names))
	for i, name := range q.Names {
		users[i], _ = m.catalog.User(name)
	}
	return users, nil
}

func (m *Machine) listParameters(q *report.Parameters) report.Page[command.Parameter] {
	var p pager[command.Parameter]
	from := command.Parameter{VHost: q.From.VHost, Component: q.From.Component, Name: q.From.Name}
	if q.InVHosts && from.VHost == "" {
		from.VHost = "\x00" // the first name after the empty one
	}
	for item := range m.catalog.Parameters(from) {
		if !p.admit(report.Cursor{VHost: item.VHost, Component: item.Component, Name: item.Name}) {
			break
		}
		p.add(item)
	}
	return p.Page
}

func (m *Machine) listVHosts(q *report.VHosts) report.Page[report.VHostInfo] {
	var p pager[report.VHostInfo]
	for name := range m.catalog.VHosts(q.From.VHost) {
		if !p.admit(report.Cursor{VHost: name}) {
			break
		}
		info := m.vhosts[name].info(q.Brief)
		p.spent += len(info.Policies)
		p.add(info)
	}
	return p.Page
}

func (m *Machine) showVHost(q *report.VHost) (report.VHostInfo, *command.Error) {
	v, err := m.vhost(q.Name)
	if err != nil {
		return report.VHostInfo{}, err
	}
	return v.info(q.Brief), nil
}

func (v *vhost) info(brief bool) report.VHostInfo {
	info := report.VHostInfo{
		VHost: v.VHost.VHost, Limits: v.Limits, Queues: len(v.queues), Exchanges: len(v.exchanges) + 1,
		Connections: v.connections, Traffic: v.traffic,
	}
	if brief {
		return info
	}
	for _, p := range v.Policies {
		info.Policies = append(info.Policies, report.Policy{
			Name: p.Name, Pattern: p.Pattern, ApplyTo: p.ApplyTo, Priority: p.Priority, Definition: p.Definition, Operator: p.Operator,
		})
	}
	return info
}
