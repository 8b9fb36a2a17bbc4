package broker

import (
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/ordered"
	"github.com/tandemq/tandemq/core/policy"
	"github.com/tandemq/tandemq/core/queue"
)

// A reapplication takes a virtual host's queues and exchanges from its previous policies
// to its present ones. Their settings are not stored, so a load needs both.
type reapplication struct {
	previous policy.Set
	// The objects with ids from next to last still have the previous policies.
	next, last uint64
}

func (r *reapplication) walk(w *codec.Walker) {
	codec.List(w, &r.previous, func(p **policy.Policy) {
		codec.Optional(w, p, func(p *policy.Policy) { w.Record(func() { p.Walk(w) }) })
		if w.Reading() && (*p == nil || (*p).Compile() != nil) {
			w.Fail()
		}
	})
	codec.Uint(w, &r.next)
	codec.Uint(w, &r.last)
}

func (v *vhost) policiesOf(id uint64) policy.Set {
	if r := v.reapplying; r != nil && r.next <= id && id <= r.last {
		return r.previous
	}
	return v.Policies
}

func (m *Machine) setPolicy(c *command.SetPolicy) (command.Reply, *command.Error) {
	if err := m.checkPattern(c); err != nil {
		return command.Reply{}, err
	}
	var previous policy.Set
	v := m.vhosts[c.VHost]
	if v != nil {
		if v.job != 0 {
			return command.Reply{}, errWait
		}
		previous = v.Policies
	}
	created, err := m.catalog.SetPolicy(c)
	switch {
	case err != nil:
	case m.outdated != nil:
		m.outdated[v.id] = v
	default:
		v.reapplying = &reapplication{previous: previous, last: m.env.LastID()}
		m.run(v)
	}
	return command.Reply{Created: created}, err
}

// reapplyPolicies goes through the queues and exchanges in the order of their ids.
func (m *Machine) reapplyPolicies(v *vhost) (done bool) {
	for r := v.reapplying; !m.env.Spent(); {
		m.env.Charge(stepsPerObject / 2)
		_, q, _ := v.queuesByID.From(ordered.ID(r.next))
		_, x, _ := v.exchangesByID.From(ordered.ID(r.next))
		switch {
		case q != nil && q.id <= r.last && (x == nil || q.id < x.id):
			r.next = q.id + 1
			m.env.Charge(v.Policies.Steps(q.declared.Name))
			m.reconfigure(q)
		case x != nil && x.id <= r.last:
			r.next = x.id + 1
			m.env.Charge(v.Policies.Steps(x.declared.Name))
			x.applyPolicy()
		default:
			v.reapplying = nil
			return true
		}
	}
	return false
}

func (m *Machine) reconfigure(q *queueState) {
	settings, expires := q.choosePolicies(q.Type), q.Expires
	if settings == q.Settings {
		return
	}
	m.env.Charge(stepsPerObject / 2)
	q.Reconfigure(settings)
	if q.job != 0 || !q.Reindex() {
		m.postpone(q)
	}
	if q.Expires != expires {
		m.use(q)
	}
	m.wake(q)
}

// choosePolicies returns the settings that result.
func (q *queueState) choosePolicies(kind queue.Type) queue.Settings {
	q.policies = q.vhost.policiesOf(q.id).ForQueue(q.declared.Name, kind)
	return q.policies.QueueSettings(q.arguments())
}

func (x *exchangeState) applyPolicy() {
	name, ok := x.declared.Args.Get(policy.AlternateExchange)
	if !ok {
		name, _ = x.vhost.policiesOf(x.id).ForExchange(x.declared.Name).Definition().Get(policy.AlternateExchange)
	}
	x.alternate, x.hasAlternate = message.Text(name)
}
