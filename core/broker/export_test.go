package broker

// SetSteps changes a command's budget, so that small states make tasks and cut batches.
func (m *Machine) SetSteps(steps int) { m.env.Rules.Steps = steps }
