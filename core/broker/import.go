package broker

import (
	"github.com/tandemq/tandemq/core/store"
)

// maxProblems bounds the answer to an Import.
const maxProblems = 1000

func (c *Import) administer(m *Machine) (Reply, *Error) {
	problems := c.run(m.rehearsal(c.Steps))
	if len(problems) == 0 && !c.DryRun {
		c.run(m)
	}
	return Reply{Problems: problems}, nil
}

func (c *Import) run(m *Machine) (problems []Problem) {
	for i, step := range c.Steps {
		if err := m.importStep(step); err != nil && len(problems) < maxProblems {
			problems = append(problems, Problem{i, err.Text})
		}
	}
	return problems
}

func (m *Machine) importStep(step ImportStep) (err *Error) {
	if !step.onlyAdds() {
		return refuse(NotAllowed, "an import cannot have the step %T", step.Command)
	}
	switch c := step.Command.(type) {
	case AdminCommand:
		_, err = c.administer(m)
	case channelCommand:
		var v *vhost
		if v, err = m.vhost(step.VHost); err == nil {
			answered := len(m.effects)
			err = c.apply(m, &channel{conn: v.nobody})
			m.effects = m.effects[:answered]
		}
	}
	return err
}

func (s ImportStep) onlyAdds() bool {
	switch c := s.Command.(type) {
	case *PutUser, *PutVHost, *SetLimit, *DeclareExchange:
		return true
	case *SetPermission:
		return !c.Remove
	case *SetTopicPermission:
		return !c.Remove
	case *SetPolicy:
		return !c.Remove
	case *SetParameter:
		return !c.Remove
	case *DeclareQueue:
		return !c.Exclusive && !c.Temporary
	case *Bind:
		return !c.Remove && !c.Only
	}
	return false
}

// rehearsal returns a machine that stores nothing, and that has all of m that
// could make it refuse one of the steps.
func (m *Machine) rehearsal(steps []ImportStep) *Machine {
	r := newMachine(nowhere{}, m.env.Inspect)
	for _, u := range m.users {
		r.users[u.Name] = &user{User: u.User}
	}
	for _, v := range m.vhosts {
		r.insertVHost(&vhost{VHost: v.VHost, limits: v.limits, otherQueues: len(v.queues)})
	}
	for _, step := range steps {
		from, to := m.vhosts[step.VHost], r.vhosts[step.VHost]
		if from == nil {
			continue
		}
		for _, name := range step.names() {
			if x := from.exchanges[name]; x != nil && to.exchanges[name] == nil {
				twin, _ := newExchange(to, x.declared)
				r.addExchange(twin)
			}
			if q := from.queues[name]; q != nil && to.queues[name] == nil {
				twin := &queueState{vhost: to, declared: q.declared, ownerConn: q.ownerConn, ownerChannel: q.ownerChannel}
				twin.id = r.env.NewID()
				r.insertQueue(twin, q.Type)
				to.otherQueues--
			}
		}
	}
	return r
}

func (s ImportStep) names() []string {
	switch c := s.Command.(type) {
	case *DeclareExchange:
		return []string{c.Name}
	case *DeclareQueue:
		return []string{c.Name}
	case *Bind:
		return []string{c.Source, c.Destination}
	}
	return nil
}

// nowhere is a store that forgets everything. No message ever reaches it.
type nowhere struct{}

func (nowhere) Durable() store.Records                     { return nowhere{} }
func (nowhere) Transient() store.Records                   { return nowhere{} }
func (nowhere) Lane(uint64, uint8) store.Lane              { return nil }
func (nowhere) Open() store.Epoch                          { return 0 }
func (nowhere) Latest() store.Epoch                        { return 0 }
func (nowhere) Replicated() bool                           { return false }
func (nowhere) Get([]byte) ([]byte, bool)                  { return nil, false }
func (nowhere) Put(_, _ []byte)                            {}
func (nowhere) Delete([]byte)                              {}
func (nowhere) Scan(_, _ []byte, _ func(_, _ []byte) bool) {}
