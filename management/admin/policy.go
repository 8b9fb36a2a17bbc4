package admin

import (
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/policy"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/convert"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

// Policies lists the ordinary policies, or else the operators'.
func (c *Caller) Policies(vhost string, operator bool) lists.Items[api.Policy] {
	return lists.Expand(c.vhostInfos(api.Management, vhost, false), func(v *report.VHostInfo) lists.Items[api.Policy] {
		return lists.Of(convert.ShowPolicies([]report.VHostInfo{*v}, operator), nil)
	})
}

// Policy returns one policy.
func (c *Caller) Policy(vhost, name string, operator bool) (api.Policy, error) {
	return find(c.Policies(vhost, operator), refusal.Missing("policy", vhost, name), func(p *api.Policy) bool { return p.Name == name })
}

func tagToSet(operator bool) string {
	if operator {
		return api.Administrator
	}
	return api.Policymaker
}

// PutPolicy holds at once for the queues and exchanges that exist.
func (c *Caller) PutPolicy(p api.Policy, operator bool) (created bool, err error) {
	set, err := convert.SetPolicy(p, operator)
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
