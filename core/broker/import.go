package broker

import (
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/level"
	"github.com/tandemq/tandemq/core/store"
)

// maxProblems bounds the answer to an Import.
const maxProblems = 1000

func (m *Machine) importSteps(c *command.Import) (command.Reply, *command.Error) {
	problems := m.rehearsal(c.Steps).runImport(c)
	if len(problems) == 0 && !c.DryRun {
		m.runImport(c)
	}
	return command.Reply{Problems: problems}, nil
}

func (m *Machine) runImport(c *command.Import) (problems []command.Problem) {
	for i, step := range c.Steps {
		if err := m.importStep(step); err != nil && len(problems) < maxProblems {
			problems = append(problems, command.Problem{Step: i, Text: err.Text})
		}
	}
	return problems
}

func (m *Machine) importStep(step command.ImportStep) (err *command.Error) {
	if !onlyAdds(step) {
		return command.Refuse(command.NotAllowed, "an import cannot have the step %T", step.Command)
	}
	switch c := step.Command.(type) {
	case command.Admin:
		err = m.execute(0, nil, c, new(command.Reply))
	case command.ChannelCommand:
		var v *vhost
		if v, err = m.vhost(step.VHost); err == nil {
			answered := len(m.effects)
			err = m.execute(0, &channel{conn: v.nobody}, c, nil)
			m.effects = m.effects[:answered]
		}
	}
	return err
}

func onlyAdds(s command.ImportStep) bool {
	switch c := s.Command.(type) {
	case *command.PutUser, *command.PutVHost, *command.SetLimit, *command.DeclareExchange:
		return true
	case *command.SetPermission:
		return !c.Remove
	case *command.SetTopicPermission:
		return !c.Remove
	case *command.SetPolicy:
		return !c.Remove
	case *command.SetParameter:
		return !c.Remove
	case *command.DeclareQueue:
		return !c.Exclusive && !c.Temporary
	case *command.Bind:
		return !c.Remove && !c.Only
	}
	return false
}

// rehearsal returns a machine that stores nothing, and that has all of m that
// could make it refuse one of the steps.
func (m *Machine) rehearsal(steps []command.ImportStep) *Machine {
	r := newMachine(nowhere{m.level}, m.env.Inspect)
	r.catalog.CopyFor(steps, m.catalog)
	for name, entry := range r.catalog.VHosts("") {
		r.insertVHost(entry).otherQueues = len(m.vhosts[name].queues)
	}
	for _, step := range steps {
		from, to := m.vhosts[step.VHost], r.vhosts[step.VHost]
		if to == nil {
			continue
		}
		for _, name := range namesIn(step) {
			if x := from.exchanges[name]; x != nil && to.exchanges[name] == nil {
				twin, _ := newExchange(to, x.declared, x.declaredAt)
				r.addExchange(twin)
			}
			if q := from.queues[name]; q != nil && to.queues[name] == nil {
				twin := &queueState{vhost: to, declared: q.declared, ownerConn: q.ownerConn, ownerChannel: q.ownerChannel}
				twin.id, twin.declaredAt = r.env.NewID(), q.declaredAt
				r.insertQueue(twin, q.Type)
				to.otherQueues--
			}
		}
	}
	return r
}

func namesIn(s command.ImportStep) []string {
	switch c := s.Command.(type) {
	case *command.DeclareExchange:
		return []string{c.Name}
	case *command.DeclareQueue:
		return []string{c.Name}
	case *command.Bind:
		return []string{c.Source, c.Destination}
	}
	return nil
}

// nowhere is a store that forgets everything. No message ever reaches it.
type nowhere struct{ level level.Level }

func (n nowhere) Level() level.Level { return n.level }

func (nowhere) Durable() store.Records                     { return nowhere{} }
func (nowhere) Transient() store.Records                   { return nowhere{} }
func (nowhere) Lane(uint64, uint8) store.Lane              { return nil }
func (nowhere) Open() store.Epoch                          { return 0 }
func (nowhere) Latest() store.Epoch                        { return 0 }
func (nowhere) Replicated() bool                           { return false }
func (nowhere) Get([]byte) ([]byte, bool)                  { return nil, false }
func (nowhere) Put(_, _ []byte)                            {}
func (nowhere) Insert(_, _ []byte)                         {}
func (nowhere) Delete([]byte)                              {}
func (nowhere) Scan(_, _ []byte, _ func(_, _ []byte) bool) {}
