package console

import (
	"cmp"
	"fmt"

	"github.com/tandemq/tandemq/core/policy"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/lists"
)

type listedPolicy struct {
	api.Policy
	Operator bool
}

func listPolicies(v *visit) (data, error) {
	vhosts, err := v.caller.VHostNames()
	edited := listedPolicy{Policy: api.Policy{VHost: v.vhost(), ApplyTo: policy.Queues}}
	listed := func(operator bool) lists.Items[listedPolicy] {
		return lists.Convert(v.caller.Policies(v.Param("vhost"), operator), func(p *api.Policy) listedPolicy {
			if p.VHost == v.Param("vhost") && p.Name == v.Param("edit") && operator == (v.Param("operator") == "true") {
				edited = listedPolicy{*p, operator}
			}
			return listedPolicy{*p, operator}
		})
	}
	policies, pager, bad := pageOf(v, lists.Join(listed(false), listed(true)))
	return data{"VHosts": vhosts, "Policies": policies, "Pager": pager, "Edited": edited}, cmp.Or(err, bad)
}

func policyActions() actions {
	return actions{
		// A limit or a TTL may drop messages as soon as it is set.
		"save": {
			func(v *visit) question {
				return question{
					fmt.Sprintf("Apply the policy “%s” in %s?", v.field("name"), v.field("vhost")),
					fmt.Sprintf("It replaces any policy of that name, and holds at once wherever “%s” matches. A lower limit or TTL can drop messages.", v.field("pattern")),
					"Apply policy",
				}
			},
			savePolicy,
		},
		"delete": {
			func(v *visit) question {
				return question{
					fmt.Sprintf("Delete the policy “%s” in %s?", v.target("name"), v.target("vhost")),
					"The queues and exchanges that it applies to lose its settings at once.", "Delete policy",
				}
			},
			func(v *visit) (outcome, error) {
				return done("Deleted the policy “%s”.", v.target("name")),
					v.caller.DeletePolicy(v.target("vhost"), v.target("name"), v.target("operator") == "true")
			},
		},
	}
}

func savePolicy(v *visit) (outcome, error) {
	definition, err := v.table("definition", nil, nil)
	priority, bad := v.number("priority")
	p := api.Policy{
		VHost: v.field("vhost"), Name: v.field("name"), Pattern: v.field("pattern"),
		ApplyTo: v.field("apply_to"), Priority: api.Int(priority), Definition: definition,
	}
	if err = cmp.Or(err, bad); err == nil {
		_, err = v.caller.PutPolicy(p, bool(v.checked("operator")))
	}
	return done("Applied the policy “%s”.", p.Name).then("/policies"), err
}
