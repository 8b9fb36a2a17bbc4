package admin

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"strings"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/convert"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/pace"
	"github.com/tandemq/tandemq/management/internal/rates"
	"github.com/tandemq/tandemq/management/internal/refusal"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// Clients picks connections. A field that is empty picks any.
type Clients struct{ VHost, User, Connection string }

// consumerBytes is the memory for one consumer's details.
const consumerBytes = 512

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

// picks reports whether a connection is picked. Only those with the tag may pick other users'.
func (c *Caller) picks(pick Clients, tag string, info *report.ConnectionInfo) (bool, error) {
	switch {
	case cmp.Or(pick.User, info.User) != info.User:
	case pick.Connection != "" && (!strings.HasPrefix(pick.Connection, info.Peer) || c.showConnection(info).Name != pick.Connection):
	case info.User == c.user.Name || c.Has(tag):
		return true, nil
	case pick.Connection != "" || pick.User != "":
		return false, refusal.Forbidden("User not authorised to access object")
	}
	return false, nil
}

// clients lists the connections that are picked.
func (c *Caller) clients(pick Clients, tag string) lists.Items[report.ConnectionInfo] {
	return func(yield func(*report.ConnectionInfo, error) bool) {
		if err := c.admit(api.Management, pick.VHost); err != nil {
			yield(nil, err)
			return
		}
		found := false
		for info, err := range read(c, c.config.Log, &report.Connections{VHost: pick.VHost}) {
			picked := false
			if err == nil {
				picked, err = c.picks(pick, tag, info)
			}
			if err != nil {
				yield(nil, err)
				return
			}
			found = found || picked
			if picked && !yield(info, nil) {
				return
			}
		}
		if pick.Connection != "" && !found {
			yield(nil, refusal.Missing("connection", "", pick.Connection))
		}
	}
}

// Connections lists connections, oldest first. Without the monitoring tag, a user sees only their own.
func (c *Caller) Connections(pick Clients) lists.Items[api.Connection] {
	return lists.Convert(c.clients(pick, api.Monitoring), c.showConnection)
}

// Connection describes one connection.
func (c *Caller) Connection(name string) (api.Connection, error) {
	return find(c.Connections(Clients{Connection: name}), refusal.Missing("connection", "", name), func(c *api.Connection) bool { return c.Name == name })
}

// CloseConnections closes one connection or one user's, and tells each client the reason.
func (c *Caller) CloseConnections(pick Clients, reason string) error {
	if pick.Connection == "" && pick.User == "" {
		return refusal.Invalid("name a connection or a user")
	}
	reason = cmp.Or(reason, "Closed via management plugin")
	ids, err := lists.Collect(c.ctx, lists.Convert(c.clients(pick, api.Administrator), func(info *report.ConnectionInfo) command.ConnID { return info.ID }))
	if err := cmp.Or(err, convert.CheckShort("reason", reason)); err != nil {
		return err
	}
	for _, id := range ids {
		_, err := c.submit(&command.Evict{Conn: id, Reason: reason})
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

func showConsumer(c *report.ConsumerInfo, details api.ChannelDetails) api.Consumer {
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

func showChannel(c *api.Connection, ch *report.ChannelInfo, consumers []api.Consumer, trend rates.Trend) api.Channel {
	shown := api.Channel{
		ChannelDetails: channelDetails(c, ch.Number), Connection: c.ConnectionDetails, VHost: c.VHost, Protocol: c.Protocol, State: c.State,
		Confirm: ch.Traffic.Confirmed > 0, GlobalPrefetch: ch.Prefetch, Unacked: ch.Unsettled, AcksUncommitted: ch.Staged,
		ConsumerCount: len(consumers), Stats: trend.Stats(ch.Traffic),
		ConsumerDetails: consumers,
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
			shown.Link.Address = codec10.QueueAddress(consumers[0].Queue.Name)
		}
	}
	return shown
}

// channelInfos lists the channels and links of a virtual host, or of one connection.
func (c *Caller) channelInfos(pick Clients) lists.Items[report.ChannelInfo] {
	if pick.Connection != "" || pick.User != "" {
		return lists.Expand(c.clients(pick, api.Monitoring), func(conn *report.ConnectionInfo) lists.Items[report.ChannelInfo] {
			return read(c, c.local(), &report.Channels{Conn: conn.ID})
		})
	}
	if err := c.admit(api.Management, pick.VHost); err != nil {
		return lists.Of[report.ChannelInfo](nil, err)
	}
	monitor := c.Has(api.Monitoring)
	return lists.Keep(read(c, c.config.Log, &report.Channels{VHost: pick.VHost}), func(ch *report.ChannelInfo) bool {
		return monitor || ch.Connection.User == c.user.Name
	})
}

// showChannels asks for the consumers of a channel that has more than it was listed with.
func (c *Caller) showChannels(infos lists.Items[report.ChannelInfo]) lists.Items[api.Channel] {
	trends, showConnection := c.sampler.Trends(), c.connectionShower()
	most := 0 // the consumers whose memory has been counted
	return lists.Expand(infos, func(ch *report.ChannelInfo) lists.Items[api.Channel] {
		consumers := lists.Of(ch.Consumers, nil)
		if ch.ConsumerCount > len(ch.Consumers) {
			pace.Hold(c.ctx, max(ch.ConsumerCount-most, 0)*consumerBytes)
			most = max(most, ch.ConsumerCount)
			consumers = read(c, c.local(), &report.Consumers{Conn: ch.Connection.ID, Channel: ch.ID})
		}
		conn := showConnection(&ch.Connection)
		details, shown := channelDetails(conn, ch.Number), []api.Consumer{}
		for consumer, err := range consumers {
			if err != nil {
				return lists.Of[api.Channel](nil, err)
			}
			shown = append(shown, showConsumer(consumer, details))
		}
		return lists.Of([]api.Channel{showChannel(conn, ch, shown, trends.Object(ch.ID))}, nil)
	})
}

// Channels lists the channels and links of the connections that are picked.
func (c *Caller) Channels(pick Clients) lists.Items[api.Channel] {
	return c.showChannels(c.channelInfos(pick))
}

// Channel describes one channel or link.
func (c *Caller) Channel(name string) (api.Channel, error) {
	connection, _, _ := strings.Cut(name, " (")
	numbered := lists.Keep(c.channelInfos(Clients{Connection: connection}), func(ch *report.ChannelInfo) bool {
		return strings.HasSuffix(name, fmt.Sprintf(" (%d)", ch.Number))
	})
	return find(c.showChannels(numbered), refusal.Missing("channel", "", name), func(ch *api.Channel) bool { return ch.Name == name })
}

// connectionShower shows a connection once for a run of its channels or consumers.
func (s *Service) connectionShower() func(*report.ConnectionInfo) *api.Connection {
	var (
		last  command.ConnID
		shown api.Connection
	)
	return func(info *report.ConnectionInfo) *api.Connection {
		if info.ID != last {
			last, shown = info.ID, s.showConnection(info)
		}
		return &shown
	}
}

func (s *Service) consumerShower() func(*report.ConsumerInfo) api.Consumer {
	showConnection := s.connectionShower()
	return func(info *report.ConsumerInfo) api.Consumer {
		if info.Connection.ID == 0 {
			return showConsumer(info, api.ChannelDetails{})
		}
		return showConsumer(info, channelDetails(showConnection(&info.Connection), info.Channel))
	}
}

// Consumers lists the consumers of the queues that the caller sees, by connection and channel.
func (c *Caller) Consumers(vhost string) lists.Items[api.Consumer] {
	infos := list(c, vhost, &report.Consumers{VHost: vhost}, func(info *report.ConsumerInfo) string { return info.VHost })
	return lists.Convert(infos, c.consumerShower())
}
