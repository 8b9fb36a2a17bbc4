package convert

import (
	"cmp"
	"slices"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/policy"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/core/report"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

// ShowVHostSettings fills in the defaults.
func ShowVHostSettings(v report.VHostInfo) api.VHostSettings {
	metadata := api.VHostMetadata{
		Description: v.Description, Tags: v.Tags, DefaultQueueType: cmp.Or(v.DefaultQueueType, queue.Classic.String()),
		AMQP091Logins: cmp.Or(v.AMQP091Logins, command.LoginsAllow),
	}
	return api.VHostSettings{Name: v.Name, VHostMetadata: metadata, Metadata: metadata}
}

// PutVHost keeps the current default queue type and mode of logins if the settings name none.
func PutVHost(v api.VHostSettings, current command.VHost) (*command.PutVHost, error) {
	switch {
	case bool(v.Tracing):
		return nil, refusal.Invalid("tracing is not supported")
	case bool(v.Protected || v.Metadata.Protected):
		return nil, refusal.Invalid("protected_from_deletion is not supported")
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

// ShowPolicies lists the ordinary policies, or else the operators'.
func ShowPolicies(vhosts []report.VHostInfo, operator bool) []api.Policy {
	list := []api.Policy{}
	for _, v := range vhosts {
		for _, p := range v.Policies {
			if p.Operator == operator {
				list = append(list, api.Policy{
					VHost: v.Name, Name: p.Name, Pattern: p.Pattern, ApplyTo: p.ApplyTo, Priority: api.Int(p.Priority), Definition: ShowTable(p.Definition),
				})
			}
		}
	}
	slices.SortFunc(list, func(a, b api.Policy) int { return cmp.Or(cmp.Compare(a.VHost, b.VHost), cmp.Compare(a.Name, b.Name)) })
	return list
}

// SetPolicy leaves the pattern and the keys for the core to check.
func SetPolicy(p api.Policy, operator bool) (*command.SetPolicy, error) {
	definition, err := toSettings(p.Definition)
	return &command.SetPolicy{VHost: p.VHost, Policy: policy.Policy{
		Name: p.Name, Pattern: p.Pattern, ApplyTo: cmp.Or(p.ApplyTo, policy.All), Priority: int64(p.Priority), Definition: definition, Operator: operator,
	}}, err
}
