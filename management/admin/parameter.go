package admin

import (
	"cmp"
	"encoding/json"
	"slices"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/convert"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/refusal"
	"github.com/tandemq/tandemq/shovel"
)

// Parameters lists a component's, or else all but the operator policies.
func (c *Caller) Parameters(component, vhost string) ([]api.Parameter, error) {
	vhosts, err := c.settings(api.Policymaker, vhost)
	_, shovels, failed := c.shovels(api.Policymaker, vhost)
	return slices.DeleteFunc(append(convert.ShowParameters(vhosts), lists.Map(shovels, shovel.Definition.Masked)...), func(p api.Parameter) bool {
		return p.Component != component && (component != "" || p.Component == api.OperatorPolicyComponent)
	}), cmp.Or(err, failed)
}

// Parameter returns one of a component's parameters.
func (c *Caller) Parameter(component, vhost, name string) (api.Parameter, error) {
	list, err := c.Parameters(component, vhost)
	return only(list, err, refusal.Missing(component+" parameter", vhost, name), func(p api.Parameter) bool { return p.Name == name })
}

// PutParameter refuses a component that nothing acts on.
func (c *Caller) PutParameter(p api.Parameter) (created bool, err error) {
	if p.Component == api.ShovelComponent {
		return c.putShovel(p)
	}
	list, err := c.Parameters(p.Component, p.VHost)
	if err != nil {
		return false, err
	}
	status, err := askLocal(c, &report.Status{})
	if err != nil {
		return false, err
	}
	commands, err := convert.SetParameter(p, status.Level)
	if err != nil {
		return false, err
	}
	return !slices.ContainsFunc(list, func(old api.Parameter) bool { return old.Name == p.Name }), c.together(commands)
}

// DeleteParameter lifts a virtual host's limits, or deletes an operator policy or a shovel.
func (c *Caller) DeleteParameter(component, vhost, name string) error {
	if component == api.ShovelComponent {
		return c.DeleteShovel(vhost, name)
	}
	p, err := c.Parameter(component, vhost, name)
	if err != nil {
		return err
	}
	if component == api.OperatorPolicyComponent {
		return c.DeletePolicy(vhost, name, true)
	}
	p.Value = json.RawMessage("{}")
	_, err = c.PutParameter(p)
	return err
}

// GlobalParameters lists the values that operators have stored.
func (c *Caller) GlobalParameters() ([]api.Parameter, error) {
	if err := c.admit(api.Policymaker, ""); err != nil {
		return nil, err
	}
	stored, err := lists.Collect(c.ctx, read(c, c.config.Log, &report.Parameters{}))
	return convert.ShowGlobalParameters(stored), refusal.Of(err)
}

// GlobalParameter returns one stored value.
func (c *Caller) GlobalParameter(name string) (api.Parameter, error) {
	list, err := c.GlobalParameters()
	return only(list, err, refusal.Missing("global parameter", "", name), func(p api.Parameter) bool { return p.Name == name })
}

// PutGlobalParameter stores a value.
func (c *Caller) PutGlobalParameter(p api.Parameter) (created bool, err error) {
	set, err := convert.SetGlobalParameter(p)
	if err != nil {
		return false, err
	}
	return c.administer(tagToSet(p.Name == convert.ClusterNameParameter), "", set)
}

// DeleteGlobalParameter deletes a stored value.
func (c *Caller) DeleteGlobalParameter(name string) error {
	_, err := c.administer(tagToSet(name == convert.ClusterNameParameter), "", &command.SetParameter{Parameter: command.Parameter{Name: name}, Remove: true})
	return err
}

// clusterName is the first node's name until one is set, so that every node gives the same.
func (c *Caller) clusterName() (string, error) {
	status, err := askLocal(c, &report.Status{})
	if err != nil {
		return "", err
	}
	name := c.config.Node
	if len(status.Nodes) > 0 {
		name = c.nodeName(status.Nodes[0].Name)
	}
	value, err := askLocal(c, &report.Parameter{Name: convert.ClusterNameParameter})
	if value != nil {
		_ = json.Unmarshal(value, &name) // checked when it was set
	}
	return name, err
}

// ClusterName returns the broker's name.
func (c *Caller) ClusterName() (name api.ClusterName, err error) {
	if err := c.enter(api.Management, ""); err != nil {
		return name, err
	}
	name.Name, err = c.clusterName()
	return name, err
}

// SetClusterName names the broker.
func (c *Caller) SetClusterName(name string) error {
	value, _ := json.Marshal(name) // a string cannot fail
	_, err := c.PutGlobalParameter(api.Parameter{Name: convert.ClusterNameParameter, Value: value})
	return err
}
