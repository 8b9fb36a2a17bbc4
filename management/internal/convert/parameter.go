package convert

import (
	"bytes"
	"encoding/json"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/level"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/jsondoc"
	"github.com/tandemq/tandemq/management/internal/refusal"
	"github.com/tandemq/tandemq/shovel"
)

const (
	// ClusterNameParameter is the global parameter that names the broker.
	ClusterNameParameter = "cluster_name"
	// limitsParameter is the one parameter of api.VHostLimitsComponent.
	limitsParameter   = "limits"
	maxParameterBytes = 64 << 10
)

// ShowParameters presents limits and operator policies as RabbitMQ stores them.
func ShowParameters(vhosts []report.VHostInfo) []api.Parameter {
	list := []api.Parameter{}
	add := func(vhost, component, name string, value any) {
		encoded, _ := json.Marshal(value) // ShowTable leaves nothing that could fail
		list = append(list, api.Parameter{VHost: vhost, Component: component, Name: name, Value: encoded})
	}
	for _, p := range ShowPolicies(vhosts, true) {
		add(p.VHost, api.OperatorPolicyComponent, p.Name, api.Table{"pattern": p.Pattern, "apply-to": p.ApplyTo, "priority": p.Priority, "definition": p.Definition})
	}
	for _, v := range vhosts {
		if len(v.Limits) > 0 {
			add(v.Name, api.VHostLimitsComponent, limitsParameter, v.Limits)
		}
	}
	return list
}

// SetParameter returns the commands that give a component's parameter its effect at a level.
func SetParameter(p api.Parameter, at level.Level) ([]command.Command, error) {
	switch p.Component {
	case api.VHostLimitsComponent:
		limits := api.Limits{}
		if err := jsondoc.Unmarshal(p.Value, &limits); err != nil {
			return nil, err
		}
		// The value replaces all limits. A level refuses even to lift one that it lacks.
		lifted := api.Limits{command.MaxConnections: -1, command.MaxQueues: -1}
		if at.Rules().LimitsCommits {
			lifted[command.MaxCommitEnqueues] = -1
		}
		return append(SetLimits(p.VHost, "", lifted), SetLimits(p.VHost, "", limits)...), nil
	case api.OperatorPolicyComponent:
		var policy api.Policy
		if err := jsondoc.Unmarshal(p.Value, &policy, "pattern", "definition"); err != nil {
			return nil, err
		}
		policy.VHost, policy.Name = p.VHost, p.Name
		set, err := SetPolicy(policy, true)
		return []command.Command{set}, err
	}
	return nil, refusal.Invalid("component %s not found: TandemQ has nothing that would act on it, and takes only %s, %s and %s",
		p.Component, api.ShovelComponent, api.VHostLimitsComponent, api.OperatorPolicyComponent)
}

// ShowGlobalParameters leaves out those with a component, which are the broker's own.
func ShowGlobalParameters(stored []command.Parameter) []api.Parameter {
	list := []api.Parameter{}
	for _, p := range stored {
		if p.VHost == "" && p.Component == "" {
			list = append(list, api.Parameter{Name: p.Name, Value: p.Value})
		}
	}
	return list
}

// SetGlobalParameter checks the size and the form of the value.
func SetGlobalParameter(p api.Parameter) (*command.SetParameter, error) {
	var value bytes.Buffer
	switch err := json.Compact(&value, p.Value); {
	case err != nil:
		return nil, refusal.Invalid("the value is not JSON: %v", err)
	case value.Len() > maxParameterBytes:
		return nil, refusal.Invalid("the value is %d bytes, and the limit is %d", value.Len(), maxParameterBytes)
	case p.Name == ClusterNameParameter && value.Bytes()[0] != '"':
		return nil, refusal.Invalid("the value of %s must be a string", p.Name)
	}
	return &command.SetParameter{Parameter: command.Parameter{Name: p.Name, Value: value.Bytes()}}, nil
}

// DeclareShovel is shovel.Declare with a bound on the size, and its errors as bad requests.
func DeclareShovel(p api.Parameter, owner string, stored []command.Parameter) (*command.SetParameter, []shovel.LocalEnd, error) {
	if len(p.Value) > maxParameterBytes {
		return nil, nil, refusal.Invalid("the value is %d bytes, and the limit is %d", len(p.Value), maxParameterBytes)
	}
	set, local, err := shovel.Declare(p, owner, stored)
	if err != nil {
		return nil, nil, refusal.Invalid("%v", err)
	}
	return set, local, nil
}
