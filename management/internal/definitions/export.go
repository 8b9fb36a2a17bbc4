package definitions

import (
	"context"
	"io"
	"slices"
	"strings"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/catalog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/convert"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/pace"
	"github.com/tandemq/tandemq/management/internal/refusal"
	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/shovel"
)

const (
	// maxReadings bounds the attempts to read definitions while none of them changes.
	maxReadings = 3
	// endBytes is the memory for remembering one queue or exchange.
	endBytes = 80
)

// isBuiltIn reports whether an exchange's name is kept for those that the broker makes.
func isBuiltIn(exchange string) bool { return exchange == "" || strings.HasPrefix(exchange, "amq.") }

// An Output takes an export.
type Output interface {
	io.Writer
	// Retract takes back all that has been written, and reports whether it could.
	Retract() bool
}

// Export writes the definitions of one virtual host or of the whole broker. If they change
// meanwhile, it starts again, while out allows that and up to maxReadings. Even if they are
// not of one moment, no entry needs one that is missing. Exclusive queues are left out.
func Export(ctx context.Context, log commandlog.Querier, vhost, version string, out Output) error {
	before, err := commandlog.Ask(ctx, log, &report.Status{})
	if err != nil {
		return refusal.Of(err)
	}
	log = commandlog.Local(log)
	for reading := 1; ; reading++ {
		e := export{ctx: ctx, log: log, vhost: vhost, classicByDefault: map[string]bool{}, ends: map[end]bool{}}
		if err := e.write(out, version); err != nil {
			return refusal.Of(err)
		}
		after, err := commandlog.Ask(ctx, log, &report.Status{})
		if err != nil || after.Revision == before.Revision || reading == maxReadings || !out.Retract() {
			return refusal.Of(err)
		}
		before = after
	}
}

// An export is one reading. It holds the catalog and the names of queues and exchanges, but no binding.
type export struct {
	ctx   context.Context
	log   commandlog.Querier
	vhost string // the only one, or empty

	vhosts     []report.VHostInfo
	users      []catalog.User
	parameters []command.Parameter
	// classicByDefault has an entry for each of vhosts.
	classicByDefault map[string]bool
	// ends are what the bindings may name.
	ends map[end]bool
}

type end struct {
	vhost, name string
	isExchange  bool
}

func (e *export) write(out io.Writer, version string) error {
	if err := e.readCatalog(); err != nil {
		return err
	}
	f := startFile(e.ctx, out, e.head(version))
	if e.vhost == "" {
		users := lists.Of(e.users, nil)
		writeSection(f, "users", lists.Convert(users, func(u *catalog.User) api.User { return convert.ShowUser(*u) }))
		writeSection(f, "vhosts", lists.Convert(lists.Of(e.vhosts, nil), exportVHost))
		writeSection(f, "permissions", lists.Expand(users, e.permissions))
		writeSection(f, "topic_permissions", lists.Expand(users, e.topicPermissions))
		writeSection(f, "global_parameters", lists.Of(convert.ShowGlobalParameters(e.parameters), nil))
	}
	writeSection(f, "parameters", e.componentParameters())
	writeSection(f, "policies", e.policies())
	writeSection(f, "queues", e.queues())
	writeSection(f, "exchanges", e.exchanges())
	writeSection(f, "bindings", e.bindings())
	return f.end()
}

func (e *export) readCatalog() (err error) {
	if e.vhost != "" {
		e.vhosts = make([]report.VHostInfo, 1)
		e.vhosts[0], err = commandlog.Ask(e.ctx, e.log, &report.VHost{Name: e.vhost})
	} else {
		e.vhosts, err = lists.Collect(e.ctx, commandlog.All(e.ctx, e.log, &report.VHosts{}))
		if err == nil {
			e.users, err = lists.Collect(e.ctx, commandlog.All(e.ctx, e.log, &report.Users{}))
		}
	}
	if err != nil {
		return err
	}
	for _, v := range e.vhosts {
		e.classicByDefault[v.Name] = convert.ShowVHostSettings(v).DefaultQueueType == queue.Classic.String()
	}
	parameters := commandlog.All(e.ctx, e.log, &report.Parameters{InVHosts: e.vhost != ""})
	e.parameters, err = lists.Collect(e.ctx, lists.Keep(parameters, func(p *command.Parameter) bool { return p.VHost == "" || e.has(p.VHost) }))
	return err
}

func (e *export) has(vhost string) bool {
	_, found := e.classicByDefault[vhost]
	return found
}

// place is the virtual host that an entry names. One virtual host's definitions
// name none, so they can be imported into any other.
func (e *export) place(vhost string) string {
	if e.vhost != "" {
		return ""
	}
	return vhost
}

func (e *export) head(version string) api.DefinitionsHead {
	head := api.DefinitionsHead{
		RabbitVersion: protocol.CompatibleVersion, RabbitMQVersion: protocol.CompatibleVersion,
		ProductName: protocol.Product, ProductVersion: version, Format: "cluster",
	}
	if e.vhost != "" {
		v := &e.vhosts[0]
		head.Format, head.OriginalVHost = "single_virtual_host", v.Name
		head.Metadata, head.Limits = new(exportVHost(v).Metadata), convert.ShowLimits(v.Limits)
	}
	return head
}

// exportVHost leaves out the key that RabbitMQ lacks, unless it says something.
func exportVHost(v *report.VHostInfo) api.VHostSettings {
	settings := convert.ShowVHostSettings(*v)
	if settings.AMQP091Logins == command.LoginsAllow {
		settings.AMQP091Logins, settings.Metadata.AMQP091Logins = "", ""
	}
	return settings
}

func (e *export) permissions(u *catalog.User) lists.Items[api.Permission] {
	list := convert.ShowPermissions([]catalog.User{*u}, "")
	return lists.Of(slices.DeleteFunc(list, func(p api.Permission) bool { return !e.has(p.VHost) }), nil)
}

func (e *export) topicPermissions(u *catalog.User) lists.Items[api.TopicPermission] {
	list := convert.ShowTopicPermissions([]catalog.User{*u}, "")
	return lists.Of(slices.DeleteFunc(list, func(p api.TopicPermission) bool { return !e.has(p.VHost) }), nil)
}

func (e *export) componentParameters() lists.Items[api.Parameter] {
	list := convert.ShowParameters(e.vhosts)
	for _, definition := range shovel.Definitions(e.parameters) {
		list = append(list, definition.Exported())
	}
	for i := range list {
		list[i].VHost = e.place(list[i].VHost)
	}
	return lists.Of(list, nil)
}

func (e *export) policies() lists.Items[api.Policy] {
	return lists.Expand(lists.Of(e.vhosts, nil), func(v *report.VHostInfo) lists.Items[api.Policy] {
		list := convert.ShowPolicies([]report.VHostInfo{*v}, false)
		for i := range list {
			list[i].VHost = e.place(v.Name)
		}
		return lists.Of(list, nil)
	})
}

// admit notes a queue or an exchange, unless its virtual host is not in the export.
func (e *export) admit(named end) bool {
	if !e.has(named.vhost) {
		return false
	}
	pace.Hold(e.ctx, endBytes)
	e.ends[named] = true
	return true
}

func (e *export) queues() lists.Items[api.QueueSettings] {
	infos := lists.Keep(commandlog.All(e.ctx, e.log, &report.Queues{VHost: e.vhost}), func(q *report.QueueInfo) bool {
		return !q.Exclusive && e.admit(end{q.VHost, q.Name, false})
	})
	return lists.Convert(infos, func(q *report.QueueInfo) api.QueueSettings {
		settings := convert.ShowQueueSettings(q, e.classicByDefault[q.VHost])
		settings.Type = "" // the arguments tell it
		settings.VHost = e.place(q.VHost)
		return settings
	})
}

func (e *export) exchanges() lists.Items[api.ExchangeSettings] {
	infos := lists.Keep(commandlog.All(e.ctx, e.log, &report.Exchanges{VHost: e.vhost}), func(x *report.ExchangeInfo) bool {
		return e.admit(end{x.VHost, x.Name, true}) && !isBuiltIn(x.Name)
	})
	return lists.Convert(infos, func(x *report.ExchangeInfo) api.ExchangeSettings {
		settings := convert.ShowExchangeSettings(*x)
		settings.VHost = e.place(x.VHost)
		return settings
	})
}

func (e *export) bindings() lists.Items[api.Binding] {
	infos := lists.Keep(commandlog.All(e.ctx, e.log, &report.Bindings{VHost: e.vhost}), func(b *report.BindingInfo) bool {
		return e.ends[end{b.VHost, b.Source, true}] && e.ends[end{b.VHost, b.Destination, b.ToExchange}]
	})
	return lists.Convert(infos, func(b *report.BindingInfo) api.Binding {
		shown := convert.ShowBinding(*b)
		shown.VHost, shown.PropertiesKey = e.place(b.VHost), ""
		return shown
	})
}
