package broker

import (
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/routing/selector"
)

// A ConnectionInfo describes a client's connection.
type ConnectionInfo struct {
	ID                      command.ConnID
	Node, VHost, User, Peer string
	Protocol                message.Format
	Client, Transport       message.Table
	Since                   message.Millis
	Channels                int
}

// Connections returns the clients' connections, oldest first.
func (m *Machine) Connections() (list []ConnectionInfo) {
	for _, c := range inOrder(m.conns) {
		if o := &c.opened; o.Protocol != 0 {
			list = append(list, ConnectionInfo{
				ID: c.id, Node: m.catalog.NodeName(c.id.Incarnation()), VHost: o.VHost, User: o.User, Peer: o.Peer,
				Protocol: o.Protocol, Client: o.Client, Transport: o.Transport, Since: c.since, Channels: len(c.channels),
			})
		}
	}
	return list
}

// A ChannelInfo describes a 0-9-1 channel or a 1.0 link.
type ChannelInfo struct {
	ID                uint64
	Conn              command.ConnID // 0 for a suspended link
	Number            command.ChannelID
	Prefetch          uint32
	Paused            bool
	Unsettled, Staged int
	Consumers         []ConsumerInfo
	Traffic           Traffic
	// Link is nil for a channel. Target is the queue that it publishes to, if it names one.
	Link   *command.Attach
	Target string
}

// A ConsumerInfo describes a consumer.
type ConsumerInfo struct {
	Conn                      command.ConnID
	Channel                   command.ChannelID
	Name, VHost, Queue        string
	NoAck, Exclusive, Browses bool
	// Active is false while another is its queue's single active consumer.
	Active              bool
	Prefetch, Unsettled uint32
	// Credit is what a Credited consumer has left.
	Credited bool
	Credit   uint64
	Timeout  message.Millis
	Args     message.Table
	Filter   selector.Spec
}

func (c *consumer) info() ConsumerInfo {
	s := &c.spec
	return ConsumerInfo{
		Conn: c.channel.conn.id, Channel: c.channel.number, Name: s.Consumer, VHost: c.queue.vhost.Name, Queue: s.Queue,
		NoAck: s.NoAck, Exclusive: s.Exclusive, Browses: c.browses(), Active: !c.standingBy, Prefetch: s.Prefetch,
		Unsettled: c.unsettled, Credited: s.Credited, Credit: c.limit - min(c.count, c.limit), Timeout: c.timeout(),
		Args: s.Args, Filter: s.Filter,
	}
}

func (ch *channel) info() ChannelInfo {
	info := ChannelInfo{
		ID: ch.id, Conn: ch.conn.id, Number: ch.number, Prefetch: ch.prefetch, Paused: ch.paused,
		Unsettled: ch.unsettled.count, Traffic: ch.traffic,
	}
	for _, s := range ch.conn.staged {
		if s.channel == ch.number {
			info.Staged++
		}
	}
	for _, c := range inOrder(ch.consumers) {
		info.Consumers = append(info.Consumers, c.info())
	}
	if ch.link != nil {
		spec := ch.link.spec
		info.Link = &spec
	}
	if ch.target != nil {
		info.Target = ch.target.declared.Name
	}
	return info
}

// Channels returns a connection's channels, oldest first.
func (m *Machine) Channels(id command.ConnID) (list []ChannelInfo) {
	if c := m.conns[id]; c != nil {
		for _, ch := range inOrder(c.channels) {
			list = append(list, ch.info())
		}
	}
	return list
}

// Consumers returns a queue's consumers, oldest first.
func (m *Machine) Consumers(vhost, queue string) (list []ConsumerInfo) {
	if q, err := m.findQueue(vhost, queue); err == nil {
		for _, c := range q.consumers {
			list = append(list, c.info())
		}
	}
	return list
}
