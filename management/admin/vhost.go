package admin

import (
	"cmp"

	"github.com/tandemq/tandemq/core/broker"
	"github.com/tandemq/tandemq/core/catalog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/management/api"
)

func showVHostSettings(v broker.VHostInfo) api.VHostSettings {
	metadata := api.VHostMetadata{
		Description: v.Description, Tags: v.Tags, DefaultQueueType: cmp.Or(v.DefaultQueueType, queue.Classic.String()),
		AMQP091Logins: cmp.Or(v.AMQP091Logins, command.LoginsAllow),
	}
	return api.VHostSettings{Name: v.Name, VHostMetadata: metadata, Metadata: metadata}
}

func (c *Caller) vhosts(tag, name string) ([]api.VHost, error) {
	var (
		vhosts []broker.VHostInfo
		depths = map[string]depth{}
		nodes  []catalog.Node
	)
	err := c.read(tag, name, func(m *broker.Machine) error {
		vhosts, nodes = c.visible(m, name), m.Nodes()
		for _, v := range vhosts {
			depths[v.Name] = depthOf(new(c.sums.of(m, v).QueueInfo))
		}
		return nil
	})
	states := map[string]string{}
	for _, n := range c.showNodes(nodes) {
		if states[n.Name] = "nodedown"; n.Running {
			states[n.Name] = "running"
		}
	}
	rates := c.sampler.rates()
	return each(vhosts, func(v broker.VHostInfo) api.VHost {
		return api.VHost{VHostSettings: showVHostSettings(v), Depth: rates.vhosts[v.Name].showDepth(depths[v.Name]), ClusterState: states}
	}), err
}

// VHosts lists the virtual hosts that the caller sees.
func (c *Caller) VHosts() ([]api.VHost, error) { return c.vhosts(api.Management, "") }

// VHostNames is VHosts without the work of counting their messages.
func (c *Caller) VHostNames() (names []string, err error) {
	err = c.read(api.Management, "", func(m *broker.Machine) error {
		names = each(c.visible(m, ""), func(v broker.VHostInfo) string { return v.Name })
		return nil
	})
	return names, err
}

// VHost returns one virtual host.
func (c *Caller) VHost(name string) (api.VHost, error) {
	list, err := c.vhosts(api.Administrator, name)
	return only(list, err, missing("vhost", "", name), func(v api.VHost) bool { return v.Name == name })
}

// putVHost keeps the current default queue type and mode of logins if the settings name none.
func putVHost(v api.VHostSettings, current command.VHost) (*command.PutVHost, error) {
	switch {
	case bool(v.Tracing):
		return nil, invalid("tracing is not supported")
	case bool(v.Protected || v.Metadata.Protected):
		return nil, invalid("protected_from_deletion is not supported")
	case len(v.Tags) == 0:
		v.Tags = v.Metadata.Tags
	}
	kind := cmp.Or(v.DefaultQueueType, v.Metadata.DefaultQueueType)
	if kind == "" || kind == "undefined" { // RabbitMQ 3.13 exports the latter
		kind = current.DefaultQueueType
	}
	return &command.PutVHost{VHost: command.VHost{
		Name: v.Name, Description: cmp.Or(v.Description, v.Metadata.Description), Tags: v.Tags, DefaultQueueType: kind,
		AMQP091Logins: cmp.Or(v.AMQP091Logins, v.Metadata.AMQP091Logins, current.AMQP091Logins),
	}}, nil
}

// PutVHost adds or changes a virtual host. Whoever adds one gets every permission in it.
func (c *Caller) PutVHost(v api.VHostSettings) (created bool, err error) {
	var current broker.VHostInfo
	err = c.read(api.Administrator, "", func(m *broker.Machine) error {
		var exists bool
		current, exists = findVHost(m, v.Name)
		created = !exists
		return nil
	})
	put, bad := putVHost(v, current.VHost)
	if err := cmp.Or(err, bad); err != nil {
		return false, err
	}
	commands := []command.Command{put}
	if created && c.Whoami().Internal {
		commands = append(commands, setPermission(api.Permission{User: c.user.Name, VHost: v.Name, Configure: ".*", Write: ".*", Read: ".*"}))
	}
	return created, c.together(commands)
}

// DeleteVHost deletes all that is in it, and closes its connections.
func (c *Caller) DeleteVHost(name string) error {
	_, err := c.administer(api.Administrator, "", &command.DeleteVHost{Name: name})
	return err
}

// settings returns a virtual host, or all that the caller sees.
func (c *Caller) settings(tag, vhost string) (list []broker.VHostInfo, err error) {
	err = c.read(tag, vhost, func(m *broker.Machine) error {
		list = c.visible(m, vhost)
		return nil
	})
	return list, err
}

// VHostLimits lists the limits of the virtual hosts that have any.
func (c *Caller) VHostLimits(vhost string) ([]api.OwnedLimits, error) {
	vhosts, err := c.settings(api.Management, vhost)
	list := []api.OwnedLimits{}
	for _, v := range vhosts {
		if len(v.Limits) > 0 {
			list = append(list, api.OwnedLimits{VHost: v.Name, Value: showLimits(v.Limits)})
		}
	}
	return list, err
}
