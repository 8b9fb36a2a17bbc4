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

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/convert"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/rates"
	"github.com/tandemq/tandemq/management/internal/refusal"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// Clients picks connections. A field that is empty picks any.
type Clients struct{ VHost, User, Connection string }

type client struct {
	id command.ConnID
	api.Connection
}

func splitAddress(address string) (string, int) {
	host, digits, err := net.SplitHostPort(address)
	if err != nil {
		return address, 0
	}
	port, _ := strconv.Atoi(digits)
	return host, port
}

func (s *Service) showConnection(c *report.ConnectionInfo) api.Connection {
	shown := api.Connection{
		Protocol: convert.ProtocolName(c.Protocol), Type: "network", State: "running", Node: s.nodeName(c.Node), VHost: c.VHost, User: c.User,
		ClientProperties: convert.ShowTable(c.Client), ConnectedAt: int64(c.Since), Channels: c.Channels,
	}
	// The table has the names of the JSON fields, and only the broker writes it.
	transport, _ := json.Marshal(convert.ShowTable(c.Transport))
	_ = json.Unmarshal(transport, &shown.Transport)
	local := shown.Node
	if shown.Host != "" {
		local = net.JoinHostPort(shown.Host, strconv.Itoa(shown.Port))
	}
	shown.Name = c.Peer + " -> " + local
	shown.PeerHost, shown.PeerPort = splitAddress(c.Peer)
	shown.UserProvidedName, _ = shown.ClientProperties["connection_name"].(string)
	shown.ContainerID, _ = shown.ClientProperties["container-id"].(string)
	if c.Blocked {
		shown.State = "blocked"
	}
	return shown
}

// connections returns those of a virtual host, or of all, whoever's they are.
func (c *Caller) connections(vhost string) ([]report.ConnectionInfo, error) {
	if err := c.admit(api.Management, vhost); err != nil {
		return nil, err
	}
	list, err := commandlog.Collect(c.ctx, c.config.Log, &report.Connections{VHost: vhost})
	return list, refusal.Of(err)
}

// clients returns the connections that are picked. Only those with the tag may pick other users'.
func (c *Caller) clients(pick Clients, tag string) (list []client, _ error) {
	infos, err := c.connections(pick.VHost)
	for i := range infos {
		info := &infos[i]
		if cmp.Or(pick.User, info.User) != info.User || pick.Connection != "" && !strings.HasPrefix(pick.Connection, info.Peer) {
			continue
		}
		switch shown := c.showConnection(info); {
		case cmp.Or(pick.Connection, shown.Name) != shown.Name:
		case info.User == c.user.Name || c.Has(tag):
			list = append(list, client{info.ID, shown})
		case pick.Connection != "" || pick.User != "":
			return nil, refusal.Forbidden("User not authorised to access object")
		}
	}
	if pick.Connection != "" && list == nil {
		err = cmp.Or(err, refusal.Missing("connection", "", pick.Connection))
	}
	return list, err
}

// Connections lists connections, oldest first. Without the monitoring tag, a user sees only their own.
func (c *Caller) Connections(pick Clients) ([]api.Connection, error) {
	list, err := c.clients(pick, api.Monitoring)
	return lists.Map(list, func(c client) api.Connection { return c.Connection }), err
}

// Connection describes one connection.
func (c *Caller) Connection(name string) (api.Connection, error) {
	list, err := c.Connections(Clients{Connection: name})
	return only(list, err, refusal.Missing("connection", "", name), func(c api.Connection) bool { return c.Name == name })
}

// CloseConnections closes one connection or one user's, and tells each client the reason.
func (c *Caller) CloseConnections(pick Clients, reason string) error {
	if pick.Connection == "" && pick.User == "" {
		return refusal.Invalid("name a connection or a user")
	}
	reason = cmp.Or(reason, "Closed via management plugin")
	list, err := c.clients(pick, api.Administrator)
	if err := cmp.Or(err, convert.CheckShort("reason", reason)); err != nil {
		return err
	}
	for _, client := range list {
		_, err := c.submit(&command.Evict{Conn: client.id, Reason: reason})
		if err != nil && refusal.From(err).Status != http.StatusNotFound { // it may have closed by itself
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

func showConsumer(c report.ConsumerInfo, details api.ChannelDetails) api.Consumer {
	shown := api.Consumer{
		Tag: c.Name, Queue: api.QueueName{Name: c.Queue, VHost: c.VHost}, Channel: details, Arguments: convert.ShowTable(c.Args),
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

func showChannel(c *api.Connection, ch *report.ChannelInfo, consumers []report.ConsumerInfo, trend rates.Trend) api.Channel {
	details := channelDetails(c, ch.Number)
	shown := api.Channel{
		ChannelDetails: details, Connection: c.ConnectionDetails, VHost: c.VHost, Protocol: c.Protocol, State: c.State,
		Confirm: ch.Traffic.Confirmed > 0, GlobalPrefetch: ch.Prefetch, Unacked: ch.Unsettled, AcksUncommitted: ch.Staged,
		ConsumerCount: len(consumers), Stats: trend.Stats(ch.Traffic),
		ConsumerDetails: lists.Map(consumers, func(c report.ConsumerInfo) api.Consumer { return showConsumer(c, details) }),
	}
	if n := len(consumers); n > 0 {
		shown.Prefetch = consumers[n-1].Prefetch
	}
	if l := &ch.Link; ch.IsLink {
		shown.Link = &api.Link{
			Name: l.Name, Container: l.Container, Role: "receiver", Session: l.Session, Address: l.Node, Recoverable: l.Recoverable, Durable: l.Durable,
		}
		if l.Publishes {
			shown.Link.Role = "sender"
		}
		if len(consumers) > 0 {
			shown.Link.Address = codec10.QueueAddress(consumers[0].Queue)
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
	picked := map[command.ConnID]*api.Connection{}
	for i := range clients {
		picked[clients[i].id] = &clients[i].Connection
	}
	var single command.ConnID
	switch len(clients) {
	case 0:
		return []api.Channel{}, nil
	case 1:
		single = clients[0].id
	}
	type channelKey struct {
		conn   command.ConnID
		number command.ChannelID
	}
	consumers := map[channelKey][]report.ConsumerInfo{}
	err = commandlog.Each(c.ctx, c.local(), &report.Consumers{VHost: pick.VHost, Conn: single}, func(info *report.ConsumerInfo) {
		if key := (channelKey{info.Connection.ID, info.Channel}); picked[key.conn] != nil {
			consumers[key] = append(consumers[key], *info)
		}
	})
	if err != nil {
		return nil, refusal.Of(err)
	}
	trends, list := c.sampler.Trends(), []api.Channel{}
	err = commandlog.Each(c.ctx, c.local(), &report.Channels{VHost: pick.VHost, Conn: single}, func(ch *report.ChannelInfo) {
		if conn := picked[ch.Connection.ID]; conn != nil {
			list = append(list, showChannel(conn, ch, consumers[channelKey{ch.Connection.ID, ch.Number}], trends.Object(ch.ID)))
		}
	})
	return list, refusal.Of(err)
}

// Channel describes one channel or link.
func (c *Caller) Channel(name string) (api.Channel, error) {
	connection, _, _ := strings.Cut(name, " (")
	list, err := c.Channels(Clients{Connection: connection})
	return only(list, err, refusal.Missing("channel", "", name), func(ch api.Channel) bool { return ch.Name == name })
}

// consumerShower shows a connection once for a run of its consumers.
func (s *Service) consumerShower() func(report.ConsumerInfo) api.Consumer {
	var last client
	return func(info report.ConsumerInfo) api.Consumer {
		if info.Connection.ID == 0 {
			return showConsumer(info, api.ChannelDetails{})
		}
		if last.id != info.Connection.ID {
			last = client{info.Connection.ID, s.showConnection(&info.Connection)}
		}
		return showConsumer(info, channelDetails(&last.Connection, info.Channel))
	}
}

// Consumers lists the consumers of the queues that the caller sees, by queue.
func (c *Caller) Consumers(vhost string) ([]api.Consumer, error) {
	infos, err := collect(c, vhost, &report.Consumers{VHost: vhost}, func(info *report.ConsumerInfo) string { return info.VHost })
	list := lists.Map(infos, c.consumerShower())
	slices.SortStableFunc(list, func(a, b api.Consumer) int {
		return cmp.Or(strings.Compare(a.Queue.VHost, b.Queue.VHost), strings.Compare(a.Queue.Name, b.Queue.Name))
	})
	return list, err
}
