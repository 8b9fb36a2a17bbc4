package admin

import (
	"bytes"
	"cmp"
	"encoding/json"
	"slices"

	"github.com/tandemq/tandemq/core/broker"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/shovel"
)

const (
	clusterNameParameter = "cluster_name"
	// limitsParameter is the one parameter of api.VHostLimitsComponent.
	limitsParameter   = "limits"
	maxParameterBytes = 64 << 10
)

// showParameters presents limits and operator policies as RabbitMQ stores them.
func showParameters(vhosts []broker.VHostInfo) []api.Parameter {
	list := []api.Parameter{}
	add := func(vhost, component, name string, value any) {
		encoded, _ := json.Marshal(value) // showTable leaves nothing that could fail
		list = append(list, api.Parameter{VHost: vhost, Component: component, Name: name, Value: encoded})
	}
	for _, p := range showPolicies(vhosts, true) {
		add(p.VHost, api.OperatorPolicyComponent, p.Name, api.Table{"pattern": p.Pattern, "apply-to": p.ApplyTo, "priority": p.Priority, "definition": p.Definition})
	}
	for _, v := range vhosts {
		if len(v.Limits) > 0 {
			add(v.Name, api.VHostLimitsComponent, limitsParameter, v.Limits)
		}
	}
	return list
}

// Parameters lists a component's, or else all but the operator policies.
func (c *Caller) Parameters(component, vhost string) ([]api.Parameter, error) {
	vhosts, err := c.settings(api.Policymaker, vhost)
	_, shovels, failed := c.shovels(api.Policymaker, vhost)
	return slices.DeleteFunc(append(showParameters(vhosts), each(shovels, shovel.Definition.Masked)...), func(p api.Parameter) bool {
		return p.Component != component && (component != "" || p.Component == api.OperatorPolicyComponent)
	}), cmp.Or(err, failed)
}

// Parameter returns one of a component's parameters.
func (c *Caller) Parameter(component, vhost, name string) (api.Parameter, error) {
	list, err := c.Parameters(component, vhost)
	return only(list, err, missing(component+" parameter", vhost, name), func(p api.Parameter) bool { return p.Name == name })
}

// setParameter returns the commands that give a component's parameter its effect.
func setParameter(p api.Parameter) ([]command.Command, error) {
	switch p.Component {
	case api.VHostLimitsComponent:
		limits := api.Limits{}
		if err := Unmarshal(p.Value, &limits); err != nil {
			return nil, err
		}
		lifted := setLimits(p.VHost, "", api.Limits{command.MaxConnections: -1, command.MaxQueues: -1})
		return append(lifted, setLimits(p.VHost, "", limits)...), nil
	case api.OperatorPolicyComponent:
		var policy api.Policy
		if err := Unmarshal(p.Value, &policy, "pattern", "definition"); err != nil {
			return nil, err
		}
		policy.VHost, policy.Name = p.VHost, p.Name
		set, err := setPolicy(policy, true)
		return []command.Command{set}, err
	}
	return nil, invalid("component %s not found: TandemQ has nothing that would act on it, and takes only %s, %s and %s",
		p.Component, api.ShovelComponent, api.VHostLimitsComponent, api.OperatorPolicyComponent)
}

// PutParameter refuses a component that nothing acts on.
func (c *Caller) PutParameter(p api.Parameter) (created bool, err error) {
	if p.Component == api.ShovelComponent {
		return c.putShovel(p)
	}
	list, err := c.Parameters(p.Component, p.VHost)
	commands, bad := setParameter(p)
	if err := cmp.Or(err, bad); err != nil {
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

// showGlobalParameters leaves out those with a component, which are the broker's own.
func showGlobalParameters(m *broker.Machine) []api.Parameter {
	list := []api.Parameter{}
	for _, p := range m.Parameters() {
		if p.VHost == "" && p.Component == "" {
			list = append(list, api.Parameter{Name: p.Name, Value: p.Value})
		}
	}
	return list
}

// GlobalParameters lists the values that operators have stored.
func (c *Caller) GlobalParameters() (list []api.Parameter, err error) {
	err = c.read(api.Policymaker, "", func(m *broker.Machine) error {
		list = showGlobalParameters(m)
		return nil
	})
	return list, err
}

// GlobalParameter returns one stored value.
func (c *Caller) GlobalParameter(name string) (api.Parameter, error) {
	list, err := c.GlobalParameters()
	return only(list, err, missing("global parameter", "", name), func(p api.Parameter) bool { return p.Name == name })
}

func setGlobalParameter(p api.Parameter) (*command.SetParameter, error) {
	var value bytes.Buffer
	switch err := json.Compact(&value, p.Value); {
	case err != nil:
		return nil, invalid("the value is not JSON: %v", err)
	case value.Len() > maxParameterBytes:
		return nil, invalid("the value is %d bytes, and the limit is %d", value.Len(), maxParameterBytes)
	case p.Name == clusterNameParameter && value.Bytes()[0] != '"':
		return nil, invalid("the value of %s must be a string", p.Name)
	}
	return &command.SetParameter{Parameter: command.Parameter{Name: p.Name, Value: value.Bytes()}}, nil
}

// PutGlobalParameter stores a value.
func (c *Caller) PutGlobalParameter(p api.Parameter) (created bool, err error) {
	set, err := setGlobalParameter(p)
	if err != nil {
		return false, err
	}
	return c.administer(tagToSet(p.Name == clusterNameParameter), "", set)
}

// DeleteGlobalParameter deletes a stored value.
func (c *Caller) DeleteGlobalParameter(name string) error {
	_, err := c.administer(tagToSet(name == clusterNameParameter), "", &command.SetParameter{Parameter: command.Parameter{Name: name}, Remove: true})
	return err
}

// clusterName is the first node's name until one is set, so that every node gives the same.
func (s *Service) clusterName(m *broker.Machine) string {
	name := s.config.Node
	if nodes := m.Nodes(); len(nodes) > 0 {
		name = s.nodeName(nodes[0].Name)
	}
	for _, p := range showGlobalParameters(m) {
		if p.Name == clusterNameParameter {
			_ = json.Unmarshal(p.Value, &name) // checked when it was set
		}
	}
	return name
}

// ClusterName returns the broker's name.
func (c *Caller) ClusterName() (name api.ClusterName, err error) {
	err = c.read(api.Management, "", func(m *broker.Machine) error {
		name.Name = c.clusterName(m)
		return nil
	})
	return name, err
}

// SetClusterName names the broker.
func (c *Caller) SetClusterName(name string) error {
	value, _ := json.Marshal(name) // a string cannot fail
	_, err := c.PutGlobalParameter(api.Parameter{Name: clusterNameParameter, Value: value})
	return err
}
