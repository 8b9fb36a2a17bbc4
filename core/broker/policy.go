package broker

import (
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/policy"
	"github.com/tandemq/tandemq/core/queue"
)

func (m *Machine) setPolicy(c *command.SetPolicy) (command.Reply, *command.Error) {
	if err := m.checkPattern(c); err != nil {
		return command.Reply{}, err
	}
	created, err := m.catalog.SetPolicy(c)
	if err != nil {
		return command.Reply{}, err
	}
	v := m.vhosts[c.VHost]
	for _, x := range v.exchanges {
		m.env.Charge(v.Policies.Steps(x.declared.Name))
		x.applyPolicy()
	}
	for _, q := range inOrder(v.queues) {
		m.env.Charge(v.Policies.Steps(q.declared.Name))
		if settings := q.choosePolicies(q.Type); settings != q.Settings {
			expires := q.Expires
			q.Reconfigure(settings)
			if q.Expires != expires {
				m.use(q)
			}
			m.wake(q)
		}
	}
	return command.Reply{Created: created}, nil
}

// choosePolicies returns the settings that result.
func (q *queueState) choosePolicies(kind queue.Type) queue.Settings {
	q.policies = q.vhost.Policies.ForQueue(q.declared.Name, kind)
	return q.policies.QueueSettings(q.arguments())
}

func (x *exchangeState) applyPolicy() {
	name, ok := x.declared.Args.Get(policy.AlternateExchange)
	if !ok {
		name, _ = x.vhost.Policies.ForExchange(x.declared.Name).Definition().Get(policy.AlternateExchange)
	}
	x.alternate, x.hasAlternate = message.Text(name)
}
