package admin

import (
	"slices"
	"strings"

	"github.com/tandemq/tandemq/core/broker"
	"github.com/tandemq/tandemq/core/catalog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/shovel"
)

// isBuiltIn reports whether an exchange's name is kept for those that the broker makes.
func isBuiltIn(exchange string) bool { return exchange == "" || strings.HasPrefix(exchange, "amq.") }

// Export returns the definitions of one virtual host or of the whole broker, as
// they were at one moment. Exclusive queues are left out.
func (c *Caller) Export(vhost string) (api.Definitions, error) {
	d := api.Definitions{
		RabbitVersion: protocol.CompatibleVersion, RabbitMQVersion: protocol.CompatibleVersion,
		ProductName: protocol.Product, ProductVersion: c.config.Version, Format: "cluster",
	}
	var (
		vhosts    []broker.VHostInfo
		users     []catalog.User
		queues    []broker.QueueInfo
		exchanges []broker.ExchangeInfo
		bindings  []broker.BindingInfo
		stored    []command.Parameter
	)
	err := c.read(api.Administrator, vhost, func(m *broker.Machine) error {
		vhosts, users, d.GlobalParameters = c.visible(m, vhost), m.Users(), showGlobalParameters(m)
		for _, v := range vhosts {
			queues = slices.Grow(queues, v.Queues)
			m.EachQueue(v.Name, func(q broker.QueueInfo) { queues = append(queues, q) })
		}
		exchanges, stored = exchangesIn(m, vhosts), m.Parameters()
		for _, x := range exchanges {
			bindings = append(bindings, m.BindingsFrom(x.VHost, x.Name)...)
		}
		return nil
	})
	if err != nil {
		return d, err
	}

	classicByDefault := map[string]bool{}
	for _, v := range vhosts {
		classicByDefault[v.Name] = showVHostSettings(v).DefaultQueueType == queue.Classic.String()
	}
	d.Queues = []api.QueueSettings{}
	exported := map[api.QueueName]bool{}
	for i := range queues {
		if q := &queues[i]; !q.Exclusive {
			settings := showQueueSettings(q, classicByDefault[q.VHost])
			settings.Type = "" // the arguments tell it
			d.Queues, exported[api.QueueName{Name: q.Name, VHost: q.VHost}] = append(d.Queues, settings), true
		}
	}
	slices.SortFunc(d.Queues, func(a, b api.QueueSettings) int { return compareNames(a.VHost, a.Name, b.VHost, b.Name) })
	sortExchanges(exchanges)
	d.Exchanges = each(slices.DeleteFunc(exchanges, func(x broker.ExchangeInfo) bool { return isBuiltIn(x.Name) }), showExchangeSettings)
	d.Bindings = showBindings(slices.DeleteFunc(bindings, func(b broker.BindingInfo) bool {
		return !b.ToExchange && !exported[api.QueueName{Name: b.Destination, VHost: b.VHost}]
	}))
	for i := range d.Bindings {
		d.Bindings[i].PropertiesKey = ""
	}
	d.Policies, d.Parameters = showPolicies(vhosts, false), showParameters(vhosts)
	for _, s := range shovel.Definitions(stored) {
		if vhost == "" || s.VHost == vhost {
			d.Parameters = append(d.Parameters, s.Exported())
		}
	}
	if vhost != "" {
		detach(&d, vhosts[0])
	} else {
		d.Users, d.VHosts = each(users, showUser), each(vhosts, exportVHost)
		d.Permissions, d.TopicPermissions = showPermissions(users, ""), showTopicPermissions(users, "")
	}
	return d, nil
}

// exportVHost leaves out the key that RabbitMQ lacks, unless it says something.
func exportVHost(v broker.VHostInfo) api.VHostSettings {
	settings := showVHostSettings(v)
	if settings.AMQP091Logins == command.LoginsAllow {
		settings.AMQP091Logins, settings.Metadata.AMQP091Logins = "", ""
	}
	return settings
}

// detach makes d a virtual host's definitions, which can be imported into any other.
func detach(d *api.Definitions, v broker.VHostInfo) {
	d.Format, d.OriginalVHost, d.GlobalParameters = "single_virtual_host", v.Name, nil
	d.Metadata, d.Limits = new(exportVHost(v).Metadata), showLimits(v.Limits)
	for i := range d.Parameters {
		d.Parameters[i].VHost = ""
	}
	for i := range d.Policies {
		d.Policies[i].VHost = ""
	}
	for i := range d.Queues {
		d.Queues[i].VHost = ""
	}
	for i := range d.Exchanges {
		d.Exchanges[i].VHost = ""
	}
	for i := range d.Bindings {
		d.Bindings[i].VHost = ""
	}
}
