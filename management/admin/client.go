package admin

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/tandemq/tandemq/core/broker"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// Clients picks connections. A field that is empty picks any.
type Clients struct{ VHost, User, Connection string }

type client struct {
	id command.ConnID
	api.Connection
}

func protocolName(f message.Format) string {
	if f == message.AMQP10 {
		return "AMQP 1-0"
	}
	return "AMQP 0-9-1"
}

func splitAddress(address string) (string, int) {
	host, digits, err := net.SplitHostPort(address)
	if err != nil {
		return address, 0
	}
	port, _ := strconv.Atoi(digits)
	return host, port
}

func (s *Service) showConnection(c *broker.ConnectionInfo, blocked bool) api.Connection {
	shown := api.Connection{
		Protocol: protocolName(c.Protocol), Type: "network", State: "running", Node: s.nodeName(c.Node), VHost: c.VHost, User: c.User,
		ClientProperties: showTable(c.Client), ConnectedAt: int64(c.Since), Channels: c.Channels,
	}
	// The table has the names of the JSON fields, and only the broker writes it.
	transport, _ := json.Marshal(showTable(c.Transport))
	_ = json.Unmarshal(transport, &shown.Transport)
	local := shown.Node
	if shown.Host != "" {
		local = net.JoinHostPort(shown.Host, strconv.Itoa(shown.Port))
	}
	shown.Name = c.Peer + " -> " + local
	shown.PeerHost, shown.PeerPort = splitAddress(c.Peer)
	shown.UserProvidedName, _ = shown.ClientProperties["connection_name"].(string)
	shown.ContainerID, _ = shown.ClientProperties["container-id"].(string)
	if blocked {
		shown.State = "blocked"
	}
	return shown
}

// clients returns the connections that are picked. Only those with the tag may pick other users'.
func (c *Caller) clients(pick Clients, tag string) (list []client, _ error) {
	var (
		infos   []broker.ConnectionInfo
		blocked bool
	)
	err := c.read(api.Management, pick.VHost, func(m *broker.Machine) error {
		infos, blocked = m.Connections(), m.Alarm() != ""
		return nil
	})
	for i := range infos {
		info := &infos[i]
		if cmp.Or(pick.VHost, info.VHost) != info.VHost || cmp.Or(pick.User, info.User) != info.User ||
			pick.Connection != "" && !strings.HasPrefix(pick.Connection, info.Peer) {
			continue
		}
		switch shown := c.showConnection(info, blocked); {
		case cmp.Or(pick.Connection, shown.Name) != shown.Name:
		case info.User == c.user.Name || c.Has(tag):
			list = append(list, client{info.ID, shown})
		case pick.Connection != "" || pick.User != "":
			return nil, forbidden("User not authorised to access object")
		}
	}
	if pick.Connection != "" && list == nil {
		err = cmp.Or(err, missing("connection", "", pick.Connection))
	}
	return list, err
}

// Connections lists connections, oldest first. Without the monitoring tag, a user sees only their own.
func (c *Caller) Connections(pick Clients) ([]api.Connection, error) {
	list, err := c.clients(pick, api.Monitoring)
	return each(list, func(c client) api.Connection { return c.Connection }), err
}

// Connection describes one connection.
func (c *Caller) Connection(name string) (api.Connection, error) {
	list, err := c.Connections(Clients{Connection: name})
	return only(list, err, missing("connection", "", name), func(c api.Connection) bool { return c.Name == name })
}

// CloseConnections closes one connection or one user's, and tells each client the reason.
func (c *Caller) CloseConnections(pick Clients, reason string) error {
	if pick.Connection == "" && pick.User == "" {
		return invalid("name a connection or a user")
	}
	reason = cmp.Or(reason, "Closed via management plugin")
	list, err := c.clients(pick, api.Administrator)
	if err := cmp.Or(err, checkShort("reason", reason)); err != nil {
		return err
	}
	for _, client := range list {
		_, err := administer(c.ctx, c.config.Log, &command.Evict{Conn: client.id, Reason: reason})
		if err != nil && AsError(err).Status != http.StatusNotFound { // it may have closed by itself
			return err
		}
	}
	return nil
}

func channelDetails(c *api.Connection, number command.ChannelID) api.ChannelDetails {
	return api.ChannelDetails{
		Name: fmt.Sprintf("%s (%d)", c.Name, number), Number: int(number), Node: c.Node, User: c.User,
		ConnectionName: c.Name, PeerHost: c.PeerHost, PeerPort: c.PeerPort,
	}
}

func showConsumer(c broker.ConsumerInfo, on api.ChannelDetails) api.Consumer {
	shown := api.Consumer{
		Tag: c.Name, Queue: api.QueueName{Name: c.Queue, VHost: c.VHost}, Channel: on, Arguments: showTable(c.Args),
		AckRequired: !c.NoAck, Exclusive: c.Exclusive, Active: c.Active, ActivityStatus: "up", Prefetch: c.Prefetch, Unacked: c.Unsettled,
		Browses: c.Browses, Selector: cmp.Or(c.Filter.JMS, c.Filter.SQL),
	}
	if c.Timeout != message.Never {
		shown.Timeout = int64(c.Timeout)
	}
	if !c.Active {
		shown.ActivityStatus = "waiting"
	}
	if c.Credited {
		shown.Credit = new(c.Credit)
	}
	return shown
}

func (t *trends) showChannel(c *api.Connection, ch broker.ChannelInfo) api.Channel {
	details := channelDetails(c, ch.Number)
	shown := api.Channel{
		ChannelDetails: details, Connection: c.ConnectionDetails, VHost: c.VHost, Protocol: c.Protocol, State: c.State,
		Confirm: ch.Traffic.Confirmed > 0, GlobalPrefetch: ch.Prefetch, Unacked: ch.Unsettled, AcksUncommitted: ch.Staged,
		ConsumerCount: len(ch.Consumers), Stats: t.objects[ch.ID].showStats(ch.Traffic),
		ConsumerDetails: each(ch.Consumers, func(c broker.ConsumerInfo) api.Consumer { return showConsumer(c, details) }),
	}
	if n := len(ch.Consumers); n > 0 {
		shown.Prefetch = ch.Consumers[n-1].Prefetch
	}
	if l := ch.Link; l != nil {
		shown.Link = &api.Link{
			Name: l.Name, Container: l.Container, Role: "receiver", Session: l.Session, Address: l.Node, Recoverable: l.Recoverable, Durable: l.Durable,
		}
		if l.Publishes {
			shown.Link.Role = "sender"
		}
		if len(ch.Consumers) > 0 {
			shown.Link.Address = codec10.QueueAddress(ch.Consumers[0].Queue)
		}
	}
	return shown
}

// Channels lists the channels and links of the connections that are picked.
func (c *Caller) Channels(pick Clients) ([]api.Channel, error) {
	clients, err := c.clients(pick, api.Monitoring)
	if err != nil {
		return nil, err
	}
	var infos [][]broker.ChannelInfo
	err = c.config.Log.ReadLocal(func(m *broker.Machine) {
		infos = each(clients, func(c client) []broker.ChannelInfo { return m.Channels(c.id) })
	})
	rates, list := c.sampler.rates(), []api.Channel{}
	for i, channels := range infos {
		for _, ch := range channels {
			list = append(list, rates.showChannel(&clients[i].Connection, ch))
		}
	}
	return list, unavailable(err)
}

// Channel describes one channel or link.
func (c *Caller) Channel(name string) (api.Channel, error) {
	connection, _, _ := strings.Cut(name, " (")
	list, err := c.Channels(Clients{Connection: connection})
	return only(list, err, missing("channel", "", name), func(ch api.Channel) bool { return ch.Name == name })
}

// Consumers lists the consumers of the queues that the caller sees, by queue.
func (c *Caller) Consumers(vhost string) ([]api.Consumer, error) {
	var (
		connections []broker.ConnectionInfo
		channels    [][]broker.ChannelInfo
	)
	err := c.read(api.Management, vhost, func(m *broker.Machine) error {
		connections = slices.DeleteFunc(m.Connections(), func(info broker.ConnectionInfo) bool {
			return cmp.Or(vhost, info.VHost) != info.VHost || !c.sees(info.VHost)
		})
		channels = each(connections, func(info broker.ConnectionInfo) []broker.ChannelInfo { return m.Channels(info.ID) })
		return nil
	})
	list := []api.Consumer{}
	for i := range connections {
		shown := c.showConnection(&connections[i], false)
		for _, ch := range channels[i] {
			for _, consumer := range ch.Consumers {
				list = append(list, showConsumer(consumer, channelDetails(&shown, ch.Number)))
			}
		}
	}
	slices.SortStableFunc(list, func(a, b api.Consumer) int {
		return compareNames(a.Queue.VHost, a.Queue.Name, b.Queue.VHost, b.Queue.Name)
	})
	return list, err
}
