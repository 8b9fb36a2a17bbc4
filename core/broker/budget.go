package broker

import "github.com/tandemq/tandemq/core/command"

// Work is counted in steps, and never timed, so that replicas agree on where it
// stops. A step is about one message touched in memory, or 1 KiB read or written.
// level.Rules says how many a command has. docs/limits.md lists what each command costs.
const (
	// budgetsPerRound is how many commands' steps one connection may spend in one round
	// of the log before its batch is cut.
	budgetsPerRound = 2
	// freeSteps of each command do not count towards that, so a plain stream of
	// publishes or acknowledgements is never cut. The log's admission bounds it.
	freeSteps = 4

	stepsPerEnqueue = 2
	// stepsPerBranch is for each further queue of a fan-out, whose state must be saved too.
	stepsPerBranch = 3
	// stepsPerQueue lets each queue that a client publishes to stay within its limits.
	stepsPerQueue = 2
	// stepsPerRoute lets a publish reach a waiting consumer of each of its queues at once.
	stepsPerRoute = 20
	// stepsPerObject is for making or ending a queue, an exchange, a binding, a
	// connection, a channel or a consumer.
	stepsPerObject = 16
)

// errWait is not a refusal. The command has changed nothing that it will not find
// done when it is offered again, which it will be.
var errWait = &command.Error{Text: "the command must wait for a task"}

// refill gives the work in hand a budget of its own.
func (m *Machine) refill() { m.env.Steps, m.allowed = m.env.Rules.Steps, m.env.Rules.Steps }

// allow adds to the budget of the work in hand.
func (m *Machine) allow(steps int) {
	m.env.Steps += steps
	m.allowed += steps
}

// spent is what has been spent since refill.
func (m *Machine) spent() int { return m.allowed - m.env.Steps }

// whole does work that must not stop half-way. It is still charged.
func (m *Machine) whole(work func()) {
	was := m.env.Whole
	m.env.Whole = true
	work()
	m.env.Whole = was
}
