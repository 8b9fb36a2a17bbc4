package definitions

import (
	"context"
	"slices"
	"strings"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/convert"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/refusal"
	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/shovel"
)

// isBuiltIn reports whether an exchange's name is kept for those that the broker makes.
func isBuiltIn(exchange string) bool { return exchange == "" || strings.HasPrefix(exchange, "amq.") }

// Export returns the definitions of one virtual host or of the whole broker. They
// are of one moment, unless they changed during each of several readings. Even
// then, no entry needs one that is missing. Exclusive queues are left out.
func Export(ctx context.Context, log commandlog.Querier, vhost, version string) (api.Definitions, error) {
	d := api.Definitions{
		RabbitVersion: protocol.CompatibleVersion, RabbitMQVersion: protocol.CompatibleVersion,
		ProductName: protocol.Product, ProductVersion: version, Format: "cluster",
	}
	s, err := readSteady(ctx, log, vhost)
	if err != nil {
		return d, refusal.Of(err)
	}
	s.prune()

	classicByDefault := map[string]bool{}
	for _, v := range s.vhosts {
		classicByDefault[v.Name] = convert.ShowVHostSettings(v).DefaultQueueType == queue.Classic.String()
	}
	d.Queues = lists.Map(s.queues, func(q report.QueueInfo) api.QueueSettings {
		settings := convert.ShowQueueSettings(&q, classicByDefault[q.VHost])
		settings.Type = "" // the arguments tell it
		return settings
	})
	d.Exchanges = lists.Map(slices.DeleteFunc(s.exchanges, func(x report.ExchangeInfo) bool { return isBuiltIn(x.Name) }), convert.ShowExchangeSettings)
	d.Bindings = convert.ShowBindings(s.bindings)
	for i := range d.Bindings {
		d.Bindings[i].PropertiesKey = ""
	}
	d.Policies, d.Parameters = convert.ShowPolicies(s.vhosts, false), convert.ShowParameters(s.vhosts)
	for _, definition := range shovel.Definitions(s.parameters) {
		d.Parameters = append(d.Parameters, definition.Exported())
	}
	if vhost != "" {
		detach(&d, s.vhosts[0])
		return d, nil
	}
	d.Users, d.VHosts, d.GlobalParameters = lists.Map(s.users, convert.ShowUser), lists.Map(s.vhosts, exportVHost), convert.ShowGlobalParameters(s.parameters)
	d.Permissions, d.TopicPermissions = convert.ShowPermissions(s.users, ""), convert.ShowTopicPermissions(s.users, "")
	return d, nil
}

// exportVHost leaves out the key that RabbitMQ lacks, unless it says something.
func exportVHost(v report.VHostInfo) api.VHostSettings {
	settings := convert.ShowVHostSettings(v)
	if settings.AMQP091Logins == command.LoginsAllow {
		settings.AMQP091Logins, settings.Metadata.AMQP091Logins = "", ""
	}
	return settings
}

// detach makes d a virtual host's definitions, which can be imported into any other.
func detach(d *api.Definitions, v report.VHostInfo) {
	d.Format, d.OriginalVHost = "single_virtual_host", v.Name
	d.Metadata, d.Limits = new(exportVHost(v).Metadata), convert.ShowLimits(v.Limits)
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
