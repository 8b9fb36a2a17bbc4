package admin

import (
	"cmp"
	"slices"

	"github.com/tandemq/tandemq/core/broker"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/policy"
	"github.com/tandemq/tandemq/management/api"
)

func showPolicies(vhosts []broker.VHostInfo, operator bool) []api.Policy {
	list := []api.Policy{}
	for _, v := range vhosts {
		for _, p := range v.Policies {
			if p.Operator == operator {
				list = append(list, api.Policy{
					VHost: v.Name, Name: p.Name, Pattern: p.Pattern, ApplyTo: p.ApplyTo, Priority: api.Int(p.Priority), Definition: showTable(p.Definition),
				})
			}
		}
	}
	slices.SortFunc(list, func(a, b api.Policy) int { return compareNames(a.VHost, a.Name, b.VHost, b.Name) })
	return list
}

func policyName(p *policy.Policy) string {
	if p == nil {
		return ""
	}
	return p.Name
}

// Policies lists the ordinary policies, or else the operators'.
func (c *Caller) Policies(vhost string, operator bool) ([]api.Policy, error) {
	vhosts, err := c.settings(api.Management, vhost)
	return showPolicies(vhosts, operator), err
}

// Policy returns one policy.
func (c *Caller) Policy(vhost, name string, operator bool) (api.Policy, error) {
	list, err := c.Policies(vhost, operator)
	return only(list, err, missing("policy", vhost, name), func(p api.Policy) bool { return p.Name == name })
}

func setPolicy(p api.Policy, operator bool) (*command.SetPolicy, error) {
	definition, err := toSettings(p.Definition)
	return &command.SetPolicy{VHost: p.VHost, Policy: policy.Policy{
		Name: p.Name, Pattern: p.Pattern, ApplyTo: cmp.Or(p.ApplyTo, policy.All), Priority: int64(p.Priority), Definition: definition, Operator: operator,
	}}, err
}

func tagToSet(operator bool) string {
	if operator {
		return api.Administrator
	}
	return api.Policymaker
}

// PutPolicy holds at once for the queues and exchanges that exist.
func (c *Caller) PutPolicy(p api.Policy, operator bool) (created bool, err error) {
	set, err := setPolicy(p, operator)
	if err != nil {
		return false, err
	}
	return c.administer(tagToSet(operator), p.VHost, set)
}

// DeletePolicy holds at once for the queues and exchanges that exist.
func (c *Caller) DeletePolicy(vhost, name string, operator bool) error {
	_, err := c.administer(tagToSet(operator), vhost, &command.SetPolicy{VHost: vhost, Policy: policy.Policy{Name: name, Operator: operator}, Remove: true})
	return err
}
