package admin

import (
	"cmp"
	"net/http"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/convert"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

func (c *Caller) vhosts(tag, name string) ([]api.VHost, error) {
	vhosts, err := c.settings(tag, name)
	if err != nil {
		return nil, err
	}
	sums, err := c.sums.of(c.ctx, c.local(), vhosts)
	if err != nil {
		return nil, err
	}
	states := map[string]string{}
	for _, n := range c.showNodes(nil) {
		states[n.Name] = "nodedown"
		if n.Running {
			states[n.Name] = "running"
		}
	}
	trends := c.sampler.Trends()
	return lists.Map(vhosts, func(v report.VHostInfo) api.VHost {
		return api.VHost{VHostSettings: convert.ShowVHostSettings(v), Depth: trends.VHost(v.Name).Depth(sums[v.Name].Depth), ClusterState: states}
	}), nil
}

// VHosts lists the virtual hosts that the caller sees.
func (c *Caller) VHosts() ([]api.VHost, error) { return c.vhosts(api.Management, "") }

// VHostNames is VHosts without the work of counting their messages.
func (c *Caller) VHostNames() ([]string, error) {
	vhosts, err := c.settings(api.Management, "")
	return lists.Map(vhosts, func(v report.VHostInfo) string { return v.Name }), err
}

// VHost returns one virtual host.
func (c *Caller) VHost(name string) (api.VHost, error) {
	list, err := c.vhosts(api.Administrator, name)
	return only(list, err, refusal.Missing("vhost", "", name), func(v api.VHost) bool { return v.Name == name })
}

// PutVHost adds or changes a virtual host. Whoever adds one gets every permission in it.
func (c *Caller) PutVHost(v api.VHostSettings) (created bool, err error) {
	current, err := ask(c, api.Administrator, "", &report.VHost{Name: v.Name})
	if api.Refused(err, http.StatusNotFound) {
		created, err = true, nil
	}
	put, bad := convert.PutVHost(v, current.VHost)
	if err := cmp.Or(err, bad); err != nil {
		return false, err
	}
	commands := []command.Command{put}
	if created && c.Whoami().Internal {
		commands = append(commands, convert.SetPermission(api.Permission{User: c.user.Name, VHost: v.Name, Configure: ".*", Write: ".*", Read: ".*"}))
	}
	return created, c.together(commands)
}

// DeleteVHost deletes all that is in it, and closes its connections.
func (c *Caller) DeleteVHost(name string) error {
	_, err := c.administer(api.Administrator, "", &command.DeleteVHost{Name: name})
	return err
}

// settings returns a virtual host, or all that the caller sees.
func (c *Caller) settings(tag, vhost string) ([]report.VHostInfo, error) {
	if vhost != "" {
		v, err := ask(c, tag, vhost, &report.VHost{Name: vhost})
		if err != nil {
			return nil, err
		}
		return []report.VHostInfo{v}, nil
	}
	if err := c.Need(tag); err != nil {
		return nil, err
	}
	return collect(c, "", &report.VHosts{}, func(v *report.VHostInfo) string { return v.Name })
}

// VHostLimits lists the limits of the virtual hosts that have any.
func (c *Caller) VHostLimits(vhost string) ([]api.OwnedLimits, error) {
	vhosts, err := c.settings(api.Management, vhost)
	list := []api.OwnedLimits{}
	for _, v := range vhosts {
		if len(v.Limits) > 0 {
			list = append(list, api.OwnedLimits{VHost: v.Name, Value: convert.ShowLimits(v.Limits)})
		}
	}
	return list, err
}
