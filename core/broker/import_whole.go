package broker

import "github.com/tandemq/tandemq/core/command"

// importWhole carries out an import in one step, once no task is in its way.
func (m *Machine) importWhole(c *command.Import) (r command.Reply, err *command.Error) {
	if m.HasTasks() && m.meetsTask(c) {
		return r, errWait
	}
	if m.env.Rules.ChargesAllWork {
		// Each queue's settings are worked out once, however many policies change.
		m.outdated = map[uint64]*vhost{}
	}
	m.whole(func() {
		r, err = m.importSteps(c)
		for _, v := range inOrder(m.outdated) {
			v.reapplying = &reapplication{last: m.env.LastID()}
			m.run(v)
		}
	})
	m.outdated = nil
	return r, err
}

func (m *Machine) meetsTask(c *command.Import) bool {
	for _, step := range c.Steps {
		name := step.VHost
		switch c := step.Command.(type) {
		case *command.PutVHost:
			name = c.Name
		case *command.SetPolicy:
			name = c.VHost
		}
		v := m.vhosts[name]
		if v == nil {
			continue
		}
		if v.job != 0 {
			return true
		}
		for _, name := range namesIn(step) {
			if v.leavingQueues[name] != nil || v.leavingExchanges[name] != nil {
				return true
			}
		}
	}
	return false
}
