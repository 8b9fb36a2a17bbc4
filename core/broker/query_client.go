package broker

import (
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/ordered"
	"github.com/tandemq/tandemq/core/report"
)

// isClient is false for the connections that the HTTP API makes for itself, and for those that are closing.
func (c *connection) isClient() bool { return c.opened.Protocol != 0 && !c.gone }

// isClientOf takes the empty name for any virtual host.
func (c *connection) isClientOf(vhost string) bool {
	return c.isClient() && (vhost == "" || c.vhost.Name == vhost)
}

// connectionInfo is empty unless c is a client's connection. c may be nil.
func (m *Machine) connectionInfo(c *connection) report.ConnectionInfo {
	if c == nil || !c.isClient() {
		return report.ConnectionInfo{}
	}
	o := &c.opened
	return report.ConnectionInfo{
		ID: c.id, Node: m.catalog.NodeName(c.id.Incarnation()), VHost: o.VHost, User: o.User, Peer: o.Peer, Protocol: o.Protocol,
		Client: o.Client, Transport: o.Transport, Since: c.since, Channels: len(c.channels), Blocked: m.catalog.Alarm() != "",
	}
}

func (m *Machine) listConnections(q *report.Connections) report.Page[report.ConnectionInfo] {
	var p pager[report.ConnectionInfo]
	for c := range scan(&p, m.index.connections, q.From, scope{}) {
		if c.isClientOf(q.VHost) {
			p.add(m.connectionInfo(c))
		}
	}
	return p.Page
}

// ofConnection is the scope of one connection's channels or consumers, or of all if id is 0.
func (m *Machine) ofConnection(id command.ConnID) scope {
	if id == 0 {
		return scope{}
	}
	if c := m.conns[id]; c != nil {
		return ownedBy(c.object.id)
	}
	return scope{has: func(report.Cursor) bool { return false }}
}

// consumersWithChannel is how many of a channel's consumers its listing has.
const consumersWithChannel = 16

func (m *Machine) listChannels(q *report.Channels) report.Page[report.ChannelInfo] {
	var p pager[report.ChannelInfo]
	for ch := range scan(&p, m.index.channels, q.From, m.ofConnection(q.Conn)) {
		if !ch.conn.isClientOf(q.VHost) {
			continue
		}
		info := ch.info()
		info.Connection, info.Consumers = m.connectionInfo(ch.conn), m.oldestConsumers(ch)
		p.spent += 1 + 2*len(info.Consumers)
		p.add(info)
	}
	return p.Page
}

func (m *Machine) oldestConsumers(ch *channel) (list []report.ConsumerInfo) {
	if len(ch.consumers) == 0 {
		return nil
	}
	for _, c := range m.index.consumers.From(byIDs(ch.conn.object.id, ch.id, 0)) {
		if c.channel != ch || len(list) == consumersWithChannel {
			break
		}
		list = append(list, m.consumerInfo(c))
	}
	return list
}

func (ch *channel) info() report.ChannelInfo {
	info := report.ChannelInfo{
		ID: ch.id, ConsumerCount: len(ch.consumers), Number: ch.number, Prefetch: ch.prefetch, Paused: ch.paused,
		Unsettled: ch.unsettled.count, Staged: ch.staged, Traffic: ch.traffic,
	}
	if ch.link != nil {
		info.IsLink, info.Link = true, ch.link.spec
	}
	if ch.target != nil {
		info.Target = ch.target.declared.Name
	}
	return info
}

func (m *Machine) consumerInfo(c *consumer) report.ConsumerInfo {
	s := &c.spec
	return report.ConsumerInfo{
		Connection: m.connectionInfo(c.channel.conn), Channel: c.channel.number, Name: s.Consumer, VHost: c.queue.vhost.Name, Queue: s.Queue,
		NoAck: s.NoAck, Exclusive: s.Exclusive, Browses: c.browses(), Active: !c.standingBy, Prefetch: s.Prefetch,
		Unsettled: c.unsettled, Credited: s.Credited, Credit: c.limit - min(c.count, c.limit), Timeout: c.timeout(),
		Args: s.Args, Filter: s.Filter,
	}
}

func (m *Machine) listConsumers(q *report.Consumers) report.Page[report.ConsumerInfo] {
	var p pager[report.ConsumerInfo]
	in := m.ofConnection(q.Conn)
	if q.Channel != 0 {
		conn := in.first.IDs[0]
		in = scope{byIDs(conn, q.Channel, 0), func(at report.Cursor) bool { return at.IDs[0] == conn && at.IDs[1] == q.Channel }}
	}
	for c := range scan(&p, m.index.consumers, q.From, in) {
		if c.channel.conn.isClientOf(q.VHost) {
			p.add(m.consumerInfo(c))
		}
	}
	return p.Page
}

func (m *Machine) queueConsumers(query *report.QueueConsumers) (report.Page[report.ConsumerInfo], *command.Error) {
	var p pager[report.ConsumerInfo]
	q, err := m.findQueue(query.VHost, query.Queue)
	if err != nil {
		return p.Page, onFirstPage(query.From, err)
	}
	for c := range q.consumers.AllFrom(ordered.ID(query.From.IDs[0])) {
		if !p.admit(byIDs(c.id, 0, 0)) {
			break
		}
		p.add(m.consumerInfo(c))
	}
	return p.Page, nil
}
