package admin

import (
	"cmp"
	"net/http"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/convert"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/pace"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

// depthBytes is the memory for one virtual host's counts.
const depthBytes = 80

func (c *Caller) vhosts(tag, name string) lists.Items[api.VHost] {
	if err := c.enter(tag, name); err != nil {
		return lists.Of[api.VHost](nil, err)
	}
	depths := map[string]report.Depth{}
	err := c.sums.each(c.ctx, c.local(), name, func(sum *report.QueueTotal) {
		if sum.Depth != (report.Depth{}) {
			pace.Hold(c.ctx, depthBytes)
			depths[sum.VHost] = sum.Depth
		}
	})
	if err != nil {
		return lists.Of[api.VHost](nil, err)
	}
	states := map[string]string{}
	for _, n := range c.showNodes(nil) {
		states[n.Name] = "nodedown"
		if n.Running {
			states[n.Name] = "running"
		}
	}
	trends := c.sampler.Trends()
	return lists.Convert(c.briefVHosts(tag, name), func(v *report.VHostInfo) api.VHost {
		return api.VHost{VHostSettings: convert.ShowVHostSettings(*v), Depth: trends.VHost(v.Name).Depth(depths[v.Name]), ClusterState: states}
	})
}

// VHosts lists the virtual hosts that the caller sees.
func (c *Caller) VHosts() lists.Items[api.VHost] { return c.vhosts(api.Management, "") }

// VHostNames is VHosts without the work of counting their messages.
func (c *Caller) VHostNames() ([]string, error) {
	return lists.Collect(c.ctx, lists.Convert(c.briefVHosts(api.Management, ""), vhostName))
}

// VHost returns one virtual host.
func (c *Caller) VHost(name string) (api.VHost, error) {
	return find(c.vhosts(api.Administrator, name), refusal.Missing("vhost", "", name), func(v *api.VHost) bool { return v.Name == name })
}

// PutVHost adds or changes a virtual host. Whoever adds one gets every permission in it.
func (c *Caller) PutVHost(v api.VHostSettings) (created bool, err error) {
	current, err := ask(c, api.Administrator, "", &report.VHost{Name: v.Name, Brief: true})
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

func vhostName(v *report.VHostInfo) string { return v.Name }

// vhostInfos lists a virtual host, or all that the caller sees.
func (c *Caller) vhostInfos(tag, vhost string, brief bool) lists.Items[report.VHostInfo] {
	if vhost != "" {
		v, err := ask(c, tag, vhost, &report.VHost{Name: vhost, Brief: brief})
		return lists.Of([]report.VHostInfo{v}, err)
	}
	if err := c.Need(tag); err != nil {
		return lists.Of[report.VHostInfo](nil, err)
	}
	return list(c, "", &report.VHosts{Brief: brief}, vhostName)
}

// briefVHosts have no policies.
func (c *Caller) briefVHosts(tag, vhost string) lists.Items[report.VHostInfo] {
	return c.vhostInfos(tag, vhost, true)
}

// settings returns those of vhostInfos that have policies or limits.
func (c *Caller) settings(tag, vhost string) ([]report.VHostInfo, error) {
	return lists.Collect(c.ctx, lists.Keep(c.vhostInfos(tag, vhost, false), func(v *report.VHostInfo) bool {
		return len(v.Policies)+len(v.Limits) > 0
	}))
}

// VHostLimits lists the limits of the virtual hosts that have any.
func (c *Caller) VHostLimits(vhost string) lists.Items[api.OwnedLimits] {
	limited := lists.Keep(c.briefVHosts(api.Management, vhost), func(v *report.VHostInfo) bool { return len(v.Limits) > 0 })
	return lists.Convert(limited, func(v *report.VHostInfo) api.OwnedLimits {
		return api.OwnedLimits{VHost: v.Name, Value: convert.ShowLimits(v.Limits)}
	})
}
