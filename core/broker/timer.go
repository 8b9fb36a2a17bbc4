package broker

import (
	"cmp"

	"github.com/google/btree"

	"github.com/tandemq/tandemq/core/message"
)

// A timed object has work that falls due. Its deadline follows from its stored state.
type timed interface {
	base() *object
	deadline() message.Millis
	expire(m *Machine)
}

type timer struct {
	at    message.Millis
	owner timed // nil while the timer is not set
}

func newTimers() *btree.BTreeG[*timer] {
	return btree.NewG(16, func(a, b *timer) bool {
		return cmp.Or(cmp.Compare(a.at, b.at), cmp.Compare(a.owner.base().id, b.owner.base().id)) < 0
	})
}

// schedule sets an object's timer to its deadline.
func (m *Machine) schedule(t *timer, owner timed) {
	at := message.Never
	if !owner.base().gone {
		at = owner.deadline()
	}
	if t.owner != nil {
		if t.at == at {
			return
		}
		m.timers.Delete(t)
		t.owner = nil
	}
	if at != message.Never {
		*t = timer{at, owner}
		m.timers.ReplaceOrInsert(t)
	}
}

// Deadline returns when the machine next needs a Tick, if it does.
func (m *Machine) Deadline() (message.Millis, bool) {
	if m.env.Sweeping() || m.HasTasks() || m.hasLinksToUpgrade() {
		return m.env.Now, true
	}
	t, ok := m.timers.Min()
	if !ok {
		return 0, false
	}
	return t.at, true
}

// tick has a budget each for timers, tasks and sweeps, so that none starves another.
func (m *Machine) tick() {
	for ; m.env.Steps > 0; m.env.Steps-- {
		t, ok := m.timers.Min()
		if !ok || t.at > m.env.Now {
			break
		}
		t.owner.expire(m)
		m.env.Charge(freeSteps)
		m.serveAwake()
	}
	m.refill()
	m.advanceTasks()
	m.refill()
	m.env.Sweep()
	m.upgradeLinks()
}
