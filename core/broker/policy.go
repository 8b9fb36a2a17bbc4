package broker

import (
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/policy"
	"github.com/tandemq/tandemq/core/queue"
)

func (m *Machine) setPolicy(c *command.SetPolicy) (command.Reply, *command.Error) {
	v, err := m.vhost(c.VHost)
	if err != nil {
		return command.Reply{}, err
	}
	added := c.Policy
	policies, found := replace(v.policies, &added, c.Remove, func(p *policy.Policy) bool { return p.Name == c.Name && p.Operator == c.Operator })
	if c.Remove && !found {
		return command.Reply{}, command.Refuse(command.NotFound, "no %s", v.describe("policy", c.Name))
	}
	if !c.Remove {
		if err := checkName("policy", c.Name); err != nil {
			return command.Reply{}, err
		}
		if err := added.Compile(); err != nil {
			return command.Reply{}, command.Refuse(command.PreconditionFailed, "%v", err)
		}
	}
	v.policies = policies
	m.changed(v, true)
	for _, x := range v.exchanges {
		x.applyPolicy()
	}
	for _, q := range inOrder(v.queues) {
		if settings := q.choosePolicies(q.Type); settings != q.Settings {
			expires := q.Expires
			if q.Reconfigure(settings); q.Expires != expires {
				m.use(q)
			}
			m.wake(q)
		}
	}
	return command.Reply{Created: !found}, nil
}

// choosePolicies returns the settings that result.
func (q *queueState) choosePolicies(kind queue.Type) queue.Settings {
	q.policies = q.vhost.policies.ForQueue(q.declared.Name, kind)
	return q.policies.QueueSettings(q.declared.Args)
}

func (x *exchangeState) applyPolicy() {
	name, ok := x.declared.Args.Get(policy.AlternateExchange)
	if !ok {
		name, _ = x.vhost.policies.ForExchange(x.declared.Name).Definition().Get(policy.AlternateExchange)
	}
	x.alternate, x.hasAlternate = message.Text(name)
}
